//! `report`.

use sentra_engine::project::Project;
use sentra_shared::error::Result;

use super::args::Format;
use crate::terminal;
use crate::view::report::{Morning, TaskReport, markdown};

pub async fn report(name: Option<&str>, format: Format) -> Result<()> {
    let Project { store, config, home, .. } = Project::here().await?;
    match name {
        Some(name) => {
            let report = TaskReport::of(&store, &config, &store.task(name).await?).await?;
            print(&report, markdown::task, format);
        }
        None => print(&Morning::of(&store, &config, &home).await?, markdown::morning, format),
    }
    Ok(())
}

fn print<T: serde::Serialize>(report: &T, markdown: fn(&T) -> String, format: Format) {
    if format.json { terminal::json(report) } else { terminal::out(markdown(report)) }
}
