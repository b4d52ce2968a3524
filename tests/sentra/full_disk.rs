//! The worktrees are on a small disk of their own, in a mount namespace that the test makes.

use serde_json::{Value, json};

use crate::world::{Output, World, skipped};

/// Runs `script` with these tasks stored, and 150 MB for their worktrees.
fn on_a_small_disk(world: &World, tasks: Value, script: &str) -> Option<Output> {
    let mount = "mkdir -p .sentra/worktrees && mount -t tmpfs -o size=150m tmpfs .sentra/worktrees";
    let start = |script: &str| {
        world.spawn(&mut world.command("unshare", &["--mount", "sh", "-ec", script]))
    };
    world.tool("unshare")?;
    if !start(mount).wait().unwrap().success() {
        return skipped("root");
    }
    world.commit(".gitignore", "build/\n");
    world.config("max_parallel = 1\n[retry]\nmax_retries = 0\n[limits]\nfree_disk_mb = 20");
    world.import(tasks);
    Some(start(&format!("{mount}; {script}")).exits(0))
}

#[test]
fn a_task_that_fills_the_disk_fails_with_its_work_saved_and_the_rest_go_on() {
    let world = World::new();
    let tasks = json!([
        { "id": "filler", "priority": "high", "run": "echo work > work; cat /dev/zero > huge" },
        { "id": "next", "run": "touch f" },
    ]);
    let Some(_) = on_a_small_disk(&world, tasks, "! sentra run") else { return };
    assert_eq!(world.statuses(), json!({ "filler": "failed", "next": "completed" }));
    let error = world.task("filler")["error"].to_string();
    assert!(
        error.contains("it filled the disk, so these were removed unsaved: huge (15"),
        "{error}"
    );
    let saved = world.git(&["diff", "--name-only", "main", "refs/sentra/attempts/filler/1"]);
    assert_eq!(saved.trim(), "work");
}

#[test]
fn clean_frees_a_disk_that_has_no_byte_left() {
    let world = World::new();
    let tasks =
        json!([{ "id": "a", "run": "mkdir build; head -c 60000000 /dev/zero > build/out; false" }]);
    // With no database, as when that is on the full disk.
    let script = "! sentra run; ! cat /dev/zero > .sentra/worktrees/.filler
        SENTRA_DATABASE_URL=postgres://127.0.0.1:1/none sentra clean --older-than 1ms || true
        test ! -e .sentra/worktrees/a/build; sentra clean --older-than 1ms";
    let Some(output) = on_a_small_disk(&world, tasks, script) else { return };
    output.says("The disk is full").says("Removed 1 worktree");
}
