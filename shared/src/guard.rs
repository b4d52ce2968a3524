//! Commands that a supervised agent is refused, because their effect reaches past its worktree.

const STASH: &str = "All worktrees share one stash with the user, so `git stash` is not allowed here. \
    Commit instead, or use `git diff > /tmp/NAME.patch` and `git apply`.";

/// Why the command is refused, and what to do instead.
pub fn refusal(command: &str) -> Option<&'static str> {
    // What follows the start of a here-document is text, not commands.
    let commands = command.split("<<").next().unwrap_or(command);
    let unquoted: String = commands.split(['\'', '"']).step_by(2).collect::<Vec<_>>().join("_");
    unquoted.split(['&', '|', ';', '\n', '(', ')']).any(changes_the_stash).then_some(STASH)
}

fn changes_the_stash(command: &str) -> bool {
    let mut words = command.split_whitespace().skip_while(|word| word.contains('='));
    if words.next() != Some("git") {
        return false;
    }
    while let Some(word) = words.next() {
        match word {
            "-C" | "-c" => _ = words.next(),
            "stash" => return !matches!(words.next(), Some("list" | "show" | "create" | "--help")),
            _ if word.starts_with('-') => {}
            _ => break,
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_real_use_of_the_stash_is_refused() {
        for command in
            ["git stash", "make && git -C 'a b' stash -u", "(A=1 git --no-pager stash pop)"]
        {
            assert!(refusal(command).is_some(), "{command}");
        }
        for command in [
            "git stash list",
            "git commit -m 'a; git stash'",
            "grep stash x",
            "cat <<E\ngit stash\nE",
        ] {
            assert!(refusal(command).is_none(), "{command}");
        }
    }
}
