//! One turn of the planner's conversation: one client process under a keeper, with its calls counted.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use sentra_shared::id::SessionId;
use sentra_shared::state::Phase;
use sentra_shared::text::head;
use sentra_shared::version::ClientVersion;
use serde_json::Value;
use tokio::net::UnixListener;
use tokio::time::{Instant, sleep_until};

use super::Order;
use super::draft::Draft;
use super::outline::{Outline, answer_schema};
use super::purse::Purse;
use crate::agent::stream::{self, LINGER, Said, TurnResult};
use crate::agent::{Client, Conversation, HookAddress, Role, withheld_variables};
use crate::error::{Context, Error, Result};
use crate::git::AMBIENT_VARIABLES;
use crate::keeper::{self, Event, Exit, Job, JobSpec, Keeper};
use crate::money::{Activity, Leg, Transcripts};
use crate::project::{Project, user_name};
use crate::runtime::Signals;
use crate::show;
use crate::store::{Moment, Payer};

/// Between calls' ends, this often the caps are checked for what others have spent.
const CHECK_PERIOD: Duration = Duration::from_secs(2);

pub struct Planner<'a> {
    project: &'a Project,
    client: &'a Client,
    model: Option<&'a str>,
    keeper: Keeper,
    signals: Signals,
    purse: Purse<'a>,
    hooks: UnixListener,
    socket: PathBuf,
    token: String,
}

/// What one client has told.
#[derive(Default)]
struct Heard {
    has_begun: bool,
    /// The last answer that the model wrote. It is paid for, even if the client is stopped before its result.
    offered: Option<Value>,
    result: Option<TurnResult>,
}

enum End {
    Exited(Exit),
    Lingered,
    Capped,
    Stopped(Error),
}

impl<'a> Planner<'a> {
    pub async fn start(
        project: &'a Project,
        client: &'a Client,
        order: &'a Order,
        draft: &Draft,
    ) -> Result<Self> {
        let (signals, purse) =
            (Signals::catch()?, Purse::new(project, order.budget, draft.sessions()).await?);
        let keeper = Keeper::start(&draft.folder).await?;
        // Named after the draft, whose lock proves that a socket of this name is a dead planner's.
        let name = draft.folder.file_name().unwrap_or_default().to_string_lossy();
        let socket = project.home.sockets()?.join(format!("p{name:.12}"));
        let _ = fs::remove_file(&socket);
        Ok(Self {
            project,
            client,
            model: order.model.as_deref().or(project.config.agent.model.as_deref()),
            keeper,
            signals,
            purse,
            hooks: UnixListener::bind(&socket).cannot("listen on", &socket)?,
            socket,
            token: uuid::Uuid::new_v4().to_string(),
        })
    }

    pub async fn finish(self) {
        self.keeper.finish().await;
        let _ = fs::remove_file(&self.socket);
    }

    /// Puts the answer to `message` into the draft. A new conversation gets `opening` instead,
    /// which reads all of the project's tasks, and so is made only then.
    pub async fn ask(
        &mut self,
        draft: &mut Draft,
        news: &str,
        opening: impl AsyncFn(&Outline) -> Result<String>,
        message: &str,
    ) -> Result<()> {
        let mut may_start_over = true;
        loop {
            let text = match has_begun(draft) {
                true => message.to_owned(),
                false => opening(&draft.state.outline).await?,
            };
            self.purse.check(None, draft.sessions()).await;
            self.purse.refusal().cloned().map_or(Ok(()), Err)?;
            show::note(news);
            let conversation = conversation_of(draft)?;
            let journal =
                draft.folder.join(format!("{:02}-planner.log", draft.state.clients_started));
            let spec = self.job(&conversation, &journal, &text)?;
            let leg = self.begin_leg(&conversation, &journal, draft.state.clients_started)?;
            let (mut heard, end) = self.run(spec, &leg, draft.sessions()).await?;

            let complaint = stream::complaint(&journal.with_extension("err"));
            let starts_over = stream::is_refusal(heard.result.as_ref(), &complaint)
                && std::mem::take(&mut may_start_over);
            let (begun, reported) = (conversation.begun || heard.has_begun, leg.reported());
            draft.state.conversation =
                (!starts_over).then_some(Conversation { begun, reported, ..conversation });
            let answer = heard
                .result
                .as_mut()
                .and_then(|result| result.structured.take())
                .or(heard.offered.take());
            let outcome = self.judge(&heard, end, answer.is_some(), &complaint);
            if answer.is_some() || outcome.is_ok() {
                draft
                    .state
                    .outline
                    .take(answer, &self.project.repository.checkout().to_string_lossy());
            }
            let saved = draft.save();
            self.project.store.persist(|| leg.settle(now(), drop)).await.and(saved)?;
            if !starts_over {
                // For the alerts that its last call has made due.
                self.purse.check(None, draft.sessions()).await;
                return outcome;
            }
            show::note(
                "Claude Code no longer has the conversation, so a new one goes on from the tasks so far.",
            );
        }
    }

    fn job(&self, conversation: &Conversation, journal: &Path, message: &str) -> Result<JobSpec> {
        let (stdin, settings) =
            (journal.with_extension("md"), journal.with_file_name("settings.json"));
        let address = HookAddress { socket: &self.socket, token: &self.token };
        let hooks = address.settings(ClientVersion::parse(&self.client.version))?;
        fs::write(&settings, hooks.to_string()).cannot("write", &settings)?;
        fs::write(&stdin, message).cannot("write", &stdin)?;
        let role = Role::Reader { schema: &answer_schema() };
        Ok(JobSpec {
            program: self.client.program.clone(),
            args: self.client.arguments(role, self.model, conversation, &settings),
            cwd: self.project.repository.checkout().to_owned(),
            env: self.environment(),
            stdin: Some(stdin),
            journal: journal.to_owned(),
            errors: Some(journal.with_extension("err")),
            goes_first: true,
        })
    }

    fn environment(&self) -> Vec<(OsString, OsString)> {
        let Project { config, repository, .. } = self.project;
        let billing = withheld_variables(&config.agent).iter().copied();
        let withheld = config.withheld_variables().chain(AMBIENT_VARIABLES).chain(billing);
        keeper::environment(vec![("PWD", repository.checkout().into())], withheld)
    }

    fn begin_leg(&self, conversation: &Conversation, journal: &Path, number: u32) -> Result<Leg> {
        let payer = Payer {
            task_id: None,
            attempt: None,
            user_id: user_name(),
            session_id: conversation.session.clone(),
            scope: Some(format!("{}/plan.{number}", conversation.session.0)),
        };
        Leg::begin(
            &self.project.store,
            &self.project.config,
            payer,
            journal,
            Phase::Plan,
            conversation,
        )
    }

    /// Returns once nothing is left of the client, and all that it said is heard.
    async fn run(
        &mut self,
        spec: JobSpec,
        leg: &Leg,
        sessions: &[SessionId],
    ) -> Result<(Heard, End)> {
        let (mut job, mut heard) = (self.keeper.spawn(spec).await?, Heard::default());
        let (purse, stall) = (&self.purse, self.project.config.agent.stall_timeout);
        let work = async {
            let end = tokio::select! {
                biased;
                () = self.signals.next() => End::Stopped(Error::failed("planning was interrupted")),
                end = heard.listen(&mut job, leg, purse, sessions, stall) => end,
            };
            job.ended().await;
            end
        };
        let end = tokio::select! {
            end = work => end,
            never = purse.guard(&self.hooks, &self.token, leg, sessions) => never,
        };
        while let Event::Line(line) = job.next().await {
            heard.hear(&line, leg);
        }
        Ok((heard, end))
    }

    /// `Ok` if the conversation may go on. A turn that ends well with no answer is sent back.
    fn judge(&self, heard: &Heard, end: End, has_answer: bool, complaint: &str) -> Result<()> {
        let cause = match (end, self.purse.refusal(), &heard.result) {
            (End::Stopped(error), ..) => return Err(error),
            // It may be the last one that is needed. If not, the cap stops the next turn.
            (_, Some(_), _) if has_answer => return Ok(()),
            (_, Some(refusal), _) => return Err(refusal.clone()),
            (_, _, Some(result)) if result.halted => {
                format!("a hook ended the conversation\n{}", result.text)
            }
            (_, _, Some(result)) if result.succeeded => return Ok(()),
            (_, _, Some(result)) => {
                format!("Claude Code reported an error: {}", head(result.text.trim(), 2000))
            }
            (End::Exited(exit), ..) => format!("Claude Code ended with {exit} and gave no result"),
            _ => "Claude Code gave no result".to_owned(),
        };
        Err(Error::failed(format!("{cause}\n{complaint}").trim_end()))
    }
}

fn has_begun(draft: &mut Draft) -> bool {
    draft.state.conversation.as_mut().is_some_and(|conversation| {
        // A command may have been killed before it noted that its client had begun.
        conversation.begun = conversation.begun || Transcripts::has_replies(&conversation.session);
        conversation.begun
    })
}

/// The conversation to go on with, saved before its client starts.
fn conversation_of(draft: &mut Draft) -> Result<Conversation> {
    let state = &mut draft.state;
    let conversation = state.conversation.get_or_insert_with(Conversation::fresh).clone();
    if !state.sessions.contains(&conversation.session) {
        state.sessions.push(conversation.session.clone());
    }
    state.clients_started += 1;
    draft.save().map(|()| conversation)
}

impl Heard {
    async fn listen(
        &mut self,
        job: &mut Job,
        leg: &Leg,
        purse: &Purse<'_>,
        sessions: &[SessionId],
        stall: Duration,
    ) -> End {
        let (mut deadline, mut next_check) =
            (Instant::now() + stall, Instant::now() + CHECK_PERIOD);
        loop {
            if next_check <= Instant::now() {
                purse.check(Some(leg), sessions).await;
                next_check = Instant::now() + CHECK_PERIOD;
            }
            // A call that is under way may end first, so that it is counted exactly.
            if purse.refusal().is_some() && leg.activity() != Activity::Calling {
                return End::Capped;
            }
            tokio::select! {
                biased;
                event = job.next() => match event {
                    Event::Exited(exit) => return End::Exited(exit),
                    Event::Line(line) => {
                        let had_result = self.result.is_some();
                        if self.hear(&line, leg) {
                            next_check = Instant::now();
                        }
                        if !had_result {
                            deadline = Instant::now() + if self.result.is_some() { LINGER } else { stall };
                        }
                    }
                },
                () = sleep_until(deadline) => return match self.result {
                    Some(_) => End::Lingered,
                    None => End::Stopped(Error::failed(format!(
                        "stalled: the planner was silent for {}", humantime::format_duration(stall)
                    ))),
                },
                () = sleep_until(next_check) => {}
            }
        }
    }

    /// Returns true if the line ended a call.
    fn hear(&mut self, line: &[u8], leg: &Leg) -> bool {
        let event = stream::parse(line);
        match stream::meaning(&event) {
            Said::Began => self.has_begun = true,
            Said::Result(result) => self.result = Some(result),
            Said::Words(_) => {
                let mut blocks = event["message"]["content"].as_array().into_iter().flatten();
                if let Some(block) = blocks.rfind(|block| block["name"] == "StructuredOutput") {
                    self.offered = Some(block["input"].clone());
                }
            }
            _ => {}
        }
        leg.hear(&event, now())
    }
}

fn now() -> Moment {
    Moment { timestamp: chrono::Utc::now(), phase: Some(Phase::Plan) }
}
