fn main() -> std::process::ExitCode {
    sentra_supervisor::cli::main()
}
