//! Batches of records that wait on disk while Postgres is away.

use std::fs;
use std::path::PathBuf;
use std::time::SystemTime;

use sentra_os::home::Home;
use sentra_os::log::{OrLog, if_present};
use sentra_shared::error::{Context, Error, Kind, Result};
use sentra_store::{Sealed, Store};

use crate::console::Console;

/// Past this many batches, new ones are dropped. The journals still have the whole of each stream.
const MOST_BATCHES: usize = 20_000;

pub struct Spool {
    home: Home,
    folder: PathBuf,
    console: Console,
}

impl Spool {
    pub fn new(home: &Home, store: &Store, console: Console) -> Self {
        Self {
            console,
            home: home.clone(),
            folder: home.relay().folder.join("records").join(store.project().as_str()),
        }
    }

    fn files(&self) -> Vec<PathBuf> {
        let files =
            self.folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        let mut files: Vec<_> = files
            .filter(|file| file.extension().is_some_and(|extension| extension == "json"))
            .collect();
        files.sort();
        files
    }

    pub fn keep(&self, batch: &Sealed) -> Result<()> {
        if self.files().len() >= MOST_BATCHES {
            return Err(Error::failed(format!("{} is full", self.folder.display())));
        }
        let micros = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_micros();
        let draft = self.home.folder(&self.folder)?.join(format!("{micros:020}-{}", batch.id));
        let write = || {
            fs::write(&draft, serde_json::to_vec(batch)?)?;
            fs::rename(&draft, draft.with_extension("json"))
        };
        write().cannot("write", &draft)
    }

    /// Writes the batches, oldest first. False if Postgres is still away.
    pub async fn deliver(&self, store: &Store) -> bool {
        for file in self.files() {
            // Another process may be delivering it too, which its id makes harmless.
            if let Some(batch) = if_present(fs::read(&file))
                .or_log("read spooled records")
                .flatten()
                .and_then(|bytes| {
                    serde_json::from_slice::<Sealed>(&bytes).or_log("decode spooled records")
                })
            {
                match store.within(batch.time_limit(), store.record(&batch)).await {
                    Err(error) if error.kind == Kind::Unreachable => return false,
                    Err(error) => {
                        self.console.say(&format!("warning: some log lines are lost: {error}"))
                    }
                    Ok(()) => {}
                }
            }
            if_present(fs::remove_file(file)).or_log("remove spooled records");
        }
        true
    }
}
