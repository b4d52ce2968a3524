//! `export`.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use sentra_engine::export::{Destination, Export};
use sentra_engine::project::Project;
use sentra_shared::error::{Error, Result};
use serde_json::json;

use super::args::{Format, age};
use crate::terminal;

#[derive(Args)]
pub struct Flags {
    /// A folder, or s3://BUCKET/PREFIX; each export gets a new folder below it
    destination: PathBuf,
    /// Only what is at least this old, such as 90d
    #[arg(long, value_name = "DURATION", value_parser = age)]
    older_than: Option<Duration>,
    /// Once the export has been read back, remove its logs and sum up its usage
    #[arg(long, requires = "older_than")]
    archive: bool,
    /// With no keys for S3, use the role of this instance or container
    #[arg(long)]
    instance_credentials: bool,
    #[command(flatten)]
    format: Format,
}

pub async fn export(flags: Flags) -> Result<()> {
    let destination = Destination::parse(&flags.destination, flags.instance_credentials)?;
    let project = Project::here().await?;
    let mut export = Export::write(&project, &destination, flags.older_than).await?;
    let location = export.location.clone();
    let unfinished = |error: Error| {
        let place = location.as_deref().unwrap_or_default();
        Error::failed(format!("archiving stopped: {}", error.message))
            .hint(format!("Keep {place}, which has all that was removed, and run this again."))
    };
    let removed = match flags.archive {
        true => Some(export.archive(&project.store).await.map_err(unfinished)?),
        false => None,
    };
    if flags.format.json {
        terminal::json(
            &json!({ "location": location, "manifest": export.manifest, "removed": removed }),
        );
        return Ok(());
    }
    let Some(location) = location else {
        let why = if flags.older_than.is_some() { "No row is that old" } else { "There is no row" };
        terminal::note(format!("{why}, so nothing was written."));
        return Ok(());
    };
    let rows = export.manifest.files.iter().map(|(name, contents)| {
        let removed = removed.as_ref().and_then(|removed| removed.get(name)).unwrap_or(&0);
        let numbers = [contents.rows, contents.bytes, *removed].map(|number| number.to_string());
        [name.clone()].into_iter().chain(numbers).collect()
    });
    terminal::note(terminal::headed(["FILE", "ROWS", "BYTES", "ROWS REMOVED"], rows));
    terminal::out(location);
    Ok(())
}
