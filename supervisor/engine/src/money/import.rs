//! Reading the transcripts of past conversations into the ledger.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use sentra_agents::adapter::Transcript;
use sentra_agents::claude::Transcripts;
use sentra_agents::claude::transcript::{collect_transcripts, is_transcript, working_folder};
use sentra_agents::metering::transcript_statement;
use sentra_os::runtime::boxed;
use sentra_shared::error::{Context, Result};
use sentra_shared::id::SessionId;
use sentra_shared::ledger::Tally;
use sentra_shared::money::Usd;
use sentra_shared::prices::Prices;
use sentra_shared::text::one_line;
use sentra_shared::transcript::Reply;
use sentra_store::{Bill, Payer, Stamp, Statement};
use serde::Serialize;
use tokio::sync::mpsc::{self, Sender};

use crate::project::{Project, user_name};

/// An agent's call waits for the ledger no longer than one batch takes.
const BATCH_CALLS: usize = 2000;
const BATCH_STATEMENTS: usize = 25;

#[derive(Default)]
struct Batch {
    bills: Vec<Bill>,
    ids: HashSet<String>,
    /// Of the conversations whose last calls are in it.
    statements: Vec<(Payer, Statement)>,
}

#[derive(Debug, Default, Serialize)]
pub struct Imported {
    pub conversations: usize,
    /// Those that began outside the repository.
    pub other_conversations: usize,
    /// Files that do not say where they began, such as those that are no transcripts.
    pub unplaced_files: usize,
    pub unreadable_lines: usize,
    pub new_calls: u64,
    pub new_cost_usd: Usd,
}

/// Imports each conversation below `folder` that began in the project, or with `all` each one.
#[boxed]
pub async fn import(project: &Project, folder: &Path, all: bool) -> Result<Imported> {
    let supervised = project.store.supervised_sessions().await?;
    let (mut files, checkouts) = (Vec::new(), project.repository.checkouts().await?);
    collect_transcripts(folder, 2, &mut files);
    if folder.is_file() {
        files.push(folder.to_owned());
    }
    // A fork repeats its parent's calls, which belong to whichever is read first.
    files.sort_by_cached_key(|file| {
        (file.metadata().and_then(|found| found.created()).ok(), file.clone())
    });

    let (mut imported, mut conversations) = (Imported::default(), Vec::new());
    for file in files {
        let session =
            SessionId(one_line(&file.file_stem().unwrap_or_default().to_string_lossy(), 200));
        let is_ours = began_in(&file, &checkouts);
        if is_ours.is_none() && !(all && is_transcript(&file)) {
            imported.unplaced_files += 1;
        } else if !all && is_ours == Some(false) {
            imported.other_conversations += 1;
        } else if !supervised.contains(&session) {
            imported.conversations += 1;
            conversations.push((file, session));
        }
    }
    let ((sender, mut batches), config) = (mpsc::channel(1), Arc::clone(&project.config));
    let reading =
        tokio::task::spawn_blocking(move || read_all(conversations, &config.prices, &sender));
    while let Some(Batch { bills, statements, .. }) = batches.recv().await {
        let added = project.store.charge_all(&bills, &statements, &project.config.prices).await?;
        imported.new_calls += added.calls;
        imported.new_cost_usd += added.cost;
    }
    imported.unreadable_lines = reading.await.context("reading the transcripts")?;
    Ok(imported)
}

fn began_in(transcript: &Path, checkouts: &[PathBuf]) -> Option<bool> {
    let folder = working_folder(transcript).map(|folder| folder.canonicalize().unwrap_or(folder));
    folder.map(|folder| checkouts.iter().any(|checkout| folder.starts_with(checkout)))
}

/// Sends the conversations' calls in batches. Gives how many lines could not be read.
fn read_all(
    conversations: Vec<(PathBuf, SessionId)>,
    prices: &Prices,
    sender: &Sender<Batch>,
) -> usize {
    let (mut batch, mut unreadable, user_id) = (Batch::default(), 0, user_name());
    for (file, session_id) in conversations {
        let payer = Payer {
            task_id: None,
            attempt: None,
            user_id: user_id.clone(),
            session_id,
            scope: None,
        };
        let modified = file
            .metadata()
            .and_then(|found| found.modified())
            .map_or_else(|_| Utc::now(), DateTime::from);
        let mut transcripts = Transcripts::at(file);
        while let Some(replies) = transcripts.read() {
            let mut tally = Tally::default();
            for Reply { sighting, at, .. } in replies {
                tally.see(sighting, Stamp { timestamp: at.unwrap_or(modified), phase: None });
            }
            let calls = tally.unwritten();
            // The ledger joins a call that falls into two batches, but not one that is twice in one.
            let is_due = batch.ids.len() >= BATCH_CALLS
                || batch.statements.len() >= BATCH_STATEMENTS
                || calls.iter().any(|(call, _)| batch.ids.contains(&call.id));
            if is_due && sender.blocking_send(std::mem::take(&mut batch)).is_err() {
                return unreadable;
            }
            batch.ids.extend(calls.iter().map(|(call, _)| call.id.clone()));
            batch.bills.push(Bill::new(payer.clone(), &calls, prices));
        }
        batch
            .statements
            .extend(transcript_statement(&transcripts, &payer).map(|statement| (payer, statement)));
        unreadable += transcripts.unreadable_lines;
    }
    // If nobody takes it, the writer has an error to report.
    let _ = sender.blocking_send(batch);
    unreadable
}
