//! One turn of a conversation: one client process, from a message to its result.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use sentra_shared::hook::Repeats;
use sentra_shared::state::Level;
use sentra_shared::text::printable;
use sentra_shared::version::ClientVersion;
use tokio::time::{Instant, sleep_until};

use super::hearing::Heard;
use super::review::verdict_schema;
use super::shell::lost;
use super::spending::Watch;
use super::{Ending, Work};
use crate::agent::prompt::Followup;
use crate::agent::stream::{self, ApiError, LINGER};
use crate::agent::{Conversation, HookAddress, Role, skills_folder, withheld_variables};
use crate::error::{Context, Result};
use crate::keeper::{Event, Exit, Job};
use crate::money::{Leg, Transcripts};
use crate::store::{Moment, Payer};

impl Work<'_> {
    /// `Agent::turn`, as Claude Code does it.
    pub(super) async fn claude_turn(
        &mut self,
        mut followup: Option<String>,
    ) -> Result<Vec<String>, Ending> {
        let (mut may_start_over, mut may_log_in_again) = (true, true);
        loop {
            let (mut job, leg, errors) = self.start_client(followup.as_deref()).await?;
            let (live, supervisor) = (self.live, self.supervisor);
            let heard = tokio::select! {
                heard = self.listen(&mut job, &leg) => heard,
                never = live.keep_writing_usage(supervisor, &leg) => never,
            };
            // Nothing that the agent left running may touch the files while they are checked.
            job.ended().await;
            // After a stall, a pipeline may still need the keeper.
            let has_stalled = matches!(heard, Err(Ending::Failed(_))) && live.may_go_on().is_ok();
            if heard.is_err() && !has_stalled {
                // A keeper that was killed has ended nothing, and the client would spend on.
                live.end_processes().await;
            }
            self.settle(&mut job, &leg).await?;
            let (heard, exit) = heard?;
            self.live.may_go_on()?;
            let complaint = printable(&stream::complaint(&errors));
            let refused = stream::is_refusal(heard.result.as_ref(), &complaint);
            if heard.api_error == Some(ApiError::AuthenticationFailed)
                && std::mem::take(&mut may_log_in_again)
            {
                // Clients that refresh one login at the same moment can spoil it for each other.
                tokio::time::sleep(Duration::from_millis(
                    500 + u64::from(uuid::Uuid::new_v4().as_bytes()[0]) * 8,
                ))
                .await;
                followup = Some(
                    self.supervisor.prompts.followup(&Followup::Resume { ports: self.ports })?,
                );
                continue;
            }
            if !(refused && std::mem::take(&mut may_start_over)) {
                return self.judge(heard, exit, &complaint);
            }
            self.live.log(
                Level::Warn,
                "the client refuses the conversation, so a new one starts in the same worktree",
            );
            self.workspace.checkpoint.talk.conversation = None;
        }
    }

    /// Counts the rest of a client that has gone, and notes how far the conversation came.
    async fn settle(&mut self, job: &mut Job, leg: &Leg) -> Result<()> {
        while let Event::Line(line) = job.next().await {
            leg.hear(&stream::parse(&line), self.moment());
        }
        let talk = &mut self.workspace.checkpoint.talk;
        talk.told = self.live.state().told;
        talk.conversation
            .iter_mut()
            .for_each(|conversation| conversation.reported = leg.reported());
        // The calls are counted even when the lease has gone, and the checkpoint cannot be written.
        let written = self.workspace.write();
        let account = |balance| self.supervisor.account(self.live, balance);
        self.supervisor
            .project
            .store
            .persist(|| leg.settle(self.moment(), account))
            .await
            .and(written)
    }

    fn moment(&self) -> Moment {
        Moment { timestamp: chrono::Utc::now(), phase: Some(self.live.doing().0) }
    }

    /// Returns the client's job, its count, and the file that takes its stderr.
    async fn start_client(
        &mut self,
        followup: Option<&str>,
    ) -> Result<(Job, Arc<Leg>, PathBuf), Ending> {
        if let Some(cap) = self.supervisor.reached_cap(self.live) {
            return Err(self.live.blocked_by(cap));
        }
        let client = self.supervisor.client().await?;
        let talk = &mut self.workspace.checkpoint.talk;
        if let Some(unheard) = talk.conversation.as_mut().filter(|known| !known.begun) {
            // A supervisor may have died before it heard that its client had begun.
            unheard.begun = Transcripts::has_replies(&unheard.session);
        }
        let conversation = talk.conversation.get_or_insert_with(Conversation::fresh).clone();
        {
            let mut state = self.live.state();
            state.session = Some(conversation.session.clone());
            state.told = if conversation.begun { talk.told } else { 0 };
            state.repeats = Repeats::default();
        }
        self.workspace.write()?;
        let opening = (!conversation.begun).then(|| self.opening()).transpose()?;
        let parts = [opening, followup.map(str::to_owned), self.live.take_messages()];
        let message = parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n");
        let message = if conversation.begun { message } else { self.with_skill(message) };

        let (settings, skills) = (self.folder.join("settings.json"), self.folder.join("skills"));
        let address = HookAddress { socket: &self.supervisor.socket, token: &self.live.token };
        write(&settings, &address.settings(ClientVersion::parse(&client.version))?.to_string())?;
        skills_folder(&skills, self.workspace.worktree.path())?;
        let (model, schema) = (self.model(), verdict_schema());
        let role = match self.review_request {
            Some(_) => Role::Reader { schema: &schema },
            None => {
                self.live.state().model =
                    model.map(|(name, escalated)| (name.to_owned(), escalated));
                Role::Author { agent: &self.config().agent, skills: &skills }
            }
        };
        let args = client.arguments(role, model.map(|(name, _)| name), &conversation, &settings);
        let mut spec = self.job("agent", &client.program, args);
        let (stdin, errors) =
            (spec.journal.with_extension("md"), spec.journal.with_extension("err"));
        write(&stdin, &message)?;
        (spec.stdin, spec.errors, spec.goes_first) = (Some(stdin), Some(errors.clone()), true);
        spec.env.retain(|(name, _)| {
            !withheld_variables(&self.config().agent).iter().any(|withheld| name == withheld)
        });
        let leg = self.begin_leg(&conversation, &spec.journal)?;
        self.live.act("thinking");
        self.live.report_progress();
        Ok((self.spawn(spec).await?, leg, errors))
    }

    fn begin_leg(&self, conversation: &Conversation, journal: &Path) -> Result<Arc<Leg>> {
        let live = self.live;
        let payer = Payer {
            task_id: Some(live.task_id.clone()),
            attempt: Some(live.number),
            user_id: crate::project::user_name(),
            session_id: conversation.session.clone(),
            scope: Some(format!(
                "{}/{}.{}",
                conversation.session.0, live.number, self.jobs_started
            )),
        };
        let leg = Arc::new(Leg::begin(
            &self.supervisor.project.store,
            &live.config,
            payer,
            journal,
            live.doing().0,
            conversation,
        )?);
        live.state().leg = Some(Arc::clone(&leg));
        Ok(leg)
    }

    /// The model to ask for, and whether it is the one for retries.
    fn model(&self) -> Option<(&str, bool)> {
        let config = self.config();
        if self.review_request.is_some() {
            return Some((config.review.model.as_ref().or(config.agent.model.as_ref())?, false));
        }
        self.choose_model(&config.agent.model, &config.agent.escalation_model)
    }

    async fn listen(&mut self, job: &mut Job, leg: &Leg) -> Result<(Heard, Option<Exit>), Ending> {
        let stall = self.config().agent.stall_timeout;
        let (mut heard, mut deadline) = (Heard::default(), Instant::now() + stall);
        let (mut watch, mut wallet) = (Watch::default(), self.supervisor.wallet.subscribe());
        loop {
            let cut_off = watch.deadline(self.live, leg, self.supervisor.reached_cap(self.live));
            if let Some((_, cap)) = cut_off.filter(|(at, _)| *at <= Instant::now()) {
                self.live.stop(self.live.blocked_by(cap));
            }
            tokio::select! {
                biased;
                ending = self.live.stopped() => return Err(ending),
                event = job.next() => match event {
                    Event::Exited(Exit::Lost) => return Err(lost()),
                    Event::Exited(exit) => return Ok((heard, Some(exit))),
                    Event::Line(line) => {
                        let was_final = heard.is_final;
                        let event = stream::parse(&line);
                        if leg.hear(&event, self.moment()) {
                            self.live.call_ended.notify_one();
                            self.live.call_counted.notify_waiters();
                            self.supervisor.call_succeeded();
                        }
                        self.hear(stream::meaning(&event), &mut heard)?;
                        if !(was_final && heard.is_final) {
                            deadline = Instant::now() + if heard.is_final { LINGER } else { stall };
                        }
                    }
                },
                _ = wallet.changed() => {}
                () = sleep_until(cut_off.map_or(deadline, |(at, _)| at)), if cut_off.is_some() => {}
                () = sleep_until(deadline) => return match heard.is_final {
                    true => Ok((heard, None)),
                    false => Err(Ending::Failed(format!("stalled: the agent was silent for {}", humantime::format_duration(stall)))),
                },
            }
        }
    }
}

fn write(file: &Path, text: &str) -> Result<()> {
    fs::write(file, text).cannot("write", file)
}
