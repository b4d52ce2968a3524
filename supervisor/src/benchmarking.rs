//! What `benches/` measures of the store alone, with no git and no process. It works on the project here.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sentra_engine::project::Project;
use sentra_input::tasks::TaskFile;
use sentra_os::runtime::{block_on, on_a_worker};
use sentra_shared::error::{Context, Result};
use sentra_shared::id::{AttemptId, ObjectId};
use sentra_shared::state::Phase;
use sentra_store::{Claim, End, Next, Outcome, Wanted};
use serde_json::json;
use tokio::sync::Notify;
use tokio::task::JoinSet;
use uuid::Uuid;

const SUPERVISOR: Uuid = Uuid::max();

/// Claims and completes every ready task, on the config's number of slots. Gives how many a second.
pub fn drain() -> Result<f64> {
    block_on(on_a_worker(async {
        let project = Arc::new(Project::here().await?);
        let (began, mut attempts, mut done) = (Instant::now(), JoinSet::new(), 0_u32);
        loop {
            for claim in claim(&project).await? {
                let project = Arc::clone(&project);
                attempts.spawn(async move { complete(&project, claim.attempt).await });
            }
            let Some(first) = attempts.join_next().await else { break };
            for ended in
                std::iter::once(first).chain(std::iter::from_fn(|| attempts.try_join_next()))
            {
                ended.context("an attempt")??;
                done += 1;
            }
        }
        Ok(f64::from(done) / began.elapsed().as_secs_f64())
    }))
}

/// The time from the start of each add until a scheduler that was waiting has claimed the task.
pub fn add_to_claim(rounds: u32) -> Result<Vec<Duration>> {
    block_on(on_a_worker(async move {
        let (project, woken, mut times) =
            (Project::here().await?, Arc::new(Notify::new()), Vec::new());
        let (store, wake) = (project.store.clone(), Arc::clone(&woken));
        tokio::spawn(async move { store.listen(|_| wake.notify_one()).await });
        for round in 0..rounds {
            // The wake-ups of the round before would start a claim too early.
            while tokio::time::timeout(Duration::from_millis(10), woken.notified()).await.is_ok() {}
            let fields =
                vec![("title", vec![format!("Round {round}")]), ("run", vec!["true".to_owned()])];
            let (file, began) = (TaskFile::from_fields(fields, &project.config)?, Instant::now());
            let claimed = async {
                loop {
                    woken.notified().await;
                    if let Some(claim) = claim(&project).await?.pop() {
                        return Ok((claim.attempt, began.elapsed()));
                    }
                }
            };
            let (_, (attempt, took)) =
                tokio::try_join!(project.store.submit(file, "HEAD"), claimed)?;
            times.push(took);
            complete(&project, attempt).await?;
        }
        Ok(times)
    }))
}

async fn claim(Project { store, config, .. }: &Project) -> Result<Vec<Claim>> {
    let wanted = Wanted {
        supervisor: SUPERVISOR,
        max_parallel: config.max_parallel,
        lease: config.cluster.lease,
        scope: &[],
        task_room: None,
        agent_room: None,
        watch: false,
        queues: &config.scheduling.queues,
        worktrees: "/nowhere",
        checkout: "/nowhere",
        is_reviewed: false,
        uncapped_agents: &[],
        allowance: None,
    };
    Ok(store.claim(&wanted).await?.0)
}

async fn complete(Project { store, config, .. }: &Project, attempt: AttemptId) -> Result<()> {
    let outcome = Outcome {
        commit: ObjectId("0".repeat(40)),
        verified_by: None,
        reviewed: false,
        no_changes: false,
        files_changed: 1,
        summary: String::new(),
        warnings: Vec::new(),
        pull_warnings: Vec::new(),
        merged: None,
        degraded: false,
        in_checkout: false,
        told: None,
    };
    let end = End {
        next: Next::Completed(outcome),
        cap: None,
        cause: "unverified".to_owned(),
        phase: Phase::Code,
        metadata: json!({ "filesChanged": 1 }),
        breaker: config.breaker,
        is_shared: false,
    };
    Ok(store.finish(SUPERVISOR, attempt, &end).await.map(drop)?)
}
