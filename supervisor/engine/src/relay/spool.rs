//! Delivering the requests that hooks left on disk when they got no answer.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use sentra_agents::session::HookCall;
use sentra_os::log::OrLog;

use super::Request;
use super::site::{Site, Sites};

const PERIOD: Duration = Duration::from_secs(1);
const BATCH: usize = 200;

/// Names that start with a dot are a hook's notes, or requests that are still being written.
fn requests(spool: &Path) -> impl Iterator<Item = PathBuf> {
    let entries = spool.read_dir().into_iter().flatten().flatten();
    entries
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
}

pub fn is_empty(spool: &Path) -> bool {
    requests(spool).next().is_none()
}

pub async fn deliver_forever(sites: Arc<Sites>, spool: PathBuf) {
    loop {
        let mut files: Vec<_> = requests(&spool).collect();
        files.sort();
        for batch in files.chunks(BATCH) {
            deliver(&sites, batch).await;
        }
        if !files.is_empty() && is_empty(&spool) {
            // With its notes gone, a hook warns again in the next outage.
            let notes = spool.read_dir().into_iter().flatten().flatten();
            notes
                .filter(|note| note.file_name().as_encoded_bytes().starts_with(b".warned"))
                .for_each(|note| drop(fs::remove_file(note.path())));
        }
        tokio::time::sleep(PERIOD).await;
    }
}

/// A file goes only once its event and its conversation's calls are in Postgres.
async fn deliver(sites: &Sites, files: &[PathBuf]) {
    let (mut taken, mut touched) = (Vec::new(), Vec::<Arc<Site>>::new());
    for file in files {
        let text = fs::read_to_string(file).unwrap_or_default();
        if let Some(request) = HookCall::parse(&text).and_then(Request::of) {
            let Ok(site) = sites.find(&request.caller.folder).await else { continue };
            site.iter().for_each(|site| site.catch_up(&request));
            touched
                .extend(site.filter(|site| !touched.iter().any(|other| Arc::ptr_eq(site, other))));
        }
        taken.push(file);
    }
    for site in touched {
        if site
            .project
            .store
            .persist(|| site.write_all())
            .await
            .or_log("deliver the spool")
            .is_none()
        {
            return;
        }
    }
    taken.into_iter().for_each(|file| drop(fs::remove_file(file)));
}
