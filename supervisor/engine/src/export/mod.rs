//! Writing a project's rows out, and archiving the old ones. `docs/export.md` has the format.

mod bucket;
mod destination;
mod file;
mod row_list;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::time::Duration;

use chrono::{DateTime, Datelike, TimeDelta, Utc};
pub use destination::Destination;
use file::{Checker, Contents, Packer};
use futures_util::TryStreamExt;
use row_list::{Batches, RowList};
use sentra_os::runtime::boxed;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::id::ProjectId;
use sentra_store::{Part, Snapshot, Store};
use serde::Serialize;
use strum::VariantArray;

use crate::project::Project;

const MANIFEST: &str = "manifest.json";

/// Users' scripts read these fields.
#[derive(Debug, Serialize)]
pub struct Manifest {
    format: u32,
    project: ProjectId,
    schema: i64,
    taken_at: DateTime<Utc>,
    before: Option<DateTime<Utc>>,
    pub files: BTreeMap<String, Contents>,
}

/// An export that has been written and read back. Only that can be archived.
pub struct Export {
    /// `None` if there was no row, and so nothing was written.
    pub location: Option<String>,
    pub manifest: Manifest,
    name: String,
    removable: Vec<(Part, Batches)>,
}

impl Export {
    #[boxed(?Send)]
    pub async fn write(
        project: &Project,
        destination: &Destination,
        older_than: Option<Duration>,
    ) -> Result<Self> {
        let scratch = project.home.folder("exports")?;
        let scratch_file = || tempfile::tempfile_in(&scratch).cannot("write in", &scratch);
        let mut snapshot = project.store.snapshot().await?;
        let mut manifest = Manifest {
            format: 1,
            project: project.id().clone(),
            schema: snapshot.schema,
            taken_at: snapshot.taken_at,
            before: older_than.map(|age| time_before(snapshot.taken_at, age)).transpose()?,
            files: BTreeMap::new(),
        };
        let time = snapshot.taken_at.format("%Y%m%dT%H%M%SZ");
        let name = format!("{}-{time}-{:.8}", project.id(), uuid::Uuid::new_v4().to_string());
        let made = destination.missing_folders();
        let place = destination.below(&name)?;

        // The snapshot ends before any upload begins, so a slow line does not keep it open.
        let (mut drafts, mut removable) = (Vec::new(), Vec::new());
        for &part in Part::VARIANTS {
            let name = file_name(part);
            let (draft, mut list) =
                (place.draft(&name, scratch_file)?, RowList::new(scratch_file()?));
            let contents = pack(&mut snapshot, part, manifest.before, &draft, &mut list).await?;
            manifest.files.insert(name.clone(), contents);
            drafts.push((name, draft));
            removable.push((part, list.finish()?));
        }
        snapshot.close().await?;
        if manifest.files.values().all(|contents| contents.rows == 0) {
            place.discard(manifest.files.keys(), &made);
            return Ok(Self { location: None, manifest, name, removable });
        }
        for (name, draft) in drafts {
            place.keep(&name, draft).await?;
            let mut checker = Checker::default();
            place.read(&name, &mut checker).await?;
            confirm(&place, &name, checker.finish().as_ref() == manifest.files.get(&name))?;
        }

        // It comes last, so an export that has one is whole.
        let text = serde_json::to_string_pretty(&manifest).context("cannot encode")? + "\n";
        let (mut draft, mut read_back) = (place.draft(MANIFEST, scratch_file)?, Vec::new());
        draft.write_all(text.as_bytes()).context("cannot write the manifest")?;
        place.keep(MANIFEST, draft).await?;
        place.read(MANIFEST, &mut read_back).await?;
        confirm(&place, MANIFEST, read_back == text.as_bytes())?;
        Ok(Self { location: Some(place.to_string()), manifest, name, removable })
    }

    /// Removes the rows that it holds and that may go. Returns how many, by the name of their file.
    pub async fn archive(&mut self, store: &Store) -> Result<BTreeMap<String, u64>> {
        if let Some(location) = &self.location {
            store.note_archive(location, self.manifest.before).await?;
        }
        let mut removed = BTreeMap::new();
        for (part, batches) in &mut self.removable {
            let count: &mut u64 = removed.entry(file_name(*part)).or_default();
            while let Some(rows) = batches.next()? {
                *count += store.remove(*part, &rows, &self.name).await?;
            }
        }
        Ok(removed)
    }
}

fn file_name(part: Part) -> String {
    format!("{part}.jsonl.gz")
}

fn time_before(now: DateTime<Utc>, age: Duration) -> Result<DateTime<Utc>> {
    let time = TimeDelta::from_std(age).ok().and_then(|age| now.checked_sub_signed(age));
    time.filter(|time| time.year() > 0)
        .ok_or_else(|| Error::input("--older-than is too long ago").hint("Write it like 90d."))
}

async fn pack(
    snapshot: &mut Snapshot,
    part: Part,
    before: Option<DateTime<Utc>>,
    draft: &File,
    list: &mut RowList,
) -> Result<Contents> {
    let writing = format!("cannot write {}", file_name(part));
    let mut packer = Packer::new(draft);
    let mut rows = snapshot.rows(part, before);
    while let Some(row) = rows.try_next().await? {
        packer.add(&row.json).context(&writing)?;
        if let Some(version) = row.version {
            list.add(row.id, version)?;
        }
    }
    packer.finish().context(writing)
}

fn confirm(place: &Destination, name: &str, is_same: bool) -> Result<()> {
    let differs = || Error::failed(format!("{place}/{name} does not read back as it was written"));
    is_same.then_some(()).ok_or_else(|| differs().hint("Check that storage, and export again."))
}
