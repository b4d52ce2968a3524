//! One turn of the planner's conversation, which the session driver runs under a keeper of its own.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use sentra_agents::adapter::{Adapter, Placement, Role, Turn};
use sentra_agents::metering::Wallet;
use sentra_agents::session::{self, Driver, End, Halt, HookServer, Session, Update};
use sentra_git::AMBIENT_VARIABLES;
use sentra_os::keeper::{self, Exit, Keeper};
use sentra_os::log::OrLog;
use sentra_os::runtime::Signals;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::money::Usd;
use sentra_shared::session::{Conversation, Expiry, Report};
use sentra_shared::state::Phase;
use sentra_shared::text::head;
use sentra_store::Payer;
use tokio::net::UnixListener;
use tokio::sync::watch;

use super::Order;
use super::caps::Caps;
use super::draft::Draft;
use super::outline::{Outline, answer_schema};
use crate::project::{Project, user_name};

pub struct Planner<'a> {
    project: &'a Project,
    client: &'a dyn Adapter,
    order: &'a Order,
    keeper: Keeper,
    signals: Signals,
    caps: Arc<Caps>,
    hooks: HookServer,
    socket: PathBuf,
}

impl<'a> Planner<'a> {
    pub async fn start(
        project: &'a Project,
        client: &'a dyn Adapter,
        order: &'a Order,
        draft: &Draft,
    ) -> Result<Self> {
        let signals = Signals::catch()?;
        // Named after the draft, whose lock proves that a socket of this name is a dead planner's.
        let name = draft.folder.file_name().unwrap_or_default().to_string_lossy();
        let socket = project.home.sockets()?.join(format!("p{name:.12}"));
        let (account, phase) =
            (Wallet::new(order.budget).open(None, Usd::ZERO), watch::channel(Phase::Plan).1);
        let driver = Driver::new(
            project.store.clone(),
            Arc::clone(&project.config),
            account,
            socket.clone(),
            phase,
        );
        let caps = Arc::new(Caps::new(project, driver, order.console.clone()).await?);
        let keeper = Keeper::start(&draft.folder).await?;
        let _ = fs::remove_file(&socket);
        let hooks = HookServer::new(UnixListener::bind(&socket).cannot("listen on", &socket)?);
        Ok(Self { project, client, order, keeper, signals, caps, hooks, socket })
    }

    pub async fn finish(self) {
        self.keeper.finish().await;
        fs::remove_file(&self.socket).or_log("remove the planner's socket");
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
            let conversation =
                session::conversation(self.client, draft.state.conversation.as_ref());
            let text = match conversation.begun {
                true => message.to_owned(),
                false => opening(&draft.state.outline).await?,
            };
            self.caps.check().await;
            self.caps.refusal().map_or(Ok(()), Err)?;
            self.order.console.say(news);
            let mut session = self.start_client(draft, &conversation, &text).await?;
            let ended = self.follow(&mut session).await;

            let (mut report, conversation) = session.finish().await;
            let starts_over = report.refuses_conversation && std::mem::take(&mut may_start_over);
            draft.state.conversation = (!starts_over).then_some(conversation);
            let answer = report.result.as_mut().and_then(|result| result.structured.take());
            let answer = answer.or(report.last_answer.take());
            let judged = ended.and_then(|exit| self.judge(&report, exit, answer.is_some()));
            if answer.is_some() || judged.is_ok() {
                let checkout = self.project.repository.checkout();
                draft.state.outline.take(answer, &checkout.to_string_lossy());
            }
            let saved = draft.save();
            session.reconcile().await.and(saved)?;
            if !starts_over {
                // For the alerts that its last call has made due.
                self.caps.check().await;
                return judged;
            }
            self.order.console.say(
                "Claude Code no longer has the conversation, so a new one goes on from the tasks so far.",
            );
        }
    }

    /// The conversation is saved before its client starts.
    async fn start_client(
        &self,
        draft: &mut Draft,
        conversation: &Conversation,
        message: &str,
    ) -> Result<Session> {
        let Project { store, config, repository, .. } = self.project;
        let (driver, id) = (&self.caps.driver, &conversation.session);
        let earlier = store.persist(|| store.spent_in(std::slice::from_ref(id))).await?;
        driver.account.start_from(earlier.cost);
        draft.state.conversation = Some(conversation.clone());
        if !draft.state.sessions.contains(id) {
            draft.state.sessions.push(id.clone());
        }
        draft.state.clients_started += 1;
        draft.save()?;

        let (number, checkout) = (draft.state.clients_started, repository.checkout());
        let withheld = config.withheld_variables().chain(AMBIENT_VARIABLES);
        let place = Placement {
            cwd: checkout.to_owned(),
            env: keeper::environment(vec![("PWD", checkout.into())], withheld),
            journal: draft.folder.join(format!("{number:02}-planner.log")),
        };
        let scope = format!("{}/plan.{number}", id.0);
        store.once(store.note_planning(&scope)).await?;
        let payer = Payer {
            task_id: None,
            attempt: None,
            user_id: user_name(),
            session_id: id.clone(),
            scope: Some(scope),
        };
        let turn = Turn {
            role: Role::Reader { schema: &answer_schema() },
            config: &config.agent,
            model: self.order.model.as_deref().or(config.agent.model.as_deref()),
            conversation,
            message,
            skill: None,
        };
        driver.start(self.client, turn, payer, place, |spec| self.keeper.spawn(spec)).await
    }

    /// Returns once nothing is left of the client, with its exit if it ended by itself.
    async fn follow(&mut self, session: &mut Session) -> Result<Option<Exit>> {
        let (caps, stall) = (&self.caps, self.project.config.agent.stall_timeout);
        let mut refusal = caps.refusal.subscribe();
        let work = async {
            let ended = loop {
                // A call that is under way may end first, so that it is counted exactly.
                if caps.refusal().is_some() && !session.is_calling() {
                    break Ok(None);
                }
                let update = tokio::select! {
                    biased;
                    () = self.signals.next() => break Err(Error::failed("planning was interrupted")),
                    update = session.next() => update,
                    _ = refusal.changed() => continue,
                };
                break match update {
                    Update::Line { .. } => continue,
                    Update::Ended(End::Exited(exit)) => Ok(Some(exit)),
                    Update::Ended(End::Expired(Expiry::Lingered)) => Ok(None),
                    Update::Ended(End::Expired(Expiry::Capped(cap))) => {
                        caps.reach(cap);
                        Ok(None)
                    }
                    Update::Ended(End::Expired(Expiry::Unmetered)) => {
                        caps.halt(Halt::Unmetered);
                        Ok(None)
                    }
                    Update::Ended(End::Expired(Expiry::Stalled)) => Err(Error::failed(format!(
                        "stalled: the planner was silent for {}",
                        humantime::format_duration(stall)
                    ))),
                };
            };
            session.stop().await;
            ended
        };
        tokio::select! {
            ended = work => ended,
            never = self.hooks.serve(caps) => never,
            never = caps.keep_checking() => never,
        }
    }

    /// `Ok` if the conversation may go on. A turn that ends well with no answer is sent back.
    fn judge(&self, report: &Report, exit: Option<Exit>, has_answer: bool) -> Result<()> {
        let cause = match (self.caps.refusal(), &report.result, exit) {
            // It may be the last one that is needed. If not, the cap stops the next turn.
            (Some(_), ..) if has_answer => return Ok(()),
            (Some(refusal), ..) => return Err(refusal),
            (_, Some(result), _) if result.halted => {
                format!("a hook ended the conversation\n{}", result.text)
            }
            (_, Some(result), _) if result.succeeded => return Ok(()),
            (_, Some(result), _) => {
                format!("Claude Code reported an error: {}", head(result.text.trim(), 2000))
            }
            (.., Some(exit)) => format!("Claude Code ended with {exit} and gave no result"),
            _ => "Claude Code gave no result".to_owned(),
        };
        Err(Error::failed(format!("{cause}\n{}", report.stderr).trim_end()))
    }
}
