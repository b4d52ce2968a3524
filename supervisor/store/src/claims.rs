//! Taking tasks to work on.

use std::time::Duration;

use sentra_input::config::scheduling::Queue;
use sentra_os::runtime::boxed;
use sentra_shared::admission::Allowance;
use sentra_shared::budget::Standing;
use sentra_shared::id::{AttemptId, TaskKey};
use sentra_shared::money::Usd;
use serde::Deserialize;
use serde_json::value::RawValue;
use sqlx::types::Json;
use uuid::Uuid;

use super::admission::{Admitted, Choice};
use super::unreadable::Unreadable;
use super::{Attempt, Dispatch, Locked, Message, Outcome, Store, Task};
use crate::error::Result;

/// What a supervisor can take on.
pub struct Wanted<'a> {
    pub supervisor: Uuid,
    pub max_parallel: u32,
    pub lease: Duration,
    /// Empty for any task.
    pub scope: &'a [TaskKey],
    /// How many more attempts this supervisor has files for. `None` for any number.
    pub task_room: Option<u32>,
    /// How many more agents may start. `None` for any number.
    pub agent_room: Option<u32>,
    pub watch: bool,
    pub queues: &'a [Queue],
    pub worktrees: &'a str,
    pub checkout: &'a str,
    /// Claude Code reviews the work of every agent.
    pub is_reviewed: bool,
    /// The other agents that may work under a budget.
    pub uncapped_agents: &'a [String],
    pub allowance: Option<Allowance>,
}

/// A task, with the lease on its next attempt.
#[derive(Debug, Deserialize)]
pub struct Claim {
    pub attempt: AttemptId,
    pub task: Task,
    pub dependencies: Vec<Dependency>,
    /// The last attempt that ended for good, as against one that a later one went on from.
    pub last_ended: Option<Attempt>,
    /// The last interrupted attempt since then whose work was saved.
    pub last_saved: Option<Attempt>,
    /// How many attempts in a row were interrupted just before this one.
    pub interruptions: u32,
    pub messages: Vec<Message>,
    spent: Usd,
}

/// A completed task whose work another starts from.
#[derive(Debug, Deserialize)]
pub struct Dependency {
    pub key: TaskKey,
    pub title: String,
    pub branch: Option<String>,
    pub outcome: Outcome,
    /// It changed nothing and started from no other task, so its commit need not be had.
    pub is_only_the_base: bool,
}

/// What may still happen without anybody's help.
#[derive(Debug, Default)]
pub struct Outlook {
    pub standing: Standing,
    pub dispatch: Dispatch,
    pub ready: bool,
    /// Some supervisor, this one or another, has an attempt running.
    pub running: bool,
    pub next_due: Option<Duration>,
    /// The tasks that have just failed in place of starting.
    pub unreadable: Vec<Unreadable>,
    /// Why this run's own budget leaves tasks to other runs. Those do not count as `ready`.
    pub left_to_others: Option<String>,
}

impl Store {
    /// Starts an attempt for as many ready tasks as there are free slots, in one transaction.
    #[boxed]
    pub async fn claim(&self, wanted: &Wanted<'_>) -> Result<(Vec<Claim>, Outlook)> {
        self.ends.let_pass().await;
        let Locked { mut tx, paused, .. } = self.lock_to_schedule(None).await?;
        let (project, scope) = (self.project.as_str(), self.ids_of(wanted.scope));
        let has_spread = self.do_chores(&mut tx, paused).await?;
        let dispatch = self.dispatch_in(&mut *tx).await?;
        let commitments = self.commitments_in(&mut *tx, wanted.supervisor).await?;
        let Choice { admitted, agents, left_to_others } =
            self.admit(&mut tx, wanted, &commitments, &dispatch).await?;
        let (claims, unreadable) = self.start(&mut tx, wanted, &admitted).await?;
        self.fail_unreadable(&mut tx, &unreadable).await?;
        if let Some(probe) = claims.first().filter(|_| dispatch.breaker_until.is_some()) {
            self.name_probe(&mut tx, probe.attempt).await?;
        }
        let left = sqlx::query!(
            r#"SELECT EXISTS (SELECT FROM tasks t
                              WHERE project_id = $1 AND ($2::text[] = '{}' OR id = ANY ($2))
                                AND ($3 OR NOT needs_claude(options, subtasks, $6)) AND status = 'pending'
                                AND is_for_agents(options, subtasks, $7)
                                -- What a live machine is about to take may free more for this one.
                                AND (can_run_on(t, $4) OR EXISTS (
                                    SELECT FROM machines m
                                    WHERE m.project_id = $1 AND name <> $4 AND alive_until > now()
                                      AND NOT draining AND NOT hold_needs_person AND can_run_on(t, name)))
                      ) AS "ready!",
                      EXISTS (SELECT FROM task_execution
                              WHERE project_id = $1 AND status = 'running'
                                AND ($2::text[] = '{}' OR task_id = ANY ($2))) AS "running!",
                      extract(epoch FROM least(
                          (SELECT min(not_before) FROM tasks
                           WHERE project_id = $1 AND status = 'scheduled'
                             AND ($2::text[] = '{}' OR id = ANY ($2)) AND ($3 OR NOT needs_claude(options, subtasks, $6))
                             -- Any run waits out a retry, and only a watching one waits for a start time.
                             AND ($5 OR started_at IS NOT NULL)),
                          (SELECT min(next_at) FROM schedules WHERE project_id = $1 AND $5 AND next_at > scheduling_time())
                      ) - scheduling_time())::float8 AS next_due"#,
            project,
            &scope,
            wanted.watch || !dispatch.hold.as_ref().is_some_and(|hold| hold.needs_person),
            self.machine,
            wanted.watch,
            wanted.is_reviewed,
            agents.as_deref(),
        )
        .fetch_one(&mut *tx)
        .await?;
        tx.commit().await?;
        let next_due =
            left.next_due.map(|seconds| Duration::try_from_secs_f64(seconds).unwrap_or_default());
        let outlook = Outlook {
            standing: commitments.standing,
            dispatch,
            ready: left.ready || has_spread || !unreadable.is_empty(),
            running: left.running,
            next_due,
            unreadable,
            left_to_others,
        };
        Ok((claims, outlook))
    }

    /// Does all that decides what is ready, and in which order. True if that made or ended tasks.
    async fn do_chores(&self, tx: &mut sqlx::PgConnection, paused: bool) -> Result<bool> {
        let mut has_changed = false;
        loop {
            let due = sqlx::query!(
                r#"SELECT schedules AS "schedules!", parents AS "parents!", reactions AS "reactions!", ranks AS "ranks!"
                   FROM catch_up($1)"#,
                self.project.as_str(),
            );
            let due = due.fetch_one(&mut *tx).await?;
            let changes = [
                due.schedules && !paused && self.fire_schedules(tx).await?,
                due.parents && self.complete_parents(tx).await?,
                due.parents && !paused && self.spread_over_machines(tx).await?,
                due.reactions && self.react(tx).await?,
            ];
            if !changes.contains(&true) {
                if due.ranks {
                    self.rank(tx).await?;
                }
                return Ok(has_changed);
            }
            has_changed = true;
            self.announce(tx, super::Wakeup::Work).await?;
        }
    }

    async fn start(
        &self,
        tx: &mut sqlx::PgConnection,
        wanted: &Wanted<'_>,
        admitted: &[Admitted],
    ) -> Result<(Vec<Claim>, Vec<Unreadable>)> {
        if admitted.is_empty() {
            return Ok(Default::default());
        }
        let claims = sqlx::query_scalar!(
            r#"WITH started AS (
                   UPDATE tasks
                   SET status = 'running', attempts = attempts + 1,
                       status_cause = 'attempt ' || attempts + 1,
                       started_at = coalesce(started_at, clock_timestamp())
                   WHERE id = ANY ($1)
                   RETURNING *
               ), leased AS (
                   INSERT INTO task_execution
                       (task_id, project_id, attempt, machine, supervisor, worktree_path,
                        lease_expires_at, reserved_until, locks)
                   SELECT id, project_id, attempts, $3, $4,
                          CASE WHEN options->'worktree' = 'false' THEN $7 ELSE $5 || '/' || key END,
                          clock_timestamp() + make_interval(secs => $6), ($2::numeric[])[array_position($1, id)],
                          locks_of(options, $3)
                   FROM started
                   RETURNING id, task_id
               )
               SELECT json_build_object(
                   'attempt', leased.id,
                   'task', to_json(t),
                   'dependencies', CASE WHEN t.dependencies = '{}' THEN '{}' ELSE ARRAY(
                       SELECT json_build_object(
                           'key', key, 'title', title, 'branch', branch, 'outcome', outcome,
                           'is_only_the_base', dependencies = '{}' AND outcome->'no_changes' = 'true')
                       FROM sources_of(t.dependencies) ORDER BY position) END,
                   'spent', coalesce((SELECT spent FROM task_spend WHERE task_id = t.id), 0)::text,
                   'last_ended', to_json(ended),
                   'last_saved', (SELECT to_json(e) FROM task_execution e
                                  WHERE task_id = t.id AND attempt > coalesce(ended.attempt, 0) AND metadata ? 'ref'
                                  ORDER BY attempt DESC LIMIT 1),
                   'interruptions', t.attempts - 1 - coalesce(ended.attempt, 0),
                   'messages', ARRAY(SELECT to_json(m) FROM task_messages m WHERE task_id = t.id ORDER BY id)
               ) AS "claim!: Json<Box<RawValue>>"
               FROM started t
               JOIN leased ON leased.task_id = t.id
               LEFT JOIN LATERAL (SELECT * FROM task_execution
                                  WHERE task_id = t.id AND status <> 'interrupted'
                                  ORDER BY attempt DESC LIMIT 1) ended ON true
               ORDER BY array_position($1, t.id)"#,
            &admitted.iter().map(|task| task.id.clone()).collect::<Vec<_>>(),
            admitted.iter().map(|task| task.reserved_until).collect::<Vec<_>>() as _,
            self.machine,
            wanted.supervisor,
            wanted.worktrees,
            wanted.lease.as_secs_f64(),
            wanted.checkout,
        )
        .fetch_all(tx)
        .await?;
        let (mut started, mut unreadable) = (Vec::new(), Vec::new());
        for Json(row) in claims {
            match Claim::deserialize(&*row) {
                Ok(claim) if claim.task.damage.is_empty() => {
                    started.push(Claim { task: claim.task.costing(claim.spent), ..claim })
                }
                read => unreadable.push(Unreadable::of(&row, read.err())?),
            }
        }
        Ok((started, unreadable))
    }
}
