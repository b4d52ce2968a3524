//! Each case gives the machine a line of events, and names the steps that it must answer with.

use std::time::Duration;

use super::*;
use crate::fault::{Blame, Fault, UserFault};
use crate::id::{ObjectId, SessionId};
use crate::outcome::Outcome;
use crate::pipeline::{self, Action, Progress, StepStatus};
use crate::session::Conversation;
use crate::state::BlockedReason;

struct Attempt {
    machine: Machine,
    state: State,
    now: Now,
}

fn id(name: &str) -> ObjectId {
    ObjectId(name.into())
}

fn agent() -> Rules {
    Rules {
        attempt: 1,
        needs_agent: true,
        rounds: 3,
        merge_branch: "all".into(),
        ..Rules::default()
    }
}

fn command() -> Rules {
    Rules { needs_agent: false, command: Some("make".into()), ..agent() }
}

/// `name` is a command, `name>` a prompt, `name?` optional and `name-` skipped.
fn steps(names: &str) -> Rules {
    let step = |name: &str| PlannedStep {
        step: pipeline::Step {
            name: name.into(),
            action: if name.contains('>') {
                Action::Prompt(name.into())
            } else {
                Action::Run(name.into())
            },
            optional: name.contains('?'),
            skill: None,
            model: None,
        },
        digest: name.into(),
        is_skipped: name.contains('-'),
    };
    let needs_agent = names.contains('>');
    Rules { needs_agent, steps: names.split(' ').map(step).collect(), ..agent() }
}

fn work(files_changed: usize) -> Committed {
    Committed { commit: id("c"), files_changed, ignored: Vec::new(), warnings: Vec::new() }
}

fn check() -> FailedCheck {
    FailedCheck { command: "test".into(), exit: "1".into(), output: String::new() }
}

fn outcome() -> Outcome {
    let json = r#"{"commit":"c","verified_by":null,"no_changes":false,"files_changed":1,"summary":"","warnings":[]}"#;
    serde_json::from_str(json).unwrap()
}

fn event(name: &str) -> Event {
    let failed = |fault, stop, is_disk_full| Event::Failed { fault, stop, is_disk_full };
    let stopped = || Fault::of_user(UserFault::RunStopped, "");
    let answer = |denied| Event::TurnEnded(TurnEnd::Answered { words: name.into(), denied });
    let conflict = Conflict { files: vec!["f".into()], unmarked: Vec::new() };
    match name {
        "started" => Event::Started,
        "prepared" => Event::Prepared,
        "merged" => Event::Merged,
        "conflicted" => Event::Conflicted { conflict, own: id("own") },
        "resolved" => Event::Resolved,
        "unresolved" => Event::Unresolved(conflict.files),
        "restored" => Event::Restored { has_saved_work: false, pipeline: None },
        "restored-files" => Event::Restored { has_saved_work: true, pipeline: None },
        "restored-steps" => {
            Event::Restored { has_saved_work: false, pipeline: Some(Progress::default()) }
        }
        "ready" => Event::Ready,
        "began" => Event::PipelineStepBegan,
        "step-undone" => Event::PipelineStepUndone,
        "ran" => Event::Ran(String::new()),
        "answered" | "mended" => answer(Vec::new()),
        "denied" => answer(vec!["Bash".into()]),
        "crashed" => Event::TurnEnded(TurnEnd::Crashed(String::new())),
        "no-login" => Event::TurnEnded(TurnEnd::LoginRefused(Fault::unpaid(""))),
        "no-conversation" => Event::TurnEnded(TurnEnd::ConversationRefused(Fault::of_task(""))),
        "committed" => Event::Committed(work(1)),
        "green" => Event::Checked(work(1), None),
        "green-unchanged" => Event::Checked(work(0), None),
        "red" => Event::Checked(work(1), Some((check(), String::new()))),
        "red-unchanged" => Event::Checked(work(0), Some((check(), String::new()))),
        "approved" | "disapproved" => {
            Event::Reviewed { approved: name == "approved", findings: Vec::new() }
        }
        "undone" => Event::CheckUndone,
        "accepted" => Event::Accepted(outcome()),
        "delivered" => Event::Delivered(outcome()),
        "queue-red" => Event::Returned(Return::ToAgent { tip: id("tip"), check: Some(check()) }),
        "queue-conflict" => Event::Returned(Return::ToAgent { tip: id("tip"), check: None }),
        "queue-again" => Event::Returned(Return::RunAgain { old_start: id("old") }),
        "told" => Event::Returned(Return::Told),
        "failed" => failed(Fault::of_task(""), None, false),
        "timed-out" => failed(Fault::of_task(""), Some(Fault::of_task("")), false),
        "failed-disk-full" => failed(Fault::of_task(""), None, true),
        "failed-as-stopped" => failed(Fault::of_task(""), Some(stopped()), false),
        "stopped" => failed(stopped(), Some(stopped()), false),
        _ => panic!("no event {name}"),
    }
}

impl Attempt {
    fn new(rules: Rules) -> Self {
        Self {
            machine: Machine::new(rules),
            state: State::at(Stage::SettingUp),
            now: Now::default(),
        }
    }

    /// The next attempt, which knows only what was stored.
    fn interrupted(self) -> Self {
        let state = serde_json::from_value(serde_json::to_value(self.state).unwrap()).unwrap();
        Self { state, ..Self::new(Rules { attempt: 2, ..self.machine.rules }) }
    }

    /// The steps that follow these events. `heard` stands for the model's first reply in a turn.
    fn after(&mut self, events: &str) -> String {
        let mut steps = Vec::new();
        for name in events.split_whitespace() {
            self.now.elapsed += Duration::from_secs(1);
            if name == "heard" {
                let known =
                    Conversation { begun: true, ..Conversation::new(SessionId("s".into())) };
                self.state.note(&Purpose::Task, Note::Conversation(known));
                self.state.note(&Purpose::Task, Note::Heard { told: 0 });
                continue;
            }
            let step = self.machine.next(&mut self.state, event(name), self.now);
            steps.push(self.describe(&step));
        }
        steps.join(" ")
    }

    fn last_after(&mut self, events: &str) -> String {
        self.after(events).rsplit(' ').next().unwrap().to_owned()
    }

    /// A turn is followed by the messages that it would send.
    fn describe(&self, step: &Step) -> String {
        let detail = match step {
            Step::Turn(Turn { purpose: Purpose::Review(_), .. }) => "review".into(),
            Step::Turn(Turn { purpose, .. }) => {
                let has_begun = self.state.conversation.as_ref().is_some_and(|known| known.begun);
                let name = |message| format!("{message:?}").split(' ').next().unwrap().to_owned();
                let new = (!has_begun).then(|| "task".to_owned());
                let messages = self.state.inbox.to_send(purpose, has_begun).map(name);
                new.into_iter().chain(messages).collect::<Vec<_>>().join("+")
            }
            Step::Run { command, .. } => command.clone().unwrap_or_default(),
            Step::BeginPipelineStep(entry) => format!("{entry:?}"),
            Step::Close(Ok(_)) => "done".into(),
            Step::Close(Err(fault)) => match fault.blame {
                Blame::Task => "task".into(),
                Blame::Account(_) => "account".into(),
                Blame::Machine(_) => "machine".into(),
                Blame::User(UserFault::Blocked(BlockedReason::Permission)) => "permission".into(),
                Blame::User(_) => "user".into(),
            },
            _ => return <&str>::from(step).to_owned(),
        };
        format!("{}({detail})", <&str>::from(step))
    }
}

#[test]
fn a_whole_attempt() {
    let (start, end) = ("started prepared restored ready", "committed green accepted delivered");
    for (rules, work, step) in
        [(agent(), "answered", "turn(task)"), (command(), "ran", "run(make)")]
    {
        assert_eq!(
            Attempt::new(rules).after(&format!("{start} {work} {end}")),
            format!("prepare restore set_up {step} commit check accept deliver close(done)")
        );
    }
}

#[test]
fn the_rounds_of_a_conversation() {
    let reviewed = || Rules { is_reviewed: true, ..agent() };
    let (own_check, free) =
        (Rules { has_own_check: true, ..agent() }, || Rules { need_not_change: true, ..agent() });
    let cases = [
        (agent(), "answered red", "undo_check"),
        (agent(), "answered red undone", "turn(CheckFailed)"),
        (agent(), "answered red undone mended red undone mended green", "accept"),
        (agent(), "answered red undone mended red undone mended red undone", "close(task)"),
        (agent(), "answered green-unchanged undone", "turn(NoChanges)"),
        (agent(), "answered green-unchanged undone answered green-unchanged", "close(task)"),
        (own_check, "answered green-unchanged undone answered green-unchanged", "accept"),
        (agent(), "denied green-unchanged undone answered green-unchanged", "close(permission)"),
        (Rules { rounds: 1, ..agent() }, "denied red-unchanged undone", "close(permission)"),
        (Rules { rounds: 1, ..agent() }, "denied red undone", "close(task)"),
        (free(), "answered green-unchanged", "accept"),
        (free(), "denied green-unchanged undone", "turn(NoChanges)"),
        (reviewed(), "answered green", "turn(review)"),
        (reviewed(), "answered green approved", "accept"),
        (reviewed(), "answered green disapproved undone", "turn(ReviewFailed)"),
        (
            reviewed(),
            "answered red undone mended red undone mended green disapproved undone",
            "close(task)",
        ),
        (reviewed(), "answered green-unchanged undone", "turn(NoChanges)"),
        (command(), "ran red undone", "close(task)"),
        (command(), "ran green-unchanged", "accept"),
    ];
    for (rules, events, expected) in cases {
        assert_eq!(
            Attempt::new(rules).last_after(&format!("ready heard {events}")),
            expected,
            "{events}"
        );
    }
}

#[test]
fn what_was_denied_is_told_however_the_work_ends() {
    let cases = [
        (agent(), "ready denied", "green", true),
        (agent(), "ready answered", "green", false),
        (agent(), "ready denied red undone mended", "green", true),
        (
            steps("a> b"),
            "restored-steps ready began denied committed began ran committed",
            "green",
            true,
        ),
        (Rules { rounds: 1, ..agent() }, "ready denied", "red undone", true),
    ];
    for (rules, events, later, is_told) in cases {
        let mut attempt = Attempt::new(rules);
        attempt.after(events);
        let Attempt { mut machine, mut state, now } = attempt.interrupted();
        let steps: Vec<_> =
            later.split(' ').map(|name| machine.next(&mut state, event(name), now)).collect();
        assert_eq!(format!("{steps:?}").contains("was denied Bash"), is_told, "{events}");
    }
}

#[test]
fn what_the_user_has_said_is_heard_before_the_review_and_the_end() {
    let mut attempt = Attempt::new(Rules { is_reviewed: true, ..agent() });
    attempt.now.has_messages = true;
    assert_eq!(
        attempt.after("ready heard answered green undone"),
        "turn(task) commit undo_check turn()"
    );
    attempt.now.has_messages = false;
    assert_eq!(attempt.last_after("mended green"), "turn(review)");
    attempt.now.has_messages = true;
    assert_eq!(attempt.after("approved undone"), "undo_check turn()");
    assert_eq!(
        (attempt.state.failed_checks, &*attempt.state.last_words),
        (0, "answered\n\nmended")
    );
}

#[test]
fn a_message_calls_work_back_from_its_delivery_and_uses_no_round() {
    let mut attempt = Attempt::new(agent());
    attempt.after("ready heard answered green accepted");
    attempt.now.has_messages = true;
    assert_eq!(attempt.last_after("told prepared restored ready committed green undone"), "turn()");
    assert_eq!((attempt.state.returns, attempt.state.failed_checks), (0, 0));
}

#[test]
fn a_turn_that_goes_wrong() {
    let cases = [
        ("no-login", "turn(task+Resume)"),
        ("heard no-login", "turn(Resume)"),
        ("heard no-login no-login", "close(account)"),
        ("heard answered red undone no-login", "turn(CheckFailed)"),
        ("heard answered red undone heard no-conversation", "turn(task+CheckFailed)"),
        ("no-conversation no-conversation", "close(task)"),
        ("heard no-login answered red undone heard no-login", "turn(Resume)"),
        ("crashed", "close(machine)"),
        ("failed", "close(task)"),
    ];
    for (events, expected) in cases {
        assert_eq!(
            Attempt::new(agent()).last_after(&format!("ready {events}")),
            expected,
            "{events}"
        );
    }
}

#[test]
fn the_next_attempt_goes_on_from_the_stored_state() {
    let cases = [
        (agent(), "started", "set_up turn(task)"),
        (agent(), "restored-files", "set_up turn(task+Resume)"),
        (agent(), "ready heard", "start_servers turn(Resume)"),
        (agent(), "ready heard answered", "start_servers commit"),
        // Until the check is undone, the agent must not work: undoing it would undo that too.
        (agent(), "ready heard answered red", "start_servers commit"),
        (agent(), "ready heard answered red undone", "start_servers turn(CheckFailed)"),
        (agent(), "ready heard answered red undone heard", "start_servers turn(Resume)"),
        (
            Rules { is_reviewed: true, ..agent() },
            "ready heard answered green",
            "start_servers commit",
        ),
        (command(), "ready", "start_servers run(make)"),
        (command(), "ready ran", "start_servers run()"),
        (steps("a b"), "restored-steps ready began", "start_servers begin_pipeline_step(Repeated)"),
        (
            steps("a> b"),
            "restored-steps ready began",
            "start_servers begin_pipeline_step(Continued)",
        ),
        (
            steps("a b"),
            "restored-steps ready began ran committed",
            "start_servers begin_pipeline_step(First)",
        ),
    ];
    for (rules, events, expected) in cases {
        let mut attempt = Attempt::new(rules);
        attempt.after(events);
        assert_eq!(attempt.interrupted().after("restored ready"), expected, "{events}");
    }
}

#[test]
fn conflicts_with_dependencies() {
    let cases = [
        (agent(), "merged merged", "merge restore"),
        (agent(), "conflicted", "turn(task+Conflict)"),
        (agent(), "conflicted answered resolved", "turn(task+Conflict) conclude_merge merge"),
        (
            agent(),
            "conflicted answered unresolved",
            "turn(task+Conflict) conclude_merge close(user)",
        ),
        (command(), "conflicted", "close(user)"),
    ];
    let with_two = |rules| {
        let mut attempt = Attempt::new(rules);
        attempt.state.unmerged = ["a", "b"].map(|key| Unmerged::new(key, &id(key))).into();
        assert_eq!(attempt.after("prepared"), "merge");
        attempt
    };
    for (rules, events, expected) in cases {
        assert_eq!(with_two(rules).after(events), expected, "{events}");
    }
    let mut attempt = with_two(agent());
    assert_eq!(
        attempt.last_after("conflicted heard answered resolved merged restored ready"),
        "turn(Begin)"
    );
    assert_eq!(attempt.last_after("mended green-unchanged"), "accept");
    assert_eq!(attempt.state.last_words, "mended");
}

#[test]
fn work_that_the_merge_queue_sends_back() {
    let cases = [
        (agent(), "queue-red prepared merged restored ready", "turn(MergeFailed)"),
        (agent(), "queue-red prepared conflicted", "turn(MergeConflict)"),
        (
            agent(),
            "queue-red prepared conflicted answered resolved restored ready",
            "turn(MergeFailed)",
        ),
        (agent(), "queue-conflict prepared conflicted answered resolved restored ready", "commit"),
        (agent(), "queue-conflict prepared conflicted answered unresolved", "close(task)"),
        (agent(), "queue-conflict prepared merged restored", "set_up"),
        (command(), "queue-again prepared merged restored ready", "run(make)"),
    ];
    for (rules, events, expected) in cases {
        let work = if rules.needs_agent { "heard answered" } else { "ran" };
        let mut attempt = Attempt::new(rules);
        assert_eq!(
            attempt.last_after(&format!("ready {work} green accepted {events}")),
            expected,
            "{events}"
        );
        assert_eq!(attempt.state.returns, 1);
    }
}

#[test]
fn an_interruption_gives_back_the_return_that_kept_the_head_of_the_queue() {
    let mut attempt = Attempt::new(command());
    attempt.after(&"ready ran green accepted queue-again ".repeat(3));
    let mut attempt = attempt.interrupted();
    attempt.after("started");
    let refusal = crate::merge_queue::refusal(attempt.state.returns + 1, 3, false, false);
    assert_eq!(refusal, crate::merge_queue::Refusal::GoesBack { keeps_place: true });
}

#[test]
fn the_steps_of_a_pipeline() {
    use StepStatus::*;
    let cases: [(_, _, _, &[StepStatus]); 11] = [
        ("a b", "began ran committed began", "run(b)", &[Completed, Running]),
        ("a- b", "began", "run(b)", &[Skipped, Running]),
        ("a> b>", "began heard answered committed began", "turn(task)", &[Completed, Running]),
        ("a>", "began heard answered committed", "commit", &[Completed]),
        ("a b", "began failed", "close(task)", &[Failed]),
        ("a? b", "began failed step-undone began", "run(b)", &[Failed, Running]),
        ("a? b", "began failed failed", "close(task)", &[Running]),
        ("a? b", "began timed-out", "close(task)", &[Failed]),
        ("a? b", "began failed-disk-full", "close(task)", &[Stopped]),
        ("a? b", "began failed-as-stopped", "close(user)", &[Stopped]),
        ("a? b", "began stopped", "close(user)", &[Stopped]),
    ];
    for (names, events, expected, statuses) in cases {
        let mut attempt = Attempt::new(steps(names));
        assert_eq!(
            attempt.last_after(&format!("restored-steps ready {events}")),
            expected,
            "{names}: {events}"
        );
        let found: Vec<_> = attempt.state.records().iter().map(|record| record.status).collect();
        assert_eq!(found, statuses, "{names}: {events}");
    }
}

#[test]
fn a_step_adds_up_its_time_over_attempts_and_its_words_make_the_summary() {
    let mut attempt = Attempt::new(steps("a> b>"));
    attempt.after("restored-steps ready began stopped");
    let mut attempt = attempt.interrupted();
    attempt.after("restored ready began answered committed began mended committed");
    assert_eq!(attempt.state.records()[0].seconds, 3.0);
    assert_eq!(attempt.state.last_words, "a>: answered\n\nb>: mended");
}

#[test]
fn an_event_out_of_turn_interrupts_and_does_not_panic() {
    for name in ["merged", "conflicted", "began", "step-undone", "answered", "approved", "undone"] {
        assert_eq!(Attempt::new(agent()).after(name), "close(machine)", "{name}");
    }
}
