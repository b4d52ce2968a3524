//! `report`.

use super::args::Format;
use crate::error::Result;
use crate::project::Project;
use crate::report::{Morning, TaskReport, markdown};
use crate::show;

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
    if format.json { show::json(report) } else { show::out(markdown(report)) }
}
