//! Telling calls apart behind a gateway that gives many of them one message id.
//!
//! Such a call's id in the ledger also has the client's id of its first line. The stream and the
//! transcript agree on that, so the call is still charged once.

use serde::{Deserialize, Serialize};

use crate::ledger::Sighting;
use crate::text::one_line;

/// A shorter message id cannot be trusted to be the only one of its kind.
const SHORTEST_UNIQUE: usize = 16;

/// What the client notes beside a reply.
#[derive(Debug, Clone, Copy, Default)]
pub struct Marks<'a> {
    /// Its own id of this line.
    pub line: Option<&'a str>,
    /// Its own id of the request, and the server's.
    pub requests: [Option<&'a str>; 2],
}

/// Gives the ledger's ids to one agent's replies, which it must see in order.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct CallIds {
    message_id: String,
    call: Option<Call>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Call {
    id: String,
    requests: [Option<String>; 2],
    /// Its prompt's tokens, once they are final.
    prompt: Option<u64>,
}

impl CallIds {
    /// For an agent whose last call had this message id.
    pub fn after(message_id: &str) -> Self {
        Self { message_id: message_id.to_owned(), call: None }
    }

    pub fn last_message_id(&self) -> &str {
        &self.message_id
    }

    /// Whether a new call with this message id needs more than that to be known by.
    pub fn is_ambiguous(&self, message_id: &str) -> bool {
        message_id == self.message_id || message_id.len() < SHORTEST_UNIQUE
    }

    /// Whatever comes next is another call's.
    pub fn end_call(&mut self) {
        self.call = None;
    }

    /// Replaces the sighting's message id by the id of its call.
    pub fn identify(&mut self, sighting: &mut Sighting, marks: Marks<'_>) {
        let prompt = sighting.is_final.then(|| sighting.usage.tokens.prompt());
        let is_repeat = sighting.id == self.message_id;
        if let Some(call) = self.call.as_mut().filter(|call| is_repeat && call.fits(marks, prompt))
        {
            call.prompt = prompt.or(call.prompt);
            return sighting.id.clone_from(&call.id);
        }
        let mut mark = marks.line.filter(|_| self.is_ambiguous(&sighting.id)).map(str::to_owned);
        if is_repeat && mark.is_none() {
            let request = marks.requests.into_iter().flatten().next().map(str::to_owned);
            mark = request.or(prompt.map(|tokens| tokens.to_string()));
        }
        self.message_id.clone_from(&sighting.id);
        if let Some(mark) = mark {
            sighting.id = format!("{}~{}", sighting.id, one_line(&mark, 100));
        }
        let requests = marks.requests.map(|request| request.map(str::to_owned));
        self.call = Some(Call { id: sighting.id.clone(), requests, prompt });
    }
}

impl Call {
    /// Whether a line with the same message id is part of this call.
    fn fits(&self, marks: Marks<'_>, prompt: Option<u64>) -> bool {
        let pairs = self.requests.iter().zip(marks.requests);
        let by_request = pairs.filter_map(|(ours, theirs)| Some(ours.as_deref()? == theirs?));
        by_request
            .reduce(|one, other| one && other)
            .unwrap_or_else(|| self.prompt.zip(prompt).is_none_or(|(ours, theirs)| ours == theirs))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_id_is_enough_until_another_call_has_it() {
        // A line is its message id, its own id, two request ids and its final prompt. `L` is a long id.
        let cases = [
            ("L 1 a x 5, L 2 a x 5, M 3 b y 6", "L L M"),
            ("L 1 - x 5, L 2 - - 5, L 3 - - -", "L L L"),
            ("L 1 a x 5, L 2 b x 5, L 3 b x 5, L 4 c x 5", "L L~2 L~2 L~4"),
            ("L 1 - x 5, L 2 - y 5", "L L~2"),
            ("L 1 - - -, L 2 - - 5, L 3 - - 6", "L L L~3"),
            ("L - - x 5, L - - y 5, L - - - 6", "L L~y L~6"),
            ("short 1 a - 5, short 2 a - 5, short 3 b - 5", "short~1 short~1 short~3"),
            ("short - - - 5", "short"),
        ];
        let long = |text: &str| text.replace('L', &"l".repeat(16)).replace('M', &"m".repeat(16));
        for (lines, expected) in cases {
            let mut ids = CallIds::default();
            let identify = |line: &str| {
                let words: Vec<_> =
                    line.split(' ').map(|word| (word != "-").then_some(word)).collect();
                let id = long(words[0].unwrap());
                let mut sighting =
                    Sighting { id, is_final: words[4].is_some(), ..Sighting::default() };
                sighting.usage.tokens.input_tokens =
                    words[4].map_or(0, |count| count.parse().unwrap());
                ids.identify(
                    &mut sighting,
                    Marks { line: words[1], requests: [words[2], words[3]] },
                );
                sighting.id
            };
            let found: Vec<_> = lines.split(", ").map(identify).collect();
            assert_eq!(found.join(" "), long(expected), "{lines}");
        }
    }
}
