//! The merge queue, and `land`.

use sentra_supervisor::scripted::{Script, bash, say};
use serde_json::{Value, json};

use crate::recovery::{run_with_fault, sabotage_git};
use crate::world::{World, gate, wait_for};

const BRANCH: &str = "sentra/integration";
const NOT_BOTH: &str = "! { test -e left && test -e right; }";

fn merging(config: &str) -> World {
    let world = World::new();
    world.config(&format!("deliver = \"merge\"\n{config}\n[retry]\nmax_retries = 0"));
    world
}

/// What each merge added, oldest first.
fn merged_tasks(world: &World) -> Vec<String> {
    let format = "--format=%(trailers:key=Sentra-Task,valueonly,separator=)";
    let log =
        world.git(&["log", "--first-parent", "--reverse", format, &format!("main..{BRANCH}")]);
    log.lines().map(|id| id.trim_start_matches("shop/").to_owned()).collect()
}

fn files(world: &World, commit: &str) -> Vec<String> {
    world.git(&["diff", "--name-only", "main", commit]).lines().map(String::from).collect()
}

fn wait_until_queued(world: &World, keys: &[&str]) {
    wait_for("the queue", || {
        world.sentra(&["status", "--json"]).json()["mergeQueue"] == json!(keys)
    });
}

#[test]
fn merges_are_checked_side_by_side_and_a_bad_one_fails_alone() {
    let check = format!("ls | xargs >> $OUT/checked; {}; test ! -e bad", gate("check"));
    let world = merging(&format!("verify = {}", Value::from(check)));
    let task = |key: &str| json!({ "id": key, "run": format!("{}; touch {key}", gate(key)), "verify": "true" });
    let later =
        json!({ "id": "later", "run": "cp c later", "dependencies": ["a"], "verify": "true" });
    let run = world.start_run(json!([task("a"), task("bad"), task("c")]));
    let order = ["a", "bad", "c"];
    order.iter().for_each(|key| world.reached(key));
    for (at, key) in order.iter().enumerate() {
        world.open(key);
        wait_for(key, || world.lines("checked").len() == at + 1);
    }
    assert_eq!(world.lines("checked"), ["README.md a", "README.md a bad", "README.md a bad c"]);
    wait_until_queued(&world, &order);
    assert_eq!(world.git(&["branch", "--list", BRANCH]), "");

    world.open("check");
    run.exits(1).says("Merged 2 tasks into sentra/integration").says("bad: merged with");
    assert_eq!(world.git(&["show", "refs/sentra/attempts/bad/1:bad"]), "");
    world.sentra(&["skip", "bad"]);
    world.run(0, json!([later])).says("Next: sentra land");
    assert_eq!(merged_tasks(&world), ["a", "c", "later"]);
    assert_eq!(world.task("later")["merged"]["commit"], world.git(&["rev-parse", BRANCH]));

    world.sentra(&["land"]).says("Fast-forwarded main").says("3 tasks");
    assert_eq!(
        (world.read("later"), world.git(&["status", "--porcelain"])),
        ("".into(), "".into())
    );
    world.sentra(&["land"]).says("already has all");
}

#[test]
fn commands_that_all_conflict_are_each_run_again_on_the_new_base() {
    let world = merging("setup = \"echo made > by-setup\"\nverify = \"test -e by-setup\"");
    let append = format!("echo >> $OUT/began; {}; echo $SENTRA_TASK_KEY >> log", gate("all"));
    let run =
        world.start_run((0..5).map(|n| json!({ "id": format!("t{n}"), "run": append })).collect());
    wait_for("all to begin", || world.lines("began").len() == 5);
    world.open("all");
    run.exits(0).says("so it runs again");
    assert_eq!(world.git(&["show", &format!("{BRANCH}:log")]), merged_tasks(&world).join("\n"));
    assert_eq!((merged_tasks(&world).len(), files(&world, BRANCH)), (5, vec!["log".into()]));
}

#[test]
fn a_conflict_or_a_failure_after_merging_goes_back_to_the_agent() {
    let world = merging(&format!("setup = \"touch by-setup\"\nverify = \"ls; {NOT_BOTH}\""));
    let after_first = |work: &str| bash(format!("{}; {work}", gate("first")));
    world.agent(
        "clash",
        [after_first("echo b > f; touch own"), say("Wrote b."), bash("echo ab > f; git add f")],
    );
    world.agent("breaks", [after_first("touch right"), say("Done."), bash("mv right middle")]);
    world.agent(
        "stubborn",
        Script::from_fn(move |request| match request.turn() {
            0 => after_first("echo c > g"),
            _ => say("Both cannot be kept."),
        }),
    );
    let first =
        json!({ "id": "first", "run": format!("{}; echo a > f; cp f g; touch left", gate("go")) });
    let run = world
        .start_run(json!([first, { "id": "clash" }, { "id": "breaks" }, { "id": "stubborn" }]));
    wait_for("the agents", || {
        ["clash", "breaks", "stubborn"].iter().all(|key| !world.requests(key).is_empty())
    });
    world.open("go");
    wait_for("the first merge", || world.task("first")["status"] == "completed");
    world.open("first");
    run.exits(1).says("stubborn: its work conflicts with sentra/integration in g");

    assert_eq!(files(&world, BRANCH), ["f", "g", "left", "middle", "own"]);
    assert_eq!(world.git(&["show", &format!("{BRANCH}:f")]), "ab");
    let evidence = world.requests("breaks")[2].latest();
    assert!(evidence.contains(NOT_BOTH) && evidence.contains("    left\n"), "{evidence}");
    assert_eq!(world.task("clash")["summary"], "Wrote b.");
    assert_eq!(world.sentra(&["diff", "clash", "--json"]).json()["files"], json!(["f", "own"]));
    assert!(world.git(&["show", "refs/sentra/attempts/stubborn/1:g"]).contains("c\n"));
    assert_eq!(world.column("SELECT count(DISTINCT session_id) FROM token_usage"), ["3"]);
    world.assert_exact_tokens();
}

#[test]
fn a_branch_that_is_checked_out_is_never_moved_and_land_changes_all_or_nothing() {
    let world = merging("");
    world.sentra_exits(2, &["land"]).says("nothing has been merged");
    world.run(0, json!([{ "id": "a", "run": "touch a" }]));
    world.git(&["worktree", "add", "--quiet", "../look", BRANCH]);
    let seen = world.git(&["rev-parse", BRANCH]);
    world.commit("mine", "new on main");
    world.run(0, json!([{ "id": "b", "run": "cat a mine > b" }])).says("refs/sentra/ahead/");
    world.run(0, json!([{ "id": "c", "run": "cp b c" }]));
    assert_eq!(world.git(&["rev-parse", BRANCH]), seen);
    world.git(&["worktree", "remove", "../look"]);
    world.sentra(&["run"]);
    assert_eq!(merged_tasks(&world), ["a", "b", "c"]);

    world.commit("c", "clashes");
    let head = world.git(&["rev-parse", "HEAD"]);
    world.sentra_exits(2, &["land", "--ff-only"]).says("has commits");
    world.sentra_exits(1, &["land"]).says("conflicts in c");
    assert_eq!(
        (world.git(&["rev-parse", "HEAD"]), world.git(&["status", "--porcelain"])),
        (head, "".into())
    );
    world.commit("c", "new on main");
    world.write("mine", "unsaved");
    world.sentra_exits(2, &["land"]).says("uncommitted");
    world.git(&["checkout", "mine"]);
    world.sentra(&["land"]).says("Merged 3 tasks into main").says("no check has run");

    world.write(".sentra/config.toml", "[merge]\nbranch = \"main/x\"");
    world.sentra_exits(2, &["run", "--deliver", "merge"]).says("cannot exist beside");
}

#[test]
fn a_crash_at_any_step_merges_the_work_once() {
    let world = merging("verify = \"touch junk\"");
    sabotage_git(&world, "--no-deref");
    let mut keys = Vec::new();
    for step in 1.. {
        keys.push(format!("t{step}"));
        world.import(json!([{ "id": keys[step - 1], "run": "echo $SENTRA_TASK_KEY >> log", "verify": "true" }]));
        let was_hit = run_with_fault(&world, "after", step);
        world.sentra(&["run"]);
        assert_eq!(world.git(&["show", &format!("{BRANCH}:log")]), keys.join("\n"));
        assert_eq!(world.git(&["worktree", "list"]).lines().count(), 1, "{step}");
        if !was_hit {
            assert!(step > 8, "only {step} steps");
            break;
        }
    }
    assert_eq!((merged_tasks(&world), files(&world, BRANCH)), (keys, vec!["log".into()]));
}

#[test]
fn machines_share_one_queue_through_the_remote_and_cannot_without() {
    let mut world = merging(&format!("verify = \"{NOT_BOTH}\""));
    world.share();
    ["one", "two"].iter().for_each(|name| world.add_machine(name));
    world.import(json!([{ "id": "first", "run": "touch first" }]));
    world.start_on("one", &["run"]).exits(0);
    world.start_on("two", &["run"]).exits(2).says("only on one");

    for machine in ["one", "two"] {
        let config = format!("../{machine}/shop/.sentra/config.toml");
        world.write(&config, &format!("{}\n[cluster]\nremote = \"origin\"", world.read(&config)));
    }
    world.import(json!([
        { "id": "left", "run": "touch left", "machine": "one", "verify": "true" },
        { "id": "right", "run": format!("{}; touch right", gate("right")), "machine": "two" },
    ]));
    // As if another fetch were moving the tracking branch, which must not hold up this one.
    world.write(format!("../two/shop/.git/refs/remotes/origin/{BRANCH}.lock"), "");
    let two = world.start_on("two", &["run"]);
    world.reached("right");
    let one = world.start_on("one", &["run"]);
    wait_for("the merge", || world.task("left")["status"] == "completed");
    world.open("right");
    [one, two].into_iter().for_each(|run| drop(run.exits(1)));
    assert_eq!(
        world.statuses(),
        json!({ "first": "completed", "left": "completed", "right": "failed" })
    );
    let tips = ["origin.git", "one/shop", "two/shop"]
        .map(|place| world.git(&["-C", &format!("../{place}"), "rev-parse", BRANCH]));
    let merged = world.task("left")["merged"]["commit"].clone();
    assert_eq!(json!(tips), json!([merged, merged, merged]));
    assert_eq!(world.git(&["-C", "../origin.git", "for-each-ref", "refs/sentra/queue"]), "");
}

#[test]
fn hints_keep_to_the_mode_and_work_outside_the_branch_is_named() {
    let world = World::new();
    world.import(json!([
        { "id": "a", "run": format!("{}; touch a", gate("a")) },
        { "id": "b", "run": "touch b", "dependencies": ["a"] },
        { "id": "c", "run": format!("{}; touch c", gate("c")) },
    ]));
    let run = world.start(&["run", "--deliver", "merge"]);
    ["a", "c"].into_iter().for_each(|key| world.reached(key));
    run.ctrl_c();
    run.exits(1);
    world.sentra(&["status"]).says("`sentra run --deliver merge` starts");

    std::fs::remove_dir_all(world.repo.join(".sentra/worktrees/c")).unwrap();
    ["a", "c"].into_iter().for_each(|key| world.open(key));
    world.sentra(&["run"]).says("is not merged: feature/b-task-b, feature/c-task-c");
    world.sentra(&["logs", "c"]).says("the earlier work is at refs/sentra/attempts/c/1");
}
