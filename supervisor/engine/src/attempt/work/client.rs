//! One turn of a client that has an adapter: the session driver runs it, and this keeps the attempt's notes.

use sentra_agents::adapter::{Role, Turn};
use sentra_agents::session::{self, End, Session, Update};
use sentra_os::keeper::Exit;
use sentra_shared::attempt::{Note, Purpose, TurnEnd};
use sentra_shared::fault::Fault;
use sentra_shared::session::{ClientEvent, Exited, Expiry, Judgement, Report, Waits, judge};
use sentra_shared::state::Level;
use sentra_shared::text::one_line;
use sentra_store::Payer;
use serde_json::json;

use super::{briefing, choose_model};
use crate::attempt::jobs::Jobs;
use crate::attempt::{Attempt, Workspace, prove};

pub(super) async fn turn(
    workspace: &mut Workspace,
    jobs: &mut Jobs<'_>,
    purpose: &Purpose,
    has_missed_hooks: &mut bool,
) -> Result<TurnEnd, Fault> {
    let (attempt, live) = (jobs.attempt, jobs.attempt.live);
    let mut session = start(workspace, jobs, purpose).await?;
    let ended = follow(attempt, workspace, purpose, &mut session, has_missed_hooks).await;
    // Nothing that the agent left running may touch the files while they are checked.
    session.stop().await;
    // After a stall, a pipeline may still need the keeper.
    if ended.as_ref().is_err_and(|fault| !fault.is_tasks() || live.may_go_on().is_err()) {
        // A keeper that was killed has ended nothing, and the client would spend on.
        live.end_processes().await;
    }
    let (mut report, conversation) = session.finish().await;
    // The calls are counted even when the lease has gone, and the checkpoint cannot be written.
    let noted = workspace.note(purpose, Note::Conversation(conversation));
    session.reconcile().await.and(noted)?;
    let exit = ended?;
    live.may_go_on()?;

    report.stderr = live.log.redact(&report.stderr);
    let waits =
        Waits { retry_delay: live.config.retry.delay, interruptions: attempt.claim.interruptions };
    let denied = denied(attempt, workspace, &report);
    denied.iter().for_each(|what| live.log.warn(format!("Claude Code denied {what}")));
    match judge(&report, exit.as_ref(), waits, |text| live.log.redact(text)) {
        Judgement::Answered(words) => {
            workspace.note(purpose, Note::Heard { told: live.mailbox.sent() })?;
            Ok(TurnEnd::Answered { words, denied })
        }
        Judgement::Crashed(cause) => Ok(TurnEnd::Crashed(cause)),
        Judgement::LoginRefused(fault) => Ok(TurnEnd::LoginRefused(fault)),
        Judgement::ConversationRefused(fault) => Ok(TurnEnd::ConversationRefused(fault)),
        Judgement::Overloaded { cause, wait } => {
            Err(Fault::refused(cause, attempt.supervisor.api_refused(), wait))
        }
        Judgement::Failed(fault) => Err(fault),
    }
}

async fn start(
    workspace: &mut Workspace,
    jobs: &mut Jobs<'_>,
    purpose: &Purpose,
) -> Result<Session, Fault> {
    let Attempt { supervisor, claim, live } = jobs.attempt;
    if let Some(cap) = live.driver.account.reached_cap() {
        return Err(Fault::capped(cap, live.key.as_str()));
    }
    let (client, config) = (supervisor.client().await?, &live.config);
    let conversation =
        session::conversation(client, workspace.checkpoint.state.conversation_for(purpose));
    live.log.set_session(Some(conversation.session.clone()));
    live.begin_turn();
    workspace.note(purpose, Note::Conversation(conversation.clone()))?;
    let message = briefing::message(workspace, jobs, purpose, conversation.begun).await?;

    let schema = prove::verdict_schema();
    let (role, model, skill) = match purpose {
        Purpose::Review(_) => {
            let model = config.review.model.as_deref().or(config.agent.model.as_deref());
            (Role::Reader { schema: &schema }, model, None)
        }
        _ => {
            let model = choose_model(jobs, &config.agent.model, &config.agent.escalation_model);
            live.log.set_model(model);
            let of_step = jobs.pipeline_step.and_then(|step| step.skill.as_deref());
            let skill =
                of_step.or(claim.task.options.skill.as_deref()).filter(|_| !conversation.begun);
            (Role::Author, model.map(|(name, _)| name), skill)
        }
    };
    let place = jobs.place("agent");
    let payer = Payer {
        task_id: Some(claim.task.id().to_string()),
        attempt: Some(live.number),
        user_id: crate::project::user_name(),
        session_id: conversation.session.clone(),
        scope: Some(format!("{}/{}.{}", conversation.session.0, live.number, jobs.started())),
    };
    live.log.act("thinking");
    live.log.report_progress();
    let turn = Turn {
        role,
        config: &config.agent,
        model,
        conversation: &conversation,
        message: &message,
        skill,
    };
    let jobs = &*jobs;
    live.driver.start(client, turn, payer, place, |spec| jobs.spawn(spec)).await
}

/// Follows the stream until the client ends or has to be ended. `None` if it stays after its result.
async fn follow(
    attempt: Attempt<'_>,
    workspace: &mut Workspace,
    purpose: &Purpose,
    session: &mut Session,
    has_missed_hooks: &mut bool,
) -> Result<Option<Exited>, Fault> {
    let Attempt { supervisor, live, .. } = attempt;
    let speaker = if matches!(purpose, Purpose::Review(_)) { "reviewer" } else { "agent" };
    let (mut heard, mut pause) = (None, None);
    loop {
        let (event, ended_call) = tokio::select! {
            biased;
            fault = live.stopped() => return Err(fault),
            update = session.next() => match update {
                Update::Line { event, ended_call } => (event, ended_call),
                Update::Ended(end) => return ended(attempt, end, session.is_waiting()),
            },
        };
        if !session.is_waiting() {
            pause = None;
        } else if pause.is_none() {
            // A dev server that was left running must not make finished work time out.
            pause = Some(live.pause_clock());
            live.log.act("waiting for a background command");
            live.log.report_progress();
        }
        if ended_call {
            supervisor.call_succeeded();
        }
        match event {
            ClientEvent::Began => {
                workspace.note(purpose, Note::Conversation(session.conversation()))?
            }
            ClientEvent::Reply { words, .. } => {
                let told = live.mailbox.sent();
                if heard.replace(told) != Some(told) {
                    workspace.note(purpose, Note::Heard { told })?;
                }
                if !words.trim().is_empty() {
                    live.log.write(Level::Info, words.trim(), json!({ "output": speaker }), None);
                }
            }
            ClientEvent::Retrying => _ = supervisor.api_refused(),
            ClientEvent::ToolWorked
                if !live.driver.hooks_fire() && !std::mem::replace(has_missed_hooks, true) =>
            {
                attempt.warn("its hooks do not fire, so no events are recorded and no guard rule applies; caps and checks still hold");
            }
            _ => {}
        }
    }
}

fn ended(attempt: Attempt<'_>, end: End, is_waiting: bool) -> Result<Option<Exited>, Fault> {
    let live = attempt.live;
    let limit = humantime::format_duration(live.config.agent.stall_timeout);
    match end {
        End::Exited(Exit::Lost) => Err(Fault::keeper_lost()),
        End::Exited(exit) => {
            let was_killed = matches!(exit, Exit::Signal(_) | Exit::Code(129..));
            Ok(Some(Exited { how: exit.to_string(), succeeded: exit.success(), was_killed }))
        }
        End::Expired(Expiry::Lingered) => {
            if is_waiting {
                attempt
                    .warn(&format!("a background command still ran after {limit}, and is ended"));
            }
            Ok(None)
        }
        End::Expired(Expiry::Stalled) => {
            Err(Fault::of_task(format!("stalled: the agent was silent for {limit}")))
        }
        End::Expired(Expiry::Unmetered) => {
            live.stop(live.unmetered());
            live.may_go_on().map(|()| None)
        }
        End::Expired(Expiry::Capped(cap)) => {
            // So that its hooks stop it too.
            live.stop(Fault::capped(cap, live.key.as_str()));
            live.may_go_on().map(|()| None)
        }
    }
}

/// The tools that the client's settings denied it, as against Sentra's guard.
fn denied(attempt: Attempt<'_>, workspace: &Workspace, report: &Report) -> Vec<String> {
    let worktree = format!("{}/", workspace.worktree.path().display());
    let by_settings = report.denials.iter().filter(|denial| {
        !denial.tool_use.as_ref().is_some_and(|tool_use| attempt.live.has_refused(tool_use))
    });
    let plain = |what: &str| one_line(&attempt.live.log.redact(&what.replace(&worktree, "")), 100);
    by_settings.map(|denial| plain(&denial.what)).collect()
}
