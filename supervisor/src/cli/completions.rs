//! `completions`: one script for both of the program's names.

use clap::CommandFactory;
use clap_complete::Shell;

use super::args::Cli;
use crate::show;

pub fn print(shell: Shell) {
    show::out(script(shell));
}

fn script(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "sentra", &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    match shell {
        Shell::Bash => script + "complete -F _sentra -o bashdefault -o default sentra-supervisor",
        Shell::Fish => script + "complete -c sentra-supervisor --wraps sentra",
        Shell::Zsh => script
            .replace("#compdef sentra", "#compdef sentra sentra-supervisor")
            .replace("compdef _sentra sentra", "compdef _sentra sentra sentra-supervisor"),
        Shell::Elvish => {
            script
                + "set edit:completion:arg-completer[sentra-supervisor] = $edit:completion:arg-completer[sentra]"
        }
        _ => script.replace("-CommandName 'sentra'", "-CommandName 'sentra', 'sentra-supervisor'"),
    }
}

#[cfg(test)]
mod tests {
    use clap::ValueEnum;

    use super::*;

    #[test]
    fn every_shell_is_told_of_the_second_name() {
        for &shell in Shell::value_variants() {
            assert!(script(shell).contains("sentra-supervisor"), "{shell}");
        }
    }
}
