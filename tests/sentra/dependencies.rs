//! Where a task starts from.

use sentra_supervisor::scripted::{bash, say};
use serde_json::{Value, json};

use crate::world::World;

fn rivals(join: Value) -> Value {
    json!([
        { "id": "a", "run": "echo a > shared.txt" },
        { "id": "b", "run": "echo b > shared.txt; touch b.txt" },
        join,
    ])
}

#[test]
fn a_task_starts_from_all_its_dependencies_and_the_checkout_stays_as_it_was() {
    let world = World::new();
    world.write("README.md", "stashed");
    world.git(&["stash"]);
    world.write("staged.txt", "staged");
    world.git(&["add", "staged.txt"]);
    world.write("loose.txt", "loose");
    let questions =
        [&["status", "--porcelain"][..], &["stash", "list"], &["log", "--format=%H %D"]];
    let state = || questions.map(|question| world.git(question));
    let before = state();
    world.run(0, json!([
        { "id": "a", "run": "echo a > a.txt" },
        { "id": "b", "run": "echo b > b.txt" },
        { "id": "c", "run": "echo c > c.txt", "dependencies": ["a"] },
        { "id": "join", "run": "cat a.txt b.txt c.txt > all.txt", "dependencies": ["a", "b", "c"] },
    ]));
    assert_eq!(world.delivered("join", "all.txt"), "a\nb\nc");
    assert_eq!(world.changed_by("join"), ["a.txt", "all.txt", "b.txt", "c.txt"]);
    assert_eq!(world.sentra(&["diff", "join", "--json"]).json()["files"], json!(["all.txt"]));
    assert_eq!(state(), before);
}

#[test]
fn the_agent_resolves_a_conflict_before_setup_and_the_task() {
    let world = World::new();
    world.config("setup = \"! grep -qs '<<<<' shared.txt\"");
    world.agent(
        "join",
        [bash("printf 'a\\nb\\n' > shared.txt"), say("Merged."), bash("touch joined")],
    );
    world.run(
        0,
        rivals(json!({ "id": "join", "dependencies": ["a", "b"], "verify": "test -e joined" })),
    );
    assert!(world.requests("join")[0].opening().contains("- shared.txt"));
    assert_eq!(world.delivered("join", "shared.txt"), "a\nb");
    assert_eq!(world.changed_by("join"), ["b.txt", "joined", "shared.txt"]);
    for parent in ["a", "b"] {
        world.git(&["merge-base", "--is-ancestor", &world.branch(parent), &world.branch("join")]);
    }
}

#[test]
fn an_unresolved_conflict_blocks_the_task_and_names_the_files() {
    for dodge in ["true", "git add -A && git commit -qm markers", "git merge --abort"] {
        let world = World::new();
        world.agent("join", [bash(dodge), say("They cannot both be kept.")]);
        world
            .run(1, rivals(json!({ "id": "join", "dependencies": ["a", "b"] })))
            .says("conflicts in shared.txt");
        let task = world.task("join");
        assert_eq!(
            (&task["blocked_reason"], &task["retry_count"]),
            (&json!("conflict"), &json!(0)),
            "{dodge}"
        );
    }
}

#[test]
fn a_conflict_with_no_markers_is_not_taken_as_resolved() {
    let world = World::new();
    world.install_client();
    world.run(
        1,
        json!([
            { "id": "a", "run": "echo more >> README.md" },
            { "id": "b", "run": "rm README.md" },
            { "id": "join", "dependencies": ["a", "b"] },
        ]),
    );
    assert_eq!(world.task("join")["blocked_reason"], "conflict");
}

#[test]
fn a_command_task_is_blocked_by_a_conflict_until_the_user_mends_a_branch() {
    let world = World::new();
    world
        .run(1, rivals(json!({ "id": "join", "run": "touch joined", "dependencies": ["a", "b"] })));
    assert!(world.task("join")["error"].as_str().unwrap().contains("shared.txt"));
    world.git(&["switch", &world.branch("b")]);
    world.git(&["merge", "-Xours", &world.branch("a")]);
    world.git(&["switch", "main"]);
    world.sentra(&["retry", "join"]);
    world.sentra(&["run"]);
    assert_eq!(world.delivered("join", "shared.txt"), "b");
}

#[test]
fn a_failure_blocks_all_below_it_and_a_skip_passes_on_the_work_above() {
    let world = World::new();
    world.run(
        1,
        json!([
            { "id": "a", "run": "touch a" },
            { "id": "b", "run": "touch b; false", "dependencies": ["a"], "max_retries": 0 },
            { "id": "c", "run": "touch c", "dependencies": ["b"] },
            { "id": "d", "run": "touch d", "dependencies": ["c"] },
        ]),
    );
    assert_eq!(world.task("d")["blocked_reason"], "dependency_failed");
    world.sentra_exits(2, &["retry", "d"]).says("waits for other tasks");
    world.sentra(&["skip", "b"]);
    world.sentra(&["run"]);
    assert_eq!(world.changed_by("d"), ["a", "c", "d"]);
}

#[test]
fn the_base_is_the_branch_that_was_checked_out_when_the_task_was_added() {
    let world = World::new();
    world.git(&["switch", "-c", "develop"]);
    world.sentra(&["add", "Look", "--run", "cp later.txt seen.txt"]);
    world.commit("later.txt", "on develop");
    world.git(&["switch", "main"]);
    world.sentra(&["run"]);
    assert_eq!(world.delivered("look", "seen.txt"), "on develop");
}

#[test]
fn a_remote_base_is_fetched_first_and_survives_being_offline() {
    let mut world = World::new();
    world.git(&["clone", ".", "../clone"]);
    world.commit("new.txt", "upstream");
    world.repo = world.root.join("clone");
    world.write(".sentra/config.toml", "base = \"origin/main\"");
    world.run(0, json!([{ "id": "online", "run": "test -e new.txt" }]));
    world.git(&["remote", "set-url", "origin", "/nowhere"]);
    world.run(0, json!([{ "id": "offline", "run": "test -e new.txt" }])).says("last known commit");
    world.write(".sentra/config.toml", "base = \"gone\"");
    world.sentra_exits(2, &["run"]).says("\"gone\" is not a branch");
}

#[test]
fn a_reset_does_not_drop_a_dependencys_work() {
    let world = World::new();
    let resets =
        json!({ "id": "b", "run": "git reset -q --hard main; touch b", "dependencies": ["a"] });
    world
        .run(0, json!([{ "id": "a", "run": "echo a > a" }, resets]))
        .says("b: left the commit that it started from");
    assert_eq!(world.changed_by("b"), ["a", "b"]);
}

#[test]
fn a_dependency_that_was_squashed_into_the_base_is_no_conflict() {
    let world = World::new();
    world.run(
        0,
        json!([{ "id": "a", "run": "echo 1 > a; git add a; git commit -qm 1; echo 2 > a" }]),
    );
    world.git(&["merge", "--squash", &world.branch("a")]);
    world.git(&["commit", "-m", "Squashed"]);
    world.commit("a", "later");
    world.run(0, json!([{ "id": "b", "run": "cp a seen", "dependencies": ["a"] }]));
    assert_eq!(world.delivered("b", "seen"), "later");
}

#[test]
fn a_run_names_other_bases_and_every_branch_that_needs_merging() {
    let world = World::new();
    world.git(&["switch", "--quiet", "--create", "draft"]);
    world.import(json!([{ "id": "aside", "run": "touch aside" }]));
    world.git(&["switch", "--quiet", "main"]);
    world.sentra(&["show", "aside"]).says("draft");
    let chain = json!([
        { "id": "a", "run": "touch a" },
        { "id": "b", "run": "touch b", "dependencies": ["a"] },
        { "id": "look", "run": "true", "dependencies": ["b"] },
    ]);
    world
        .run(0, chain)
        .says("the work of aside starts from draft")
        .says("hold all of it: feature/aside-task-aside, feature/b-task-b\n");
}

#[test]
fn a_dependency_that_was_squashed_and_pruned_is_not_retried_and_the_way_out_works() {
    let world = World::new();
    world.run(0, json!([{ "id": "a", "run": "echo a > a" }]));
    let branch = world.branch("a");
    world.git(&["merge", "--quiet", "--squash", &branch]);
    world.git(&["commit", "--quiet", "--message=Squashed"]);
    world.git(&["branch", "-D", &branch]);
    world.git(&["reflog", "expire", "--expire=now", "--all"]);
    world.git(&["gc", "--quiet", "--prune=now"]);

    let later = json!([{ "id": "b", "run": "cp a b", "dependencies": ["a"] }]);
    world.run(1, later).says("the work of a").says("squash merge");
    assert_eq!(world.column("SELECT attempts FROM tasks WHERE key = 'b'"), ["1"]);
    world.sentra(&["retry", "b"]);
    world.sentra(&["edit", "b", "--after", ""]);
    world.sentra(&["run"]);
    assert_eq!(world.delivered("b", "b"), "a");
}
