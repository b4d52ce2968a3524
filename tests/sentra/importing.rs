//! `add` and `import`.

use serde_json::json;

use crate::world::{SENTRA, World};

#[test]
fn a_bad_file_is_refused_whole_with_its_line_and_cause() {
    let world = World::new();
    world.install_client();
    let cases = [
        (
            "  - {id: ping, title: P, dependencies: [pong]}\n  - {id: pong, title: P, dependencies: [ping]}",
            "ping",
        ),
        ("  - {title: Lost, dependencies: [nowhere]}", "nowhere"),
        ("  - {id: good, title: Again}", "good"),
        ("  - {id: ../up, title: Up}", "../up"),
        ("  - {title: Typo, priorty: high}", "priority"),
    ];
    for (tasks, cause) in cases {
        world.write(
            "tasks.yaml",
            &format!("tasks:\n  - {{id: good, title: Good, run: 'true'}}\n{tasks}\n"),
        );
        for command in ["import", "run"] {
            let refusal = world.sentra_exits(2, &[command, "tasks.yaml"]);
            assert!(
                ["tasks.yaml:3", "tasks.yaml:4"].iter().any(|place| refusal.stderr.contains(place)),
                "{refusal}"
            );
            refusal.says(cause);
        }
    }
    assert_eq!(world.statuses(), json!({}));
}

#[test]
fn importing_again_adds_updates_and_reruns_nothing() {
    let world = World::new();
    world.run(
        1,
        json!([
            { "id": "done", "run": "echo x >> $OUT/ran" },
            { "id": "wrong", "run": "false", "max_retries": 0 },
            { "id": "waits", "run": "true", "dependencies": ["wrong"] },
        ]),
    );
    let second = json!([
        { "id": "done", "run": "echo y >> $OUT/ran" },
        { "id": "wrong", "run": "true" },
        { "id": "waits", "run": "touch changed", "dependencies": ["new"] },
        { "id": "new", "run": "touch new", "dependencies": ["done"] },
    ]);
    world.run(1, second.clone()).says("Added 1 task, 1 updated.").says("ignored (done, wrong)");
    assert_eq!(world.changed_by("waits"), ["changed", "new"]);
    world.sentra(&["retry", "wrong"]);
    world.run(0, second);
    assert_eq!(world.lines("ran"), ["x"]);
}

#[test]
fn add_takes_a_flag_for_each_field_and_import_reads_stdin() {
    let world = World::new();
    world.write("in.yaml", "tasks:\n  - id: 5\n    title: Five\n");
    let mut import = world.command(SENTRA, &["import", "-"]);
    world.spawn(import.stdin(std::fs::File::open(world.repo.join("in.yaml")).unwrap())).exits(0);
    let flags = "--after 5 --type bug --priority HIGH --tag a --tag b --timeout 2m --max-retries 1 --e2e --verify true --json";
    let title = "Robert'); DROP TABLE tasks; --";
    let added =
        world.sentra(&[&["add", title][..], &flags.split(' ').collect::<Vec<_>>()].concat()).json();
    let wanted = json!({
        "id": "shop/robert-drop-table-tasks", "title": title, "type": "bug", "priority": "high", "status": "blocked",
        "blocked_reason": "dependency", "dependencies": ["5"], "tags": ["a", "b"], "timeout": 120.0, "max_retries": 1,
        "e2e": true, "verify": "true", "branch": null, "pr_url": null, "error": null, "retry_count": 0, "cost_usd": 0.0,
    });
    for (field, value) in wanted.as_object().unwrap() {
        assert_eq!(added.get(field), Some(value), "{field}");
    }
    assert_eq!(world.column("SELECT dependencies FROM tasks WHERE type = 'bug'"), ["{shop/5}"]);
    world.sentra_exits(2, &["add", "Other", "--id", "5"]).says("already a task 5");
    world.sentra_exits(2, &["add", "Other", "--after", "6"]).says("--after");
    assert_eq!(world.task("5")["title"], "Five");
}
