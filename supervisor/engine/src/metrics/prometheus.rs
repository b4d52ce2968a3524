//! Prometheus's text format, version 0.0.4.

use std::collections::BTreeMap;
use std::fmt::Display;

use sentra_shared::error::Result;
use sentra_shared::state::{AttemptStatus, Status};
use sentra_store::Store;
use strum::VariantArray;

/// The format wants all samples of one metric together, whichever project they are from.
#[derive(Default)]
struct Page {
    families: BTreeMap<&'static str, String>,
    project: String,
}

impl Page {
    /// A name that ends in `_total` is a counter's.
    fn add(
        &mut self,
        name: &'static str,
        help: &str,
        labels: &[(&str, &str)],
        value: impl Display,
    ) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let heading = || format!("# HELP sentra_{name} {help}\n# TYPE sentra_{name} {kind}\n");
        let label = |(name, value): &(&str, &str)| {
            let value = value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            format!("{name}=\"{value}\"")
        };
        let project = [("project", self.project.as_str())];
        let labels = project.iter().chain(labels).map(label).collect::<Vec<_>>().join(",");
        let family = self.families.entry(name).or_insert_with(heading);
        family.push_str(&format!("sentra_{name}{{{labels}}} {value}\n"));
    }

    fn flag(&mut self, name: &'static str, help: &str, labels: &[(&str, &str)], is_set: bool) {
        self.add(name, help, labels, u8::from(is_set));
    }

    fn into_text(self) -> String {
        self.families.into_values().collect()
    }
}

/// The page for these projects, to serve as `text/plain; version=0.0.4; charset=utf-8`.
pub async fn prometheus(stores: &[Store]) -> Result<String> {
    let mut page = Page::default();
    for store in stores {
        page.project = store.project().to_string();
        add_project(&mut page, store).await?;
    }
    Ok(page.into_text())
}

async fn add_project(page: &mut Page, store: &Store) -> Result<()> {
    let (tasks, readings) = (store.counts(&[]).await?, store.readings().await?);
    for status in Status::VARIANTS {
        let count = tasks.get(status).unwrap_or(&0);
        page.add("tasks", "Tasks in each state.", &[("status", status.as_str())], count);
    }
    for outcome in AttemptStatus::VARIANTS.iter().filter(|each| **each != AttemptStatus::Running) {
        let count = readings.attempts.get(outcome).unwrap_or(&0);
        let labels = [("outcome", outcome.as_str())];
        page.add("attempts_total", "Attempts that have ended.", &labels, count);
    }
    page.add("open_escalations", "Escalations that need a person.", &[], readings.open_escalations);
    page.add("merge_queue_length", "Attempts that wait to be merged.", &[], readings.merge_queue);

    for machine in store.machines().await? {
        let labels = [("machine", machine.name.as_str())];
        page.add("running_agents", "Attempts that are running.", &labels, machine.running);
        page.flag("machine_up", "1 while a run is going on the machine.", &labels, machine.alive);
        page.flag("machine_draining", "1 while it is drained.", &labels, machine.draining);
        let help = "1 while its agents wait for a usage limit, an outage or a login.";
        page.flag("machine_held", help, &labels, machine.hold_cause.is_some());
    }

    let dispatch = store.dispatch().await?;
    page.flag("paused", "1 while the project is paused.", &[], dispatch.paused);
    let is_open = dispatch.breaker_until.is_some();
    page.flag("breaker_open", "1 while the circuit breaker is open.", &[], is_open);
    page.add("consecutive_failures", "Failed attempts in a row.", &[], dispatch.failures_in_a_row);

    let standing = store.standing().await?;
    page.add("month_spent_dollars", "Spent this month, in UTC.", &[], standing.spent.exact());
    if let Some(budget) = standing.budget {
        page.add("month_budget_dollars", "The monthly budget.", &[], budget.limit.exact());
    }
    // These are gauges: an adjustment can shrink, and a counter that falls reads as a restart.
    for totals in &readings.models {
        let model = ("model", totals.model.as_str());
        page.add("spent_dollars", "Spent in all.", &[model], totals.spent.exact());
        for (kind, tokens) in [
            ("input", totals.input),
            ("output", totals.output),
            ("cache_write", totals.cache_write),
            ("cache_read", totals.cache_read),
        ] {
            page.add("tokens", "Tokens used in all.", &[model, ("kind", kind)], tokens);
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_samples_of_a_metric_stay_together_and_labels_are_escaped() {
        let mut page = Page::default();
        for project in ["a", "b"] {
            page.project = project.to_owned();
            page.add("runs_total", "Runs.", &[], 2);
            page.flag("up", "Up.", &[("machine", "x\"\\\ny")], true);
        }
        let wanted = r#"# HELP sentra_runs_total Runs.
# TYPE sentra_runs_total counter
sentra_runs_total{project="a"} 2
sentra_runs_total{project="b"} 2
# HELP sentra_up Up.
# TYPE sentra_up gauge
sentra_up{project="a",machine="x\"\\\ny"} 1
sentra_up{project="b",machine="x\"\\\ny"} 1
"#;
        assert_eq!(page.into_text(), wanted);
    }
}
