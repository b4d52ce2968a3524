//! What each version left behind, in `tests/releases/VERSION`, still opens and goes on.
//!
//! `database.sql` is its tables, `files.tar.gz` its state folder and repository, and `tasks.json`
//! what `list --json` said.

mod recording;

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use sentra_supervisor::scripted::{Script, bash, say};
use serde_json::{Value, json};

use crate::world::{SENTRA, World, usd, wait_for};

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases");
/// Stands for a world's root. It is as long as one on Linux, so offsets into journals still hold.
const KEPT_ROOT: &str = "/kept/release/of/sentra";
const LASTING_FIELDS: &str = "id key title type priority status blocked_reason dependencies branch \
    pr_url error retry_count cost_usd";

/// The same person at the same machine, for recording and for restoring.
fn new_world() -> World {
    let mut world = World::new();
    world.env.extend([("SENTRA_MACHINE", "laptop".into()), ("USER", "tester".into())]);
    world
}

/// Copies files and folders, and passes what is text through `change`. Returns the files.
fn copy_changing(from: &Path, to: &Path, change: &dyn Fn(&str) -> String) -> Vec<PathBuf> {
    let kind = from.symlink_metadata().unwrap().file_type();
    if kind.is_dir() {
        fs::create_dir_all(to).unwrap();
        let names = from.read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        names.flat_map(|name| copy_changing(&from.join(&name), &to.join(&name), change)).collect()
    } else if kind.is_file() {
        let bytes = fs::read(from).unwrap();
        fs::write(to, str::from_utf8(&bytes).map(change).map_or(bytes, String::into_bytes))
            .unwrap();
        vec![to.to_owned()]
    } else {
        Vec::new()
    }
}

/// `more` is SQL that runs on the old tables.
fn restore(world: &World, release: &Path, more: &str) {
    let relocate = |text: &str| text.replace(KEPT_ROOT, world.root.to_str().unwrap());
    let (archive, unpacked) = (release.join("files.tar.gz"), world.root.join("unpacked"));
    fs::create_dir(&unpacked).unwrap();
    let mut tar = world.command("tar", &["-xzof", archive.to_str().unwrap()]);
    world.spawn(tar.current_dir(&unpacked)).exits(0);
    fs::remove_dir_all(&world.repo).unwrap();
    copy_changing(&unpacked, &world.root, &relocate);

    // `sql` makes today's tables first. The next command finds the old ones, and upgrades them.
    let (dump, script) = (world.read(release.join("database.sql")), world.root.join("restore.sql"));
    let empty = "DROP SCHEMA public CASCADE; CREATE SCHEMA public;";
    world.write(
        &script,
        &format!("{empty}\n{}\nSET search_path = public;\n{more}", relocate(&dump)),
    );
    let mut sql = world.command(SENTRA, &["sql", "-"]);
    world.spawn(sql.stdin(File::open(script).unwrap())).exits(0);
}

fn assert_all_is_shown(world: &World, release: &Path) {
    let kept = world.read(release.join("tasks.json"));
    let kept: Vec<Value> =
        serde_json::from_str(&kept.replace(KEPT_ROOT, world.root.to_str().unwrap())).unwrap();
    let tasks = world.tasks();
    assert_eq!(tasks.len(), kept.len());
    for then in &kept {
        let now = &tasks[then["key"].as_str().unwrap()];
        for field in then.as_object().unwrap().keys() {
            assert!(now.get(field).is_some(), "`list --json` has lost {field}");
        }
        for field in LASTING_FIELDS.split(' ') {
            assert_eq!(now[field], then[field], "{field} of {}", then["key"]);
        }
    }
    world.sentra(&["show", "failed"]).says("it broke");
    world.sentra(&["logs", "completed"]).says("echo done > completed");
    world.sentra(&["diff", "completed"]).says("+done");
    world.sentra(&["diff", "failed", "--attempt", "1"]).says("+half");
    world.sentra(&["report", "completed"]).says("Task completed");
    world.sentra(&["costs"]).says("completed");
    world.sentra(&["budget", "show"]).says("$25.00");
    world.sentra(&["schedule", "list"]).says("0 3 * * *");
}

/// How many events of each spool are in the database: the supervisor's, and the hooks' own.
fn spooled_events(world: &World) -> [String; 2] {
    let count = "SELECT count(*) FROM hook_events WHERE event_data::text LIKE";
    ["outage-42", "typed-by-hand"]
        .map(|words| world.column(&format!("{count} '%{words}%'")).remove(0))
}

fn assert_work_goes_on(world: &World) {
    let stopped = "SELECT session_id FROM task_execution WHERE task_id = 'shop/interrupted'";
    let session = world.column(stopped).remove(0);

    // The client's own files are not kept, so it is asked for a conversation that it has lost.
    let noting = "#!/bin/sh\necho \"$@\" >> $OUT/arguments\nexec claude \"$@\"\n";
    world.write(world.root.join("bin/noting-claude"), noting);
    let config = world.read(".sentra/config.toml") + "\n[agent]\ncommand = \"noting-claude\"\n";
    world.write(".sentra/config.toml", &config);
    for key in ["interrupted", "crashed"] {
        let finish = |turn| if turn == 0 { bash("touch late") } else { say("Done.") };
        world.agent(key, Script::from_fn(move |request| finish(request.turn())));
    }
    world.open("mended");
    world.set_clock(&world.column("SELECT next_at FROM schedules")[0]);
    world.sentra(&["retry", "failed"]);
    world.sentra(&["run"]);

    let tasks = world.tasks();
    assert!(tasks.values().all(|task| task["status"] == "completed"), "{}", world.statuses());
    assert_eq!(tasks.keys().filter(|key| key.starts_with("nightly-")).count(), 1);
    assert!(world.lines("arguments").join("\n").contains(&format!("--resume {session}")));
    assert_eq!(world.changed_by("crashed"), ["before-crash", "late"]);
    assert_eq!(world.changed_by("waiting"), ["completed", "early", "late", "waiting"]);
    assert_eq!(
        json!(["interrupted", "crashed"].map(|key| &tasks[key]["retry_count"])),
        json!([0, 0])
    );
}

#[test]
fn what_each_version_left_behind_opens_and_goes_on() {
    let entries = fs::read_dir(RELEASES).unwrap().map(|entry| entry.unwrap().path());
    let releases: Vec<_> = entries.filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    for release in releases {
        eprintln!("Opening {}", release.display());
        let world = new_world();
        restore(&world, &release, "");
        let spent = world.spent();
        assert_eq!(spooled_events(&world), ["0", "0"]);

        assert_all_is_shown(&world, &release);
        assert_work_goes_on(&world);

        wait_for("the spools", || spooled_events(&world) == ["1", "1"]);
        // Two calls were made in the outage, which only the journal and the spool knew of.
        assert_eq!(world.spent(), spent + usd("0.016") + world.served());
    }
}

#[test]
fn what_the_first_version_said_only_in_words_is_still_known() {
    let world = new_world();
    restore(&world, &Path::new(RELEASES).join("0.1.0"), include_str!("in_words.sql"));

    let report = world.sentra(&["report", "failed", "--json"]).json();
    let command = "echo half > half; test -e $OUT/mended.open || { echo it broke; false; }";
    let actions = report["actions"]["items"].as_array().unwrap().iter();
    assert_eq!(
        Value::from_iter(actions.map(|each| json!([each["name"], each["detail"], each["status"]]))),
        json!([["run", command, "failed"], ["merge-verify", "make: all", "stopped"]])
    );
    assert_eq!(report["errors"]["total"], 1, "{report}");

    world.sentra(&["costs"]).says("(planning)");

    let status = world.sentra(&["status", "--json"]).json();
    let stuck = status["needsAttention"].as_array().unwrap();
    let cap = |key| &stuck.iter().find(|task| task["key"] == key).unwrap()["reached_cap"];
    assert_eq!(
        json!(["waiting", "interrupted", "failed"].map(cap)),
        json!(["month", "task", null])
    );

    assert_eq!(
        world.sql("SELECT outcome->'pull_warnings' AS of_pull FROM tasks WHERE key = 'completed'"),
        [json!({ "of_pull": ["its pull request needs a person: it was closed, and not merged"] })]
    );

    world.sentra(&["resume"]);
    assert_eq!(
        world.column("SELECT message FROM alerts WHERE kind = 'breaker_open'"),
        ["The circuit breaker is open. Failed attempts in a row: 5"]
    );
}
