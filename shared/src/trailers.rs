//! The lines, such as `Outcome: done`, that an agent ends its last message with.

const NAMES: [&str; 3] = ["assumed", "follow-up", "outcome"];

/// Whether the message ends in trailers, one of which gives an outcome.
pub fn has_outcome(message: &str) -> bool {
    let lines = message.lines().rev().filter(|line| !line.trim().is_empty());
    lines.map_while(trailer).any(|name| name == "outcome")
}

/// Its name. Letter case and Markdown emphasis make no difference.
fn trailer(line: &str) -> Option<&'static str> {
    let plain = line.replace(['*', '_', '`'], "");
    let (name, _) = plain.split_once(':').filter(|(_, value)| !value.trim().is_empty())?;
    NAMES.into_iter().find(|known| known.eq_ignore_ascii_case(name.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_end_of_a_message_counts() {
        let cases = [
            ("It works.\nOutcome: done", true),
            ("**OUTCOME:** _partial_\r\n\n", true),
            ("`outcome: done`\n\nAssumed: cents\nFollow-up: tidy", true),
            ("Outcome: done\nI will go on once it is built.", false),
            ("I will write Outcome: done later.", false),
            ("Outcome:", false),
            ("Assumed: cents", false),
            ("", false),
        ];
        for (message, expected) in cases {
            assert_eq!(has_outcome(message), expected, "{message:?}");
        }
    }
}
