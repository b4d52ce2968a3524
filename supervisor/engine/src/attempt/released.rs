//! The checkpoints of format 1, which had their state in four fields of their own.

use sentra_shared::attempt::{Inbox, Message, Stage, State, Unmerged, Work};
use sentra_shared::id::ObjectId;
use sentra_shared::pipeline::Progress;
use sentra_shared::session::Conversation;
use serde::Deserialize;

#[derive(Deserialize)]
pub(super) struct Format1 {
    stage: Stage,
    #[serde(default)]
    unmerged: Vec<Unmerged>,
    #[serde(default)]
    pipeline: Option<Progress>,
    #[serde(default, rename = "talk")]
    dialogue: Dialogue,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Dialogue {
    conversation: Option<Conversation>,
    resolved_conflict: bool,
    asked: bool,
    answered: bool,
    asked_about_no_changes: bool,
    failed_checks: u32,
    told: i64,
    last_words: String,
    /// What the agent was to be told next.
    owed: Option<String>,
    is_revising: bool,
    returns: u32,
    approved: Option<ObjectId>,
    /// During a review, the fields above were the reviewer's.
    author: Option<Box<Dialogue>>,
}

impl From<Format1> for State {
    fn from(Format1 { stage, unmerged, pipeline, mut dialogue }: Format1) -> Self {
        let old = dialogue.author.take().map_or(dialogue, |author| *author);
        let mut inbox = Inbox::told_up_to(old.told);
        let work = match (old.answered, old.asked || old.owed.is_some()) {
            (true, _) => Work::Done,
            (false, true) => Work::Begun,
            (false, false) => Work::NotBegun,
        };
        old.owed.into_iter().for_each(|text| inbox.post(Message::Rendered(text)));
        Self {
            stage,
            unmerged,
            pipeline,
            work,
            conversation: old.conversation,
            reviewer: None,
            inbox,
            last_words: old.last_words,
            denied: Default::default(),
            resolved_conflict: old.resolved_conflict,
            is_revising: old.is_revising,
            asked_about_no_changes: old.asked_about_no_changes,
            failed_checks: old.failed_checks,
            returns: old.returns,
            approved: old.approved,
        }
    }
}

#[cfg(test)]
mod tests {
    use sentra_shared::attempt::Purpose;
    use serde_json::json;

    use super::*;

    #[test]
    fn a_checkpoint_of_format_1_goes_on_where_it_was() {
        let session = |id| json!({ "session": id, "begun": true, "reported": null });
        let author =
            json!({ "conversation": session("a"), "asked": true, "answered": true, "told": 7 });
        let cases = [
            (json!({}), Work::NotBegun, None, 0, None),
            (
                json!({ "conversation": session("a"), "asked": true }),
                Work::Begun,
                Some("a"),
                0,
                None,
            ),
            (json!({ "answered": true }), Work::Done, None, 0, None),
            (
                json!({ "asked": true, "owed": "mend", "told": 2 }),
                Work::Begun,
                None,
                2,
                Some("mend"),
            ),
            (
                json!({ "conversation": session("r"), "author": author }),
                Work::Done,
                Some("a"),
                7,
                None,
            ),
        ];
        for (talk, work, session, told, owed) in cases {
            let old = json!({ "stage": "working", "talk": talk });
            let state = State::from(Format1::deserialize(&old).unwrap());
            let id = state.conversation.as_ref().map(|known| known.session.0.as_str());
            assert_eq!((state.work, id, state.inbox.told), (work, session, told), "{old}");
            let next = state.inbox.to_send(&Purpose::Task, true).next().cloned();
            assert_eq!(next, owed.map(|text| Message::Rendered(text.into())), "{old}");
        }
    }
}
