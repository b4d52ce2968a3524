//! The diagnostic log, and the bundle for a bug report.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::world::{Output, SENTRA, World, wait_for};

const FULL_BYTES: usize = 4 << 20;
const CHANNEL: &str = "[notify.channels.team]\ntype = \"slack\"\nurl_env = \"TEAM_ROOM\"\n";

fn log_file(world: &World) -> PathBuf {
    world.root.join("state/log/sentra.log")
}

fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().permissions().mode() & 0o777
}

#[track_caller]
fn bundle_named_in(text: &str) -> String {
    let path = text.lines().find_map(|line| line.strip_prefix("Wrote ")).expect(text);
    assert_eq!(mode(Path::new(path)), 0o600);
    fs::read_to_string(path).unwrap()
}

#[track_caller]
fn assert_line(log: &str, words: &[&str]) {
    let has_all = |line: &str| words.iter().all(|word| line.contains(word));
    assert!(log.lines().any(has_all), "no line has {words:?}\n{log}");
}

#[test]
fn no_secret_reaches_stderr_the_file_or_the_bundle() {
    let mut world = World::new();
    let secrets = ["hunter2-by-name", "hunter2-by-config", "hunter2-kept-token", "hunter2-in-url"];
    world.env.insert("SHOP_API_KEY", secrets[0].into());
    world.env.insert("TEAM_ROOM", secrets[1].into());
    world.write(world.root.join("state/api-token"), secrets[2]);
    world.env.insert("SENTRA_LOG", "trace".into());
    world.config(&format!(
        "max_parallel = 7 # hunter2 in a comment\nsetup = \"true {}\"\n{CHANNEL}",
        secrets[0]
    ));
    let title = format!("Mend {} postgres://me:{}@db/shop", secrets[..3].join(" "), secrets[3]);
    let task =
        json!({ "id": "traced", "title": title, "description": "private-words", "run": "touch f" });
    let Output { stderr, .. } = world.run(0, json!([task]));

    // The run's own progress is on stderr too.
    let logged = stderr.lines().filter(|line| line.contains(" run["));
    let logged = logged.collect::<Vec<_>>().join("\n");
    let bundle = bundle_named_in(&world.sentra(&["doctor", "--bundle"]).stdout);
    let file = world.read(log_file(&world));
    for log in [&logged, &file, &bundle] {
        assert_line(log, &["DEBUG", "attempt{task=traced", "sqlx::query"]);
        assert_line(
            log,
            &["INFO", "Mend [redacted] [redacted] [redacted] postgres://me:[redacted]@"],
        );
        assert!(!log.contains("hunter2") && !log.contains("private-words"), "{log}");
    }
    assert_line(&bundle, &["max_parallel", "7"]);
    assert_line(&bundle, &["ok", "database"]);
    assert!(
        bundle.contains("## Tasks\n\n1 completed") && bundle.contains(env!("CARGO_PKG_VERSION"))
    );
    assert_eq!((mode(&log_file(&world)), mode(&world.root.join("state/log"))), (0o600, 0o700));
}

#[test]
fn a_secret_is_hidden_before_its_text_is_cut_short() {
    let mut world = World::new();
    let secret = "hunter2-with-a-very-long-tail-98765";
    world.env.insert("SHOP_API_KEY", secret.into());
    let text = |start: usize| format!("false {} {secret}", "x".repeat(start));
    world.run(1, json!([{ "id": "a", "title": text(75), "run": text(95), "max_retries": 0 }]));
    let log = world.read(log_file(&world));
    assert_line(&log, &["WARN", "project=shop", "task=a", "blame=Task"]);
    assert_line(&log, &["a: failed", "[redacted]"]);
    assert!(!log.contains("hunter2"), "{log}");
}

#[test]
fn the_file_is_written_unasked_and_stays_within_its_bound() {
    let world = World::new();
    let (current, previous) = (log_file(&world), log_file(&world).with_extension("log.1"));
    world.write(&previous, "oldest\n");
    world.write(&current, &"older..\n".repeat(FULL_BYTES / 8));
    let output = world.run(0, json!([{ "id": "quiet", "run": "touch f" }]));
    assert!(!output.stderr.contains(" run["), "{output}");

    let log = world.read(&current);
    assert_line(&log, &["INFO", "run[", "quiet", "completed"]);
    assert!(!log.contains("DEBUG") && !log.contains("older"), "{log}");
    assert_eq!(previous.metadata().unwrap().len(), FULL_BYTES as u64);
    assert_eq!(current.parent().unwrap().read_dir().unwrap().count(), 2);
}

#[test]
fn a_log_that_cannot_be_written_and_a_bad_filter_stop_no_work() {
    let mut world = World::new();
    world.write(world.root.join("state/log"), "in the folder's way");
    world.env.insert("SENTRA_LOG", "degub".into());
    let output = world.run(0, json!([{ "id": "a", "run": "touch f" }]));
    output.says("SENTRA_LOG is ignored").says("`degub`").says("info,sqlx=debug");
}

#[test]
fn the_server_and_the_relay_write_to_the_same_file() {
    let world = World::new();
    let _served = world.serve();
    let payload = json!({ "hook_event_name": "PreToolUse", "session_id": "s", "cwd": world.repo,
        "tool_name": "Bash", "tool_use_id": "one" });
    world.hook("sentra-pre-tool-use", payload.to_string().as_bytes(), &[]);
    wait_for("a line of each", || {
        let log = fs::read_to_string(log_file(&world)).unwrap_or_default();
        log.contains(" serve[") && log.contains(" relay[")
    });
}

#[test]
fn a_bundle_is_written_with_no_database_and_no_repository() {
    let mut world = World::with_no_database();
    let url =
        format!("postgres://me@localhost/shop?host={}&sslpassword=hunter2", world.root.display());
    world.env.insert("SENTRA_DATABASE_URL", url.into());
    world.sentra_exits(2, &["run"]);
    world.repo = world.root.join("out");
    let output = world.sentra_exits(1, &["doctor", "--bundle", "--json"]);
    assert!(output.json().is_array());

    let bundle = bundle_named_in(&output.stderr);
    assert_line(&bundle, &["problem", "database"]);
    assert_line(&bundle, &["problem", "repository"]);
    assert_line(&bundle, &["ERROR", "run[", "Postgres"]);
    assert!(!bundle.contains("hunter2"), "{bundle}");
}

#[test]
fn no_hook_links_the_subscriber() {
    let has_subscriber = |name: &str| {
        let program = fs::read(Path::new(SENTRA).with_file_name(name)).unwrap();
        String::from_utf8_lossy(&program).contains("tracing-subscriber")
    };
    let programs = ["sentra", "sentra-stop", "sentra-pre-tool-use", "sentra-post-tool-use"];
    assert_eq!(programs.map(has_subscriber), [true, false, false, false]);
}
