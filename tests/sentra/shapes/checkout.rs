//! `worktree: false`.

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{Script, bash, say};
use serde_json::json;

use super::steps;
use crate::world::{World, gate};

fn leave_uncommitted_work(world: &World) {
    world.write("README.md", "Stashed.\n");
    world.git(&["stash", "--quiet"]);
    world.write("staged", "Staged.\n");
    world.git(&["add", "staged"]);
    world.write("README.md", "Edited.\n");
}

/// The index, and every ref that is not Sentra's own.
fn users_git(world: &World) -> (Vec<u8>, String) {
    let refs = ["for-each-ref", "refs/heads/main", "refs/heads/new", "refs/stash"];
    (std::fs::read(world.repo.join(".git/index")).unwrap(), world.git(&refs))
}

fn diff(world: &World, key: &str) -> serde_json::Value {
    world.sentra(&["diff", key, "--json"]).json()["files"].clone()
}

#[test]
fn an_agent_in_the_checkout_survives_a_crash_and_leaves_the_users_git_alone() {
    let world = World::new();
    world.config("deliver = 'merge'\nsetup = 'touch $OUT/set-up'");
    leave_uncommitted_work(&world);
    let before = users_git(&world);
    world.agent(
        "a",
        Script::from_fn(|request| match (request.turn(), request.latest()) {
            (_, text) if text.contains("You were interrupted") => bash("git status; touch late"),
            (_, text) if text.contains("Sentra ran the check") => bash("touch mended"),
            (0, _) => bash("git commit -am Mine"),
            (1, _) => bash("echo > .sentra/config.toml"),
            (2, _) => bash(format!("echo $BACKEND_PORT > early; {}", gate("midway"))),
            _ => say("Done."),
        }),
    );
    let run =
        world.start_run(json!([{ "id": "a", "worktree": false, "verify": "test -e mended" }]));
    world.reached("midway");
    assert_eq!(diff(&world, "a"), json!(["early"]));
    run.signal(Signal::SIGKILL);
    run.wait();
    world.sentra(&["run"]).says("verified, 3 files in the checkout");

    let requests = world.requests("a");
    assert!(requests[0].opening().contains("user's own checkout, beside"));
    assert!(requests[1].latest().contains("leave your changes uncommitted"));
    assert!(requests[2].latest().contains("is git's or Sentra's own"));
    assert_eq!(requests.iter().filter(|request| request.turn() == 0).count(), 1);
    world.assert_exact_tokens();
    world.sentra(&["clean"]);
    assert_eq!(diff(&world, "a"), json!(["early", "late", "mended"]));
    world.sentra(&["report", "a"]).says("the checkout, with no commit").says("3 files, +1 -0");
    let task = world.task("a");
    assert_eq!(json!([task["branch"], task["commit"], task["merged"]]), json!([null, null, null]));
    assert!(users_git(&world) == before && world.read("README.md") == "Edited.\n");
    assert_eq!(world.git(&["branch", "--format=%(refname:short)"]), "main");
    assert!(world.read("early").starts_with('9'));
    assert!(!world.repo.join(".ports.env").exists() && !world.root.join("out/set-up").exists());
}

#[test]
fn commands_in_the_checkout_take_turns_and_are_never_rolled_back() {
    let world = World::new();
    world.config("retry = { delay = '0s', max_retries = 1 }");
    leave_uncommitted_work(&world);
    let before = users_git(&world);
    let flaky = json!([{ "run": "echo once >> built" }, { "run": "test $SENTRA_ATTEMPT = 2" }]);
    let file = world.task_file(json!([
        { "id": "base", "run": "touch from-base" },
        { "id": "here", "worktree": false, "dependencies": ["base"], "steps": flaky },
        { "id": "after", "dependencies": ["here"], "run": "touch after" },
        { "id": "fails", "worktree": false, "run": "echo $SENTRA_ATTEMPT >> left", "verify": "false",
          "max_retries": 0, "estimated_duration": "1h" },
    ]));
    let plan = world.sentra(&["run", "--dry-run", "--json", &file]).json();
    let here = plan["tasks"].as_array().unwrap().iter().find(|task| task["key"] == "here").unwrap();
    assert_eq!(here["starts_after_seconds"], 3600.0);

    let run = world.sentra_exits(1, &["run", &file]);
    run.says("the work of base is on its branch").says("here changed the checkout");
    run.says("what it changed stays in the checkout: sentra diff fails");
    world.sentra(&["clean"]);
    assert_eq!([world.read("built"), world.read("left")], ["once\n", "1\n"]);
    assert_eq!(steps(&world, "show", "here"), ["step-1 completed 1", "step-2 completed 2"]);
    assert_eq!([diff(&world, "here"), diff(&world, "fails")], [json!(["built"]), json!(["left"])]);
    assert_eq!(world.changed_by("after"), ["after", "from-base"]);
    assert!(users_git(&world) == before);
}
