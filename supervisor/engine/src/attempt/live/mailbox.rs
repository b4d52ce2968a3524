//! The user's messages, on their way from Postgres to the start of a turn or to a hook's verdict.

use std::sync::Mutex;

use sentra_agents::prompt::from_user;
use sentra_os::sync::lock;
use sentra_shared::attempt::UserMessage;

use super::Live;

#[derive(Default)]
pub struct Mailbox(Mutex<Mail>);

#[derive(Default)]
struct Mail {
    all: Vec<UserMessage>,
    /// The id of the last one that was sent. The attempt's inbox knows the last that was heard.
    sent: i64,
    /// A reviewer is at work, whom they are not for.
    is_held: bool,
}

impl Mailbox {
    /// All that the user has ever told this task.
    pub fn fill(&self, all: Vec<UserMessage>) {
        lock(&self.0).all = all;
    }

    /// Makes those after this one new again.
    pub(crate) fn rewind(&self, heard: i64) {
        lock(&self.0).sent = heard;
    }

    pub(crate) fn hold(&self, is_held: bool) {
        lock(&self.0).is_held = is_held;
    }

    pub(crate) fn sent(&self) -> i64 {
        lock(&self.0).sent
    }

    pub(crate) fn has_new(&self) -> bool {
        let mail = lock(&self.0);
        mail.all.last().is_some_and(|message| message.id > mail.sent)
    }

    fn take(&self) -> Option<Vec<String>> {
        let mail = &mut *lock(&self.0);
        let new: Vec<_> = mail.all.iter().filter(|message| message.id > mail.sent).collect();
        mail.sent = new.last().filter(|_| !mail.is_held)?.id;
        Some(new.into_iter().map(|message| message.text.clone()).collect())
    }
}

impl Live {
    /// What the agent has not been sent yet, which from now on counts as sent.
    pub(crate) fn take_messages(&self) -> Option<String> {
        let texts = self.mailbox.take()?;
        self.log.info(format!("told the agent: {}", texts.join("\n")));
        Some(from_user(&texts))
    }
}
