//! What the way that a client ended means for its attempt.

use std::time::Duration;

use super::{ApiError, Report, StartFailure};
use crate::fault::{Blame, Fault, HoldFor, MachineFault};
use crate::text::{head, printable};
use crate::throttle::backoff;

const LONGEST_SUMMARY: usize = 32_000;

/// How a client's process ended, if it did so by itself.
#[derive(Debug, Clone)]
pub struct Exited {
    /// As in "exit code 1".
    pub how: String,
    pub succeeded: bool,
    pub was_killed: bool,
}

/// What a wait grows with.
#[derive(Debug, Clone, Copy)]
pub struct Waits {
    pub retry_delay: Duration,
    pub interruptions: u32,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Judgement {
    /// Its last words, or its answer as JSON if a shape was asked for.
    Answered(String),
    /// It was killed, could not start, or was stopped by a hook that got no answer.
    Crashed(String),
    /// The API is busy or away. How long all agents hold back is for the run's throttle to say.
    Overloaded {
        cause: String,
        wait: Duration,
    },
    /// These two may pass if the turn is taken again.
    LoginRefused(Fault),
    ConversationRefused(Fault),
    Failed(Fault),
}

/// `redact` takes the secrets out of what the client said.
pub fn judge(
    report: &Report,
    exit: Option<&Exited>,
    waits: Waits,
    redact: impl Fn(&str) -> String,
) -> Judgement {
    match by_result(report, exit, waits, redact) {
        Judgement::Failed(fault) if report.api_error == Some(ApiError::AuthenticationFailed) => {
            Judgement::LoginRefused(fault)
        }
        Judgement::Failed(fault) if report.refuses_conversation => {
            Judgement::ConversationRefused(fault)
        }
        judgement => judgement,
    }
}

fn by_result(
    report: &Report,
    exit: Option<&Exited>,
    waits: Waits,
    redact: impl Fn(&str) -> String,
) -> Judgement {
    let (killed, stderr) = (exit.is_some_and(|exit| exit.was_killed), printable(&report.stderr));
    let was_cut_short = killed && (report.subagents > 0 || report.is_waiting());
    let Some(result) = report.result.as_ref().filter(|_| !was_cut_short) else {
        let how = exit.map_or(String::new(), |exit| format!(" with {}", exit.how));
        let cause = format!("the client ended{how} and gave no result\n{stderr}");
        let could_not_start = exit.is_some_and(|exit| !exit.succeeded)
            && !report.has_begun
            && !report.refuses_conversation;
        return match killed || could_not_start {
            true => Judgement::Crashed(cause.trim_end().to_owned()),
            false => Judgement::Failed(Fault::of_task(cause.trim_end())),
        };
    };
    let text = printable(&redact(&head(result.text.trim(), LONGEST_SUMMARY)));
    if result.succeeded && !result.halted {
        let answer = result.structured.as_ref().map(|answer| redact(&answer.to_string()));
        return Judgement::Answered(answer.unwrap_or(text));
    }
    let unstarted = || format!("the client cannot start: {text}");
    match result.start_failure {
        Some(StartFailure::Installation) => {
            let blame = Blame::Machine(MachineFault::NoClient);
            return Judgement::Failed(Fault::new(blame, unstarted()));
        }
        Some(StartFailure::Folder) => return Judgement::Crashed(unstarted()),
        Some(StartFailure::Api(_) | StartFailure::Conversation) | None => {}
    }
    let by_status = match result.http_status {
        Some(401) => Some(ApiError::AuthenticationFailed),
        Some(402 | 403 | 407) => Some(ApiError::AccountRefused),
        Some(429) => Some(ApiError::RateLimit),
        Some(408 | 500..) => Some(ApiError::ServerError),
        _ => None,
    };
    let error = report.api_error.filter(|error| *error != ApiError::Unknown).or(by_status);
    match (error, report.limit_resets) {
        (Some(ApiError::AuthenticationFailed | ApiError::AccountRefused), _) => {
            Judgement::Failed(Fault::unpaid(text))
        }
        (Some(ApiError::ModelNotFound), _) => Judgement::Failed(Fault::mistake(text)),
        (Some(ApiError::RateLimit), Some(reset)) => {
            // A reset that has passed, and is refused all the same, must not be asked about in a loop.
            let at_least = backoff(Duration::from_secs(1), waits.interruptions.min(5));
            let cause = format!("the usage limit is reached: {text}");
            Judgement::Failed(Fault::refused(
                cause,
                HoldFor::Reset(reset, at_least),
                Duration::ZERO,
            ))
        }
        (Some(ApiError::RateLimit | ApiError::ServerError), _) => Judgement::Overloaded {
            cause: text,
            wait: backoff(waits.retry_delay, waits.interruptions),
        },
        _ if result.halted => Judgement::Crashed(format!("a hook ended the conversation\n{text}")),
        _ => Judgement::Failed(Fault::of_task(format!(
            "the client reported an error: {text}\n{stderr}"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use chrono::{DateTime, TimeDelta};
    use serde_json::json;

    use super::super::{ClientEvent, TurnResult};
    use super::Judgement::*;
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    fn result(change: impl FnOnce(&mut TurnResult)) -> ClientEvent {
        let mut result = TurnResult { text: "said sk-1".into(), ..TurnResult::default() };
        change(&mut result);
        ClientEvent::Result(result)
    }

    #[test]
    fn each_way_that_a_client_ends() {
        let now = DateTime::UNIX_EPOCH;
        let (soon, never) = (now + TimeDelta::hours(1), now + TimeDelta::days(400));
        let (success, error) = (|| result(|r| r.succeeded = true), || result(|_| {}));
        let status = |code| result(|r| r.http_status = Some(code));
        let (api, limit) = (ClientEvent::ApiError, |at| ClientEvent::Limit(Some(at)));
        let reply = ClientEvent::Reply { words: String::new(), answer: None };
        let shaped = result(|r| (r.succeeded, r.structured) = (true, Some(json!(["sk-1"]))));
        let halted = result(|r| (r.succeeded, r.halted) = (true, true));
        let running = |subagents, commands| ClientEvent::Background { subagents, commands };
        let busy = || Overloaded { cause: "said *".into(), wait: 2 * SECOND };
        let own = || Failed(Fault::of_task("the client reported an error: said *\n"));
        let silent = "the client ended with X and gave no result";
        let at_limit = Fault::refused(
            "the usage limit is reached: said *",
            HoldFor::Reset(soon, SECOND),
            Duration::ZERO,
        );
        let cases = [
            (vec![success()], false, Answered("said *".into())),
            (vec![success()], true, Answered("said *".into())),
            (vec![shaped], false, Answered("[\"*\"]".into())),
            (vec![ClientEvent::Began], false, Failed(Fault::of_task(silent))),
            (vec![], false, Crashed(silent.into())),
            (vec![], true, Crashed(silent.into())),
            (vec![success(), ClientEvent::Began], true, Crashed(silent.into())),
            (vec![running(1, vec![]), success()], true, Crashed(silent.into())),
            (vec![running(0, vec!["a".into()]), success()], true, Crashed(silent.into())),
            (vec![halted], false, Crashed("a hook ended the conversation\nsaid *".into())),
            (vec![status(401)], false, Failed(Fault::unpaid("said *"))),
            (vec![api(ApiError::AccountRefused), error()], false, Failed(Fault::unpaid("said *"))),
            (
                vec![api(ApiError::AuthenticationFailed), error()],
                false,
                LoginRefused(Fault::unpaid("said *")),
            ),
            (vec![status(429)], false, busy()),
            (vec![api(ApiError::Unknown), status(529)], false, busy()),
            (vec![limit(soon), status(429)], false, Failed(at_limit)),
            (vec![limit(never), status(429)], false, busy()),
            (vec![status(400)], false, own()),
            (vec![api(ApiError::RateLimit), reply, error()], false, own()),
        ];
        for (events, was_killed, expected) in cases {
            let mut report = Report::default();
            events.iter().for_each(|event| report.add(event, now));
            let exit = Exited { how: "X".into(), succeeded: false, was_killed };
            let waits = Waits { retry_delay: 2 * SECOND, interruptions: 0 };
            let judged = judge(&report, Some(&exit), waits, |text| text.replace("sk-1", "*"));
            assert_eq!(judged, expected, "{events:?}");
        }
    }
}
