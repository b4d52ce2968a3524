//! The commands that look and tidy, and how a run looks.

use std::io::Read;

use serde_json::json;

use crate::world::{SENTRA, World, gate, wait_for};

#[test]
fn list_filters_by_status_priority_type_and_tag() {
    let world = World::new();
    world.import(json!([
        { "id": "a", "type": "bug", "priority": "high", "tags": ["web"], "title": "Clear\u{1b}]0;title\u{7}" },
        { "id": "b", "tags": ["web", "db"], "dependencies": ["a"] },
        { "id": "c", "priority": "high" },
    ]));
    let keys = |flags: &str| {
        let listed = world
            .sentra(&[&["list", "--json"][..], &flags.split(' ').collect::<Vec<_>>()].concat())
            .json();
        listed
            .as_array()
            .unwrap()
            .iter()
            .map(|task| task["key"].as_str().unwrap())
            .collect::<String>()
    };
    let filters = [
        "--status blocked",
        "--priority High",
        "--type bug",
        "--tag web",
        "--tag web --status pending,failed",
    ];
    assert_eq!(filters.map(keys), ["b", "ac", "a", "ab", "a"]);
    assert!(!world.sentra(&["list"]).says("after a").stdout.contains('\u{1b}'));
    world.sentra_exits(2, &["list", "--status", "done"]).says("completed");
    world.sentra_exits(2, &["cancel", "a", "cc"]).says("Did you mean c?");
    assert_eq!(world.task("a")["status"], "pending");
}

#[test]
fn a_running_task_can_be_watched() {
    let world = World::new();
    let command = format!("echo early; echo draft > draft.txt; {}; echo late", gate("a"));
    let run = world.start_run(json!([{ "id": "a", "run": command }]));
    world.reached("a");
    let follow = world.start(&["logs", "a", "-f"]);
    wait_for("the first line", || follow.output().stdout.contains("| early"));
    let status = world.sentra(&["status", "--json"]).json();
    assert_eq!(
        (&status["stats"]["running"], &status["runningTasks"][0]["phase"]),
        (&json!(1), &json!("CODE"))
    );
    world.sentra(&["diff", "a"]).says("+draft");
    world.sentra_exits(2, &["retry", "a"]).says("sentra cancel a");
    world.sentra(&["clean"]).says("Removed 0 worktrees and the journals of 0 attempts");
    world.open("a");
    follow.exits(0).says("| late");
    let piped = run.exits(0);
    assert!(
        !piped
            .says("a: started")
            .says("feature/a-task-a")
            .says("Next: sentra diff a")
            .stderr
            .contains('\u{1b}')
    );

    world.sentra(&["diff", "shop/a", "--stat"]).says("draft.txt | 1 +");
    world.sentra(&["show", "a"]).says("Timeline").says("supervisor on");
    let shown = world.sentra(&["show", "a", "--json"]).json();
    let timeline: Vec<_> = shown["timeline"]
        .as_array()
        .unwrap()
        .iter()
        .map(|change| change["to_status"].clone())
        .collect();
    assert_eq!(timeline, ["pending", "running", "completed"]);
    assert!(
        world
            .sentra(&["logs", "a", "--json"])
            .json()
            .as_array()
            .unwrap()
            .iter()
            .any(|line| line["message"] == "late")
    );
}

#[test]
fn on_a_terminal_each_attempt_has_a_live_line() {
    let mut world = World::new();
    world.env.insert("TERM", "xterm".into());
    let file = world.task_file(json!([{ "id": "painted", "run": gate("a") }]));
    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut command = world.command(SENTRA, &["run", &file]);
    let mut run =
        command.stderr(terminal.slave).stdout(std::process::Stdio::null()).spawn().unwrap();
    drop(command);
    let (mut screen, mut seen, mut chunk) =
        (std::fs::File::from(terminal.master), String::new(), [0; 4096]);
    while let Ok(length @ 1..) = screen.read(&mut chunk) {
        seen += &String::from_utf8_lossy(&chunk[..length]);
        if seen.contains("0/1")
            && seen.lines().any(|line| {
                ["painted", "CODE", "run: touch"].iter().all(|part| line.contains(part))
            })
        {
            world.open("a");
        }
    }
    assert!(run.wait().unwrap().success());
    assert!(seen.contains("painted: completed"), "{seen}");
}

#[test]
fn clean_removes_old_worktrees_and_keeps_their_work() {
    let world = World::new();
    world.commit(".gitignore", "*.cache\n");
    world.run(1, json!([{ "id": "a", "run": "touch work build.cache; false", "max_retries": 0 }]));
    world.sentra(&["diff", "a"]).says("b/work");
    world.write(".sentra/worktrees/a/notes", "debugging");
    world.sentra(&["clean", "--older-than", "7d"]).says("Removed 0 worktrees");
    world.sentra(&["clean", "--dry-run"]).says("Would remove 1 worktree");
    world
        .sentra(&["clean"])
        .says("ignored files: build.cache")
        .says("Removed 1 worktree and the journals of 1 attempt");
    assert_eq!(world.git(&["worktree", "list"]).lines().count(), 1);
    assert_eq!(world.git(&["show", "refs/sentra/attempts/a/1:notes"]), "debugging");
}

#[test]
fn init_writes_files_that_work_and_overwrites_none() {
    let world = World::new();
    world.sentra(&["init"]).says("Wrote .sentra/config.toml");
    world.sentra(&["import", ".sentra/tasks.example.yaml"]).says("Added 2 tasks");
    world.write(".sentra/config.toml", "max_parallel = 2");
    world.sentra(&["init"]).says("Kept .sentra/config.toml");
    assert_eq!(world.read(".sentra/config.toml"), "max_parallel = 2");
}

#[test]
fn a_private_key_that_a_command_prints_is_not_logged() {
    let world = World::new();
    world.commit(
        "key",
        "-----BEGIN PRIVATE KEY-----\nMIIBsecret\n-----END PRIVATE KEY-----\nafter\n",
    );
    let output = world.run(1, json!([{ "id": "a", "run": "cat key; false", "max_retries": 0 }]));
    let log = world.sentra(&["logs", "a"]);
    assert!(![&output, log.says("| after")].iter().any(|text| text.stdout.contains("MIIBsecret")));
}

#[test]
fn flags_give_steps_and_warnings_name_what_a_task_went_without() {
    let w = World::new();
    w.sentra(&["add", "Built", "--e2e", "--step", "run: echo a > f", "--step", "run:echo b >> f"]);
    w.import(json!([
        { "id": "here", "run": "true", "worktree": false, "dependencies": ["built"] },
        { "id": "late", "status": "on_hold", "deadline": "2020-01-01", "on_failure": { "escalate": true, "notify": false } },
    ]));
    w.sentra(&["run"]).says("built: warning: the config has no [servers]");
    assert_eq!(w.delivered("built", "f"), "a\nb");
    assert!(
        w.task("here")["warnings"][0]
            .as_str()
            .unwrap()
            .contains("the work of built is on its branch")
    );
    assert_eq!(w.task("late")["on_failure"], json!([{ "escalate": [] }]));
    assert_eq!(w.sentra(&["escalations", "--json"]).json()[0]["key"], "late");

    w.sql("DELETE FROM execution_logs");
    w.sentra(&["logs", "built"]).says("--archive");
    assert_eq!(w.sentra(&["clean", "--dry-run", "--json"]).json()["worktrees"], json!([]));
    assert_eq!(
        w.sentra(&["db", "url", "--json"]).json()["url"],
        w.sentra(&["db", "url"]).stdout.trim()
    );
}
