//! `completions`: one script for both of the program's names.

use clap::CommandFactory;
use clap_complete::Shell;

use super::args::Cli;
use crate::terminal;

const ALL_FLAGS: &str = r#"COMPREPLY=( $(compgen -W "${opts}""#;
const FLAGS_AFTER_DASH: &str = r#"[[ ${cur} != -* ]] || COMPREPLY=( $(compgen -W "${opts}""#;

pub fn print(shell: Shell) {
    terminal::out(script(shell));
}

fn script(shell: Shell) -> String {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "sentra", &mut script);
    let script = String::from_utf8_lossy(&script).into_owned();
    match shell {
        Shell::Bash => {
            files_first(script) + "complete -F _sentra -o bashdefault -o default sentra-supervisor"
        }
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

/// With no answer from the script, bash offers files. As generated, it would offer flags in their place.
fn files_first(script: String) -> String {
    let mut reads_a_file = false;
    let line = |line: &str| {
        if let Some(command) = line.trim().strip_prefix("sentra__subcmd__") {
            reads_a_file = ["run)", "import)", "graph)"].contains(&command);
        }
        match reads_a_file {
            true => {
                line.replace(" || ${COMP_CWORD} -eq 2", "").replace(ALL_FLAGS, FLAGS_AFTER_DASH)
            }
            false => line.to_owned(),
        }
    };
    script.split_inclusive('\n').map(line).collect()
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
