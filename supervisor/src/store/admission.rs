//! The part of a claim that chooses tasks: by slots, and by what the budgets can still promise.

use std::collections::HashMap;

use rust_decimal::Decimal;
use sentra_shared::budget::{Cap, Purse, Standing};
use sentra_shared::id::TaskKey;
use sentra_shared::money::Usd;
use sqlx::PgConnection;
use sqlx::types::{Json, Text};
use uuid::Uuid;

use super::locks::Holdings;
use super::{Dispatch, Store, Wanted};
use crate::config::agents::refusal;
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

struct Candidate {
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
    ) -> Result<Vec<Admitted>> {
        let month = now.standing.left().map(|left| Purse {
            left,
            reserved: now.reserved,
            agents_running: now.agents,
        });
        let run = wanted.allowance.map(|run| Purse {
            left: run.left,
            reserved: now.reserved_here,
            agents_running: now.agents_here,
        });
        let mut purses: Vec<_> = month.into_iter().chain(run).collect();
        let run_cap =
            wanted.allowance.filter(|run| run.left <= Usd::ZERO).map(|run| Cap::Run(run.limit));
        match now.standing.reached(Usd::ZERO).or(run_cap) {
            Some(cap) => {
                self.block_for_budget(tx, &self.ids_of(wanted.scope), &cap.explain("")).await?
            }
            None if now.has_blocked => self.release_for_budget(tx, Some(wanted)).await?,
            None => {}
        }

        let free = (i64::from(wanted.max_parallel) - now.running)
            .min(dispatch.room().map_or(i64::MAX, i64::from));
        let mut agent_room =
            if dispatch.hold.is_some() { 0 } else { wanted.agent_room.unwrap_or(u32::MAX) };
        let (mut admitted, mut agents) = (Vec::<Admitted>::new(), agent_room > 0);
        if free <= 0 {
            return Ok(admitted);
        }
        let (mut medians, mut holdings) = (HashMap::new(), Holdings::of(wanted.queues));
        if now.running > 0 {
            self.add_holdings(tx, &mut holdings).await?;
        }
        // Another round follows only when a candidate could not start, and others may take its slot.
        while let room @ 1.. = free - admitted.len() as i64 {
            let mut again = false;
            for task in self.candidates(tx, wanted, agents, room, &admitted, &holdings).await? {
                if !holdings.allow(task.queue.as_ref(), &task.locks) {
                    again = true;
                } else if let Some(name) = &task.other_agent
                    && (task.budget.is_some() || !purses.is_empty())
                    && !wanted.uncapped_agents.contains(name)
                {
                    self.block_for_budget(tx, &[task.id], &refusal(name)).await?;
                    again = true;
                } else if !task.needs_claude {
                    holdings.take(task.queue.as_ref(), &task.locks);
                    admitted.push(Admitted { id: task.id, reserved_until: None });
                } else if let Some(budget) = task.budget.filter(|budget| task.spent >= *budget) {
                    self.block_for_budget(
                        tx,
                        &[task.id],
                        &Cap::Task(budget.into()).explain(task.key.as_str()),
                    )
                    .await?;
                    again = true;
                } else if agents {
                    if task.budget.is_none()
                        && !purses.is_empty()
                        && !medians.contains_key(&task.kind)
                    {
                        medians.insert(task.kind.clone(), self.median_cost(tx, &task.kind).await?);
                    }
                    let until = task.budget.unwrap_or(
                        task.spent + medians.get(&task.kind).copied().unwrap_or_default(),
                    );
                    // Later tasks wait behind this one, or a dear task would never get its turn.
                    agents = agent_room > 0
                        && purses.iter().all(|purse| purse.admits(Usd(until - task.spent)));
                    again |= !agents;
                    if agents {
                        agent_room -= 1;
                        holdings.take(task.queue.as_ref(), &task.locks);
                        purses.iter_mut().for_each(|purse| purse.reserve(Usd(until - task.spent)));
                        admitted.push(Admitted { id: task.id, reserved_until: Some(until) });
                    }
                }
            }
            if !again {
                break;
            }
        }
        Ok(admitted)
    }

    async fn candidates(
        &self,
        tx: &mut PgConnection,
        wanted: &Wanted<'_>,
        agents: bool,
        room: i64,
        taken: &[Admitted],
        holdings: &Holdings,
    ) -> Result<Vec<Candidate>> {
        let candidates = sqlx::query_as!(
            Candidate,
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
                 AND id <> ALL ($5::text[] || ARRAY(SELECT task_id FROM task_execution
                                                    WHERE project_id = $1 AND status = 'running'))
                 AND (NOT options ? 'machine' AND resume_on IS NULL AND dependencies = '{}' OR can_run_on(t, $6))
               ORDER BY score DESC, chain_seconds DESC, position LIMIT $4"#,
            self.project.as_str(),
            &self.ids_of(wanted.scope),
            agents,
            room,
            &taken.iter().map(|task| task.id.clone()).collect::<Vec<_>>(),
            self.machine,
            &holdings.full_queues(),
            &holdings.locks,
            wanted.is_reviewed,
        );
        Ok(candidates.fetch_all(tx).await?)
    }

    /// Blocks the ready tasks that need an agent, among these or among all.
    async fn block_for_budget(
        &self,
        tx: &mut PgConnection,
        ids: &[String],
        cause: &str,
    ) -> Result<()> {
        sqlx::query!(
            "UPDATE tasks SET status = 'blocked', blocked_reason = 'budget', status_cause = $3, error = $3
             WHERE project_id = $1 AND status = 'pending' AND needs_agent(options, subtasks)
               AND ($2::text[] = '{}' OR id = ANY ($2))",
            self.project.as_str(),
            ids,
            cause,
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
