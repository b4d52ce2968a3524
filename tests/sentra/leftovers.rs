//! What a crash leaves in the repository, and what the user does there during a run.

use std::fs::{self, File};
use std::time::{Duration, SystemTime};

use serde_json::json;

use crate::world::{World, gate, wait_for};

const BRANCH: &str = "sentra/integration";

fn merging() -> World {
    let world = World::new();
    world.config("deliver = \"merge\"\n[retry]\nmax_retries = 0\ndelay = \"1s\"");
    world
}

fn leave_lock(world: &World, name: &str) {
    let lock = File::create(world.repo.join(".git").join(name)).unwrap();
    lock.set_modified(SystemTime::now() - Duration::from_hours(1)).unwrap();
}

fn exists(world: &World, name: &str) -> bool {
    world.repo.join(".git").join(name).exists()
}

fn merged_files(world: &World) -> String {
    world.git(&["diff", "--name-only", "main", BRANCH]).replace('\n', " ").trim().to_owned()
}

#[test]
fn old_locks_on_sentras_refs_are_cleared_and_others_are_named() {
    let world = merging();
    world.run(0, json!([{ "id": "a", "run": "touch a" }]));
    let (own, other) = ("refs/heads/sentra/integration.lock", "refs/heads/mine.lock");
    [own, other].iter().for_each(|name| leave_lock(&world, name));
    world
        .run(0, json!([{ "id": "b", "run": "touch b" }]))
        .says("another program has left")
        .says(other);
    assert_eq!((exists(&world, own), exists(&world, other)), (false, true));
    assert_eq!(
        (merged_files(&world), &world.task("b")["attempt_count"]),
        ("a b".into(), &json!(1))
    );
}

#[test]
fn the_locks_of_a_git_that_was_killed_are_cleared() {
    let world = World::new();
    world.config("[retry]\nmax_retries = 0\ndelay = \"1s\"");
    // It dies with the supervisor, as it makes the task's branch.
    let shim = format!(
        "#!/bin/sh\ncase \"$*\" in *update-ref*) mkdir $OUT/hit 2>/dev/null && {{\n\
         cd {}/.git; mkdir -p refs/heads/feature; touch packed-refs.lock refs/heads/feature/a-task-a.lock; kill -9 $PPID $$; }};; esac\nexec {} \"$@\"\n",
        world.repo.display(),
        world.tool("git").unwrap().display()
    );
    world.write(world.root.join("bin/git"), &shim);
    world.start_run(json!([{ "id": "a", "run": "touch a" }])).wait().unwrap();
    let lock = world.repo.join(".git/packed-refs.lock");
    wait_for("the lock to age", || {
        lock.metadata().unwrap().modified().unwrap().elapsed().unwrap().as_secs() > 2
    });
    world.sentra(&["run"]);
    assert_eq!(
        (world.branch("a"), world.changed_by("a")),
        ("feature/a-task-a".into(), vec!["a".into()])
    );
    assert!(!lock.exists() && !exists(&world, "refs/heads/feature/a-task-a.lock"));
    assert_eq!(fs::read_dir(world.repo.join(".git/sentra/writers")).unwrap().count(), 0);
}

/// Merges `a`, lets the user do `command`, and then lets `b` finish.
fn during_a_run(command: &[&str]) -> (World, String) {
    let world = merging();
    let run = world.start_run(json!([{ "id": "a", "run": format!("{}; touch a", gate("a")) }, { "id": "b", "run": format!("{}; touch b", gate("b")) }]));
    world.reached("b");
    world.open("a");
    wait_for("a merge", || world.statuses()["a"] == "completed");
    world.git(command);
    world.git(&["gc", "-q", "--prune=now"]);
    world.open("b");
    let stderr = run.exits(0).stderr;
    assert_eq!(world.git(&["for-each-ref", "refs/sentra/merged"]), "");
    (world, stderr)
}

#[test]
fn a_merge_branch_that_is_deleted_during_a_run_is_made_again() {
    let (world, stderr) = during_a_run(&["branch", "-D", BRANCH]);
    assert_eq!(merged_files(&world), "a b");
    assert!(stderr.contains("was deleted during the run"), "{stderr}");
    // Between runs it is the way to start afresh.
    world.git(&["branch", "-D", BRANCH]);
    world.run(0, json!([{ "id": "c", "run": "touch c" }]));
    assert_eq!(merged_files(&world), "c");
}

#[test]
fn tasks_that_a_reset_takes_off_the_merge_branch_no_longer_show_as_merged() {
    let (world, stderr) = during_a_run(&["branch", "-f", BRANCH, "main"]);
    assert_eq!(merged_files(&world), "b");
    assert!(stderr.contains("no longer has the work of a"), "{stderr}");
    let (a, b) = (world.task("a"), world.task("b"));
    assert!(a["merged"].is_null() && !b["merged"].is_null(), "{a} {b}");
    assert!(a["warnings"][0].as_str().unwrap().contains("is no longer on"), "{a}");
}

#[test]
fn land_does_not_bring_back_what_the_user_has_rewritten_away() {
    let world = merging();
    world.commit("notes", "kept");
    world.write("secret", "hunter2");
    world.git(&["add", "secret"]);
    world.git(&["commit", "-q", "--amend", "--no-edit"]);
    world.run(0, json!([{ "id": "a", "run": "echo a > a" }]));
    world.git(&["rm", "-q", "secret"]);
    world.git(&["commit", "-q", "--amend", "--no-edit"]);
    let refusal = world.sentra_exits(2, &["land"]);
    refusal.says("would bring back the old secret");
    let advice = refusal.stderr.split('`').find(|part| part.starts_with("git rebase")).unwrap();
    world.git(&advice.split(' ').skip(1).collect::<Vec<_>>());
    world.git(&["switch", "-q", "main"]);
    world.sentra(&["land"]);
    assert_eq!(world.git(&["log", "--format=%h", "--", "secret"]), "");
    assert_eq!((world.read("a"), world.read("notes")), ("a\n".into(), "kept".into()));

    // A new message brings nothing back.
    world.commit("more", "more");
    world.run(0, json!([{ "id": "b", "run": "touch b" }]));
    world.git(&["commit", "-q", "--amend", "-m", "Reworded"]);
    world.sentra(&["land"]).says("Merged 1 task");
}

#[test]
fn clean_leaves_the_worktree_of_a_task_that_was_retried_after_it_was_listed() {
    let world = World::new();
    let job = format!("test $SENTRA_ATTEMPT = 2 && touch work && {{ {}; }}", gate("second"));
    world.run(1, json!([{ "id": "a", "run": job, "max_retries": 0 }]));
    // `clean` lists the worktree's ignored files before it removes anything.
    let shim = format!(
        "#!/bin/sh\ncase \"$*\" in *--ignored*) mkdir $OUT/hit 2>/dev/null && {{ {}; exit; }};; esac\nexec {} \"$@\"\n",
        gate("listed"),
        world.tool("git").unwrap().display()
    );
    world.write(world.root.join("bin/git"), &shim);
    let clean = world.start(&["clean", "--older-than", "1ms"]);
    world.reached("listed");
    world.sentra(&["retry", "a"]);
    let run = world.start(&["run"]);
    world.reached("second");
    world.open("listed");
    clean.exits(0).says("Removed 0 worktrees");
    world.open("second");
    run.exits(0);
    assert_eq!(
        (world.changed_by("a"), &world.task("a")["attempt_count"]),
        (vec!["work".into()], &json!(2))
    );
}

#[test]
fn an_unlocked_git_crypt_repository_runs_tasks_on_its_plain_text() {
    let world = World::new();
    let Some(_) = world.tool("git-crypt") else { return };
    world.git(&["crypt", "init"]);
    world.commit(".gitattributes", "*.key filter=git-crypt diff=git-crypt\n");
    world.commit("old.key", "plain");
    world.run(0, json!([{ "id": "a", "run": "grep -q plain old.key && echo plain > new.key" }]));
    let object = format!("{}:new.key", world.branch("a"));
    assert_eq!(world.git(&["cat-file", "--filters", &object]).trim(), "plain");
    assert_ne!(world.git(&["cat-file", "-s", &object]).trim(), "6");
    assert!(exists(&world, "git-crypt/keys/default"));
}
