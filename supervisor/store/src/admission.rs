//! The part of a claim that chooses tasks. It loads what `Admission` judges by, and acts on the verdicts.

use std::collections::HashMap;

use rust_decimal::Decimal;
use sentra_input::config::agents::refusal;
use sentra_shared::admission::{Admission, Candidate, LeftToOthers, Limits, Reserved, Verdict};
use sentra_shared::budget::{Cap, Standing};
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sqlx::PgConnection;
use sqlx::types::{Json, Text};
use uuid::Uuid;

use super::{Dispatch, Store, Wanted};
use crate::error::Result;

/// A reservation is the median of this many of the latest completed tasks of a type.
const MEDIAN_OF: i64 = 1000;

/// The project's money, and what running attempts have reserved of it.
pub struct Commitments {
    pub standing: Standing,
    pub reserved: Usd,
    running: i64,
    has_blocked: bool,
    agents: usize,
    reserved_here: Usd,
    agents_here: usize,
}

/// A task to start. An agent's has a reservation: the level of its spending that is promised.
pub(super) struct Admitted {
    pub id: String,
    pub reserved_until: Option<Decimal>,
}

/// What a claim has chosen.
pub(super) struct Choice {
    pub admitted: Vec<Admitted>,
    /// The only agents that this run may start. `None` for any.
    pub agents: Option<Vec<String>>,
    /// Why it leaves ready tasks to other runs, if it does.
    pub left_to_others: Option<String>,
}

struct ReadyRow {
    id: String,
    key: Text<TaskKey>,
    kind: String,
    needs_claude: bool,
    other_agent: Option<String>,
    budget: Option<Decimal>,
    spent: Decimal,
    queue: Option<String>,
    locks: Vec<String>,
}

fn limits(wanted: &Wanted<'_>, now: &Commitments, dispatch: &Dispatch) -> Limits {
    let queues =
        wanted.queues.iter().filter_map(|queue| Some((queue.name.clone(), queue.capacity?)));
    Limits {
        max_parallel: wanted.max_parallel,
        running: now.running.try_into().unwrap_or(u32::MAX),
        task_room: dispatch.room().into_iter().chain(wanted.task_room).min(),
        agent_room: wanted.agent_room,
        agents_are_held: dispatch.hold.is_some(),
        queues: queues.collect(),
        standing: now.standing.clone(),
        allowance: wanted.allowance,
        has_other_runs: false,
        reserved_in_project: Reserved { amount: now.reserved, agents: now.agents },
        reserved_in_run: Reserved { amount: now.reserved_here, agents: now.agents_here },
        uncapped_agents: wanted.uncapped_agents.to_vec(),
    }
}

impl Store {
    pub async fn commitments(&self) -> Result<Commitments> {
        self.commitments_in(self.pool(), Uuid::nil()).await
    }

    pub(super) async fn commitments_in(
        &self,
        tx: impl sqlx::PgExecutor<'_>,
        supervisor: Uuid,
    ) -> Result<Commitments> {
        let row = sqlx::query!(
            r#"SELECT budget_standing($1) AS "standing!: Json<Standing>", count(*) AS "running!",
                      EXISTS (SELECT FROM tasks WHERE project_id = $1 AND blocked_reason = 'budget') AS "has_blocked!",
                      count(open) AS "agents!", coalesce(sum(open), 0) AS "reserved!",
                      count(open) FILTER (WHERE here) AS "agents_here!",
                      coalesce(sum(open) FILTER (WHERE here), 0) AS "reserved_here!"
               FROM (SELECT supervisor = $2 AS here, reserved_until - least(reserved_until,
                            coalesce((SELECT spent FROM task_spend WHERE task_id = e.task_id), 0)) AS open
                     FROM task_execution e WHERE project_id = $1 AND status = 'running') attempts"#,
            self.project.as_str(),
            supervisor,
        );
        let row = row.fetch_one(tx).await?;
        Ok(Commitments {
            standing: row.standing.0,
            reserved: row.reserved.into(),
            running: row.running,
            has_blocked: row.has_blocked,
            agents: row.agents as usize,
            reserved_here: row.reserved_here.into(),
            agents_here: row.agents_here as usize,
        })
    }

    /// Chooses the tasks to start, and blocks those that there is no money for.
    pub(super) async fn admit(
        &self,
        tx: &mut PgConnection,
        wanted: &Wanted<'_>,
        now: &Commitments,
        dispatch: &Dispatch,
    ) -> Result<Choice> {
        let has_other_runs =
            wanted.allowance.is_some() && self.has_other_runs(tx, wanted.supervisor).await?;
        let limits = Limits { has_other_runs, ..limits(wanted, now, dispatch) };
        let left = limits.left_to_others();
        let agents = left.map(|left| match left {
            LeftToOthers::Agents(_) => Vec::new(),
            LeftToOthers::UnknownCosts => [wanted.uncapped_agents, &["claude".to_owned()]].concat(),
        });
        match limits.reached_cap() {
            Some(_) if left.is_some() => {}
            Some(cap) => {
                self.block_for_budget(tx, &self.ids_of(wanted.scope), Some(cap), &cap.explain(""))
                    .await?
            }
            None if now.has_blocked => self.release_for_budget(tx, Some(wanted)).await?,
            None => {}
        }
        let mut admission = Admission::new(limits);
        if admission.free_slots() > 0 && now.running > 0 {
            self.add_holdings(tx, &mut admission).await?;
        }
        let (mut admitted, mut medians) = (Vec::new(), HashMap::new());
        // Another round follows only when a candidate could not start, and others may take its slot.
        while admission.free_slots() > 0 {
            let rows =
                self.ready_tasks(tx, wanted, &admission, &admitted, agents.as_deref()).await?;
            let if_all_start = admitted.len() + rows.len();
            for row in rows {
                let task = Candidate {
                    needs_claude: row.needs_claude,
                    other_agent: row.other_agent,
                    budget: row.budget.map(Usd),
                    spent: Usd(row.spent),
                    queue: row.queue,
                    locks: row.locks,
                };
                if admission.needs_usual_cost(&task) && !medians.contains_key(&row.kind) {
                    medians.insert(row.kind.clone(), Usd(self.median_cost(tx, &row.kind).await?));
                }
                match admission.judge(&task, medians.get(&row.kind).copied().unwrap_or_default()) {
                    Verdict::Start { reserved_until } => admitted.push(Admitted {
                        id: row.id,
                        reserved_until: reserved_until.map(|until| until.0),
                    }),
                    Verdict::Wait => {}
                    Verdict::Capped(cap) => {
                        self.block_for_budget(
                            tx,
                            &[row.id],
                            Some(cap),
                            &cap.explain(row.key.as_str()),
                        )
                        .await?
                    }
                    Verdict::UnknownCost(agent) => {
                        self.block_for_budget(tx, &[row.id], None, &refusal(&agent)).await?
                    }
                }
            }
            if admitted.len() == if_all_start {
                break;
            }
        }
        let mut left_to_others = None;
        if let Some((left, agents)) = left.zip(agents.as_deref()) {
            left_to_others =
                self.agent_left_out(tx, wanted, agents).await?.map(|agent| match left {
                    LeftToOthers::Agents(cap) => cap.explain(""),
                    LeftToOthers::UnknownCosts => refusal(&agent),
                });
        }
        Ok(Choice { admitted, agents, left_to_others })
    }

    async fn has_other_runs(&self, tx: &mut PgConnection, run: Uuid) -> Result<bool> {
        let found = sqlx::query_scalar!(
            r#"SELECT EXISTS (SELECT FROM runs WHERE project_id = $1 AND id <> $2
                                AND ended_at IS NULL AND alive_until > clock_timestamp()) AS "found!""#,
            self.project.as_str(),
            run,
        );
        Ok(found.fetch_one(tx).await?)
    }

    /// The agent of some ready task that is not for these `agents`.
    async fn agent_left_out(
        &self,
        tx: &mut PgConnection,
        wanted: &Wanted<'_>,
        agents: &[String],
    ) -> Result<Option<String>> {
        let agent = sqlx::query_scalar!(
            r#"SELECT coalesce(options->>'agent', 'claude') AS "agent!" FROM tasks
               WHERE project_id = $1 AND status = 'pending' AND ($2::text[] = '{}' OR id = ANY ($2))
                 AND NOT is_for_agents(options, subtasks, $3) LIMIT 1"#,
            self.project.as_str(),
            &self.ids_of(wanted.scope),
            agents,
        );
        Ok(agent.fetch_optional(tx).await?)
    }

    /// The best of them, one for each free slot, less those that `admission` would make wait.
    async fn ready_tasks(
        &self,
        tx: &mut PgConnection,
        wanted: &Wanted<'_>,
        admission: &Admission,
        taken: &[Admitted],
        agents: Option<&[String]>,
    ) -> Result<Vec<ReadyRow>> {
        let candidates = sqlx::query_as!(
            ReadyRow,
            r#"SELECT id, key AS "key: _", type AS kind, needs_claude(options, subtasks, $9) AS "needs_claude!",
                      other_agent(options, subtasks),
                      (options->>'budget_usd')::numeric AS budget,
                      coalesce((SELECT spent FROM task_spend WHERE task_id = t.id), 0) AS "spent!",
                      options->>'queue' AS queue, locks_of(options, $6) AS "locks!"
               FROM tasks t
               WHERE project_id = $1 AND status = 'pending' AND subtasks = '{}'
                 AND coalesce(options->>'queue', '') <> ALL ($7)
                 AND ($8::text[] = '{}' OR NOT locks_of(options, $6) && $8)
                 AND ($2::text[] = '{}' OR id = ANY ($2)) AND ($3 OR NOT needs_claude(options, subtasks, $9))
                 AND is_for_agents(options, subtasks, $10)
                 AND id <> ALL ($5::text[] || ARRAY(SELECT task_id FROM task_execution
                                                    WHERE project_id = $1 AND status = 'running'))
                 AND (NOT options ? 'machine' AND resume_on IS NULL AND dependencies = '{}' OR can_run_on(t, $6))
               ORDER BY score DESC, chain_seconds DESC, position LIMIT $4"#,
            self.project.as_str(),
            &self.ids_of(wanted.scope),
            admission.takes_agents(),
            i64::from(admission.free_slots()),
            &taken.iter().map(|task| task.id.clone()).collect::<Vec<_>>(),
            self.machine,
            &admission.full_queues(),
            admission.held_locks(),
            wanted.is_reviewed,
            agents,
        );
        Ok(candidates.fetch_all(tx).await?)
    }

    /// Blocks the ready tasks that need an agent, among these or among all.
    async fn block_for_budget(
        &self,
        tx: &mut PgConnection,
        ids: &[String],
        cap: Option<Cap>,
        cause: &str,
    ) -> Result<()> {
        sqlx::query!(
            "UPDATE tasks SET status = 'blocked', blocked_reason = 'budget', reached_cap = $4, status_cause = $3, error = $3
             WHERE project_id = $1 AND status = 'pending' AND needs_agent(options, subtasks)
               AND ($2::text[] = '{}' OR id = ANY ($2))",
            self.project.as_str(),
            ids,
            cause,
            cap.map(|cap| <&str>::from(cap.kind())),
        )
        .execute(tx)
        .await?;
        Ok(())
    }

    async fn median_cost(&self, tx: &mut PgConnection, kind: &str) -> Result<Decimal> {
        let costs = sqlx::query_scalar!(
            r#"SELECT coalesce((SELECT spent FROM task_spend WHERE task_id = t.id), 0) AS "spent!" FROM tasks t
               WHERE project_id = $1 AND type = $2 AND status = 'completed' AND (options ? 'run') = false
                 AND attempts > 0 AND needs_claude(options, subtasks, false)
               ORDER BY completed_at DESC LIMIT $3"#,
            self.project.as_str(),
            kind,
            MEDIAN_OF,
        );
        Ok(sentra_shared::forecast::median(costs.fetch_all(tx).await?).unwrap_or_default())
    }
}
