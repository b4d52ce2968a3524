use std::process::ExitCode;

use sentra_supervisor::keeper;

fn main() -> ExitCode {
    if std::env::args_os().nth(1).is_some_and(|first| first == keeper::ARGUMENT) {
        return keeper::serve();
    }
    sentra_hooks::main(sentra_hooks::Program::Stop);
    ExitCode::SUCCESS
}
