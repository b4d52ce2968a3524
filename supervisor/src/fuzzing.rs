//! What the targets in `fuzz/` do with their input. None may panic, whatever it is.

use std::sync::LazyLock;

use sentra_agents::claude::stream;
use sentra_input::config::Config;
use sentra_input::tasks::{FileFormat, Reading, TaskFile};
use sentra_shared::guard::Guard;
use sentra_shared::hook::{Event, LONGEST_STRING};
use sentra_shared::ledger::{Recorded, Sighting, reconcile};
use sentra_shared::secret::Redactor;
use sentra_shared::usage::Totals;
use sentra_shared::{failure, json, text, weakening};
use serde_json::Value;
use strum::VariantArray;

static CONFIG: LazyLock<Config> = LazyLock::new(Config::default);

pub fn hook_input(data: &[u8]) {
    let short = json::tame(data, 16);
    if serde_json::from_slice::<Value>(data).is_ok() {
        // Shortening may make two names one, but never breaks the syntax.
        assert!(serde_json::from_str::<Value>(&short).is_ok(), "{short}");
    }
    let Some(event) = Event::parse(&json::tame(data, LONGEST_STRING)) else { return };
    let _ = (event.session(), event.named_phase(), event.tool_use(), event.edited_file());
    let output = event.text("error").unwrap_or(event.subject());
    failure::critical_line(output, &CONFIG.failures.patterns);
    failure::Streaks::default().failed(event.subject(), output, "");
    weakening::findings(output, Some(event.subject()));
    assert!(!text::one_line(&Redactor::default().text(output), 40).contains(char::is_control));
}

pub fn agent_stream(data: &[u8]) {
    let mut recorded = Vec::new();
    for event in data.split(|&byte| byte == b'\n').map(stream::parse) {
        stream::meaning(&event);
        let entries = Sighting::of_message(&event["message"])
            .into_iter()
            .flat_map(|call| call.entries(&CONFIG.prices));
        recorded.extend(entries.map(|entry| Recorded {
            model: entry.model,
            tokens: entry.tokens,
            unfinished: entry.tier,
        }));
        if let Some(totals) = Totals::read(&event["modelUsage"]) {
            let adjustments = reconcile("scope", &totals, &recorded, &CONFIG.prices).adjustments;
            assert!(adjustments.iter().all(|entry| entry.charge.cost.0.is_sign_positive()));
        }
    }
}

pub fn task_file(data: &[u8]) {
    let Ok(file) = tempfile::NamedTempFile::new() else { return };
    if std::fs::write(&file, data).is_err() {
        return;
    }
    for format in FileFormat::VARIANTS.iter().copied().map(Some).chain([None]) {
        let how = Reading { format, ..Reading::default() };
        let Ok(mut read) = TaskFile::read_as(file.path(), &how, &CONFIG) else { continue };
        read.fit_to(&[]);
        let _ = (read.check_graph(&[]), read.left_out());
        for task in &read.tasks {
            assert!(!task.title.contains('\0') && !task.description.contains('\0'));
            assert!(!(read.is_foreign() && task.options.has_own_work()));
        }
    }
}

pub fn guard(data: &[u8]) {
    let (guard, text) = (Guard::example(), String::from_utf8_lossy(data));
    guard.command(&text, guard.worktree);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_seed_and_every_past_find_passes() {
        let targets = [
            ("hook_input", hook_input as fn(&[u8])),
            ("agent_stream", agent_stream),
            ("task_file", task_file),
            ("guard", guard),
        ];
        for (name, target) in targets {
            let folder =
                std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/seeds").join(name);
            let tried = folder
                .read_dir()
                .unwrap()
                .map(|file| target(&std::fs::read(file.unwrap().path()).unwrap()));
            assert!(tried.count() > 0, "{name}");
        }
    }
}
