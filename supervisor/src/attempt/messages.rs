//! What the user tells an attempt's agent with `sentra tell`.

use sentra_shared::state::Level;

use super::Live;
use crate::store::Message;

impl Live {
    /// All that the user has ever told this task.
    pub fn hear(&self, messages: Vec<Message>) {
        self.state().messages = messages;
    }

    /// What the agent has not been told yet, which from now on counts as told.
    pub(super) fn take_messages(&self) -> Option<String> {
        let mut state = self.state();
        let new: Vec<_> =
            state.messages.iter().filter(|message| message.id > state.told).cloned().collect();
        state.told = new.last().filter(|_| !state.is_under_review)?.id;
        drop(state);
        let texts: Vec<_> = new.into_iter().map(|message| message.text).collect();
        self.log(Level::Info, format!("told the agent: {}", texts.join("\n")));
        Some(format!("The person who gave you this task adds:\n\n{}", texts.join("\n\n")))
    }

    pub(super) fn has_messages(&self) -> bool {
        let state = self.state();
        state.messages.last().is_some_and(|message| message.id > state.told)
    }
}
