//! Several machines, each with its own clone and home, on one Postgres.

use nix::sys::signal::Signal;
use serde_json::json;

use crate::recovery::interruptible;
use crate::world::{World, gate, wait_for};

const WHERE: &str = "echo $SENTRA_MACHINE > $SENTRA_TASK_KEY";

fn two_machines(config: &str) -> World {
    let mut world = World::new();
    world.config(config);
    world.share();
    ["one", "two"].iter().for_each(|name| world.add_machine(name));
    world
}

fn on_origin(world: &World, key: &str, path: &str) -> String {
    world.git(&["-C", "../origin.git", "show", &format!("{}:{path}", world.branch(key))])
}

#[test]
fn branches_and_saved_attempts_travel_through_the_remote() {
    let world = two_machines("[cluster]\nremote = \"origin\"");
    world.git(&["push", "origin", "main:refs/heads/feature/b-task-b"]);
    world.import(json!([
        { "id": "a", "run": WHERE, "machine": "one" },
        { "id": "b", "run": WHERE, "machine": "two", "dependencies": ["a"] },
        { "id": "bad", "run": "touch draft; false", "machine": "one", "max_retries": 0 },
    ]));
    world.start_on("one", &["run"]).exits(1).says("b waits for the machine two");
    world.start_on("two", &["run"]).exits(1);
    assert_eq!([on_origin(&world, "b", "a"), on_origin(&world, "b", "b")], ["one", "two"]);
    assert_eq!(
        world.git(&["-C", "../origin.git", "rev-parse", "feature/b-task-b"]),
        world.git(&["rev-parse", "main"])
    );
    world.sentra(&["diff", "bad"]).says("b/draft");
    world.sentra(&["diff", "b"]).says("+two");
}

#[test]
fn a_task_completes_only_once_the_remote_has_its_branch() {
    let world =
        two_machines("[cluster]\nremote = \"origin\"\n[retry]\nmax_retries = 0\ndelay = \"1s\"");
    let (there, away) = (world.root.join("origin.git"), world.root.join("away.git"));
    std::fs::rename(&there, &away).unwrap();
    world.import(json!([{ "id": "a", "run": format!("{WHERE}; echo x >> $OUT/ran") }]));
    let run = world.start_on("one", &["run"]);
    wait_for("the failed push", || run.output().stderr.contains("cannot push to origin"));
    assert_ne!(world.task("a")["status"], "completed");
    std::fs::rename(away, there).unwrap();
    run.exits(0);
    assert_eq!((on_origin(&world, "a", "a"), world.lines("ran").len()), ("one".into(), 1));
}

#[test]
fn a_dependency_that_was_only_half_fetched_is_fetched_again() {
    let world = two_machines("[cluster]\nremote = \"origin\"\n[retry]\nmax_retries = 0");
    world.import(json!([
        { "id": "a", "run": WHERE, "machine": "one" },
        { "id": "b", "run": "cp a b", "machine": "two", "dependencies": ["a"] },
    ]));
    world.start_on("one", &["run"]).exits(0);
    let copy = format!(
        "git -C ../../origin.git cat-file commit {} | git hash-object -w -t commit --stdin",
        world.branch("a")
    );
    world.spawn(&mut world.on("two", "sh", &["-c", &copy])).exits(0);
    world.start_on("two", &["run"]).exits(0);
    assert_eq!(on_origin(&world, "b", "b"), "one");
}

#[test]
fn with_no_remote_a_dependent_waits_for_the_machine_that_has_the_work() {
    let world = two_machines("");
    world.import(
        json!([{ "id": "a", "run": WHERE }, { "id": "b", "run": "cp a b", "dependencies": ["a"] }]),
    );
    world.start_on("one", &["run", "--task", "a"]).exits(0);
    world.start_on("two", &["run"]).exits(0).says("b needs work that is only on one");
    world.start_on("two", &["status"]).exits(0).says("b needs work that is only on one");
    world.start_on("one", &["run"]).exits(0).says("2 completed");
    assert_eq!(
        world.git(&["-C", "../origin.git", "for-each-ref", "--format=%(refname)"]),
        "refs/heads/main"
    );
}

#[test]
fn a_task_for_all_runs_on_each_live_machine_and_a_drained_one_takes_nothing() {
    let world = two_machines("[cluster]\nremote = \"origin\"");
    let runs = ["one", "two"].map(|name| world.start_on(name, &["run", "--watch"]));
    wait_for("both machines", || world.column("SELECT count(*) FROM machines") == ["2"]);
    world.import(json!([{ "id": "each", "run": WHERE, "machine": "all" }, { "id": "after", "run": "cat each-* > all", "dependencies": ["each"] }]));
    wait_for("the dependent", || world.task("after")["status"] == "completed");
    assert_eq!(on_origin(&world, "after", "all"), "one\ntwo");

    world.sentra_exits(2, &["machines", "drain", "three"]).says("no machine");
    world.sentra(&["machines", "drain", "one"]);
    world.sentra(&["machines"]).says("draining");
    world.import((0..4).map(|n| json!({ "id": format!("t{n}"), "run": "true" })).collect());
    wait_for("the tasks", || {
        world.column("SELECT count(*) FROM tasks WHERE status <> 'completed'") == ["0"]
    });
    assert_eq!(
        world.column("SELECT DISTINCT machine FROM task_execution WHERE task_id LIKE 'shop/t%'"),
        ["two"]
    );
    drop(runs);
    let listed = world.sentra(&["machines", "--json"]).json();
    assert_eq!((&listed[0]["draining"], &listed[1]["alive"]), (&json!(true), &json!(false)));
}

#[test]
fn an_interrupted_agents_files_go_on_elsewhere_once_its_machine_has_left() {
    let world = two_machines("[cluster]\nremote = \"origin\"");
    world.agent("a", interruptible());
    world.import(json!([{ "id": "a" }]));
    let run = world.start_on("one", &["run"]);
    world.reached("midway");
    run.ctrl_c();
    run.exits(1);
    world.start_on("two", &["run"]).exits(0);
    assert_eq!(["early", "late"].map(|path| on_origin(&world, "a", path)), [""; 2]);
}

#[test]
fn a_dead_machines_task_moves_on_and_its_work_is_kept_when_it_returns() {
    let world = two_machines("[cluster]\nremote = \"origin\"\nlease = \"6s\"");
    world.import(json!([{ "id": "a", "run": format!("{WHERE}; test $SENTRA_MACHINE = two || {{ {}; }}", gate("one")), "max_retries": 0 }]));
    let dying = world.start_on("one", &["run"]);
    world.reached("one");
    dying.signal(Signal::SIGKILL);
    world.start_on("two", &["run"]).exits(0);
    let within_two_leases = "SELECT (SELECT started_at FROM task_execution WHERE attempt = 2) - heartbeat_at < interval '12s' FROM machines WHERE name = 'one'";
    assert_eq!(
        (on_origin(&world, "a", "a"), world.column(within_two_leases)),
        ("two".into(), vec!["true".into()])
    );

    world.start_on("one", &["run"]).exits(0);
    assert_eq!(world.git(&["-C", "../one/shop", "worktree", "list"]).lines().count(), 1);
    assert_eq!(world.git(&["-C", "../one/shop", "show", "refs/sentra/attempts/a/1:a"]), "one");
}

#[test]
fn a_remote_that_is_set_later_gets_the_work_that_others_wait_for() {
    let world = two_machines("");
    world.import(json!([{ "id": "a", "run": WHERE, "machine": "all" }, { "id": "b", "run": "cp a-one b", "machine": "two", "dependencies": ["a"] }]));
    world.start_on("one", &["run", "--task", "a"]).exits(0);
    world.start_on("two", &["diff", "a-one"]).exits(2).says("in another clone");
    for machine in ["one", "two"] {
        world.write(
            world.root.join(machine).join("shop/.sentra/config.toml"),
            "[cluster]\nremote = \"origin\"",
        );
        world.start_on(machine, &["run"]).exits(0);
    }
    assert_eq!(on_origin(&world, "b", "b"), "one");
}

#[test]
fn a_machine_that_the_project_has_never_seen_gets_a_warning() {
    let mut world = World::new();
    world.env.insert("SENTRA_MACHINE", "build-1".into());
    world.sentra(&["add", "Typo", "--machine", "Build-1"]).says("Did you mean \"build-1\"?");
    world.sentra(&["edit", "typo", "--machine", "laptop"]).says("It knows build-1.");
    let pinned = |machine: &str| json!({ "id": machine, "machine": machine });
    let done = json!({ "id": "done", "machine": "retired", "status": "completed" });
    let said = world.import(json!([pinned("build-1"), pinned("ALL"), done])).stderr;
    assert!(!said.contains("warning"), "{said}");
    world.import(json!([pinned("x"), pinned("y")])).says("never seen the machine \"x\", \"y\"");
    assert_eq!(world.task("x")["status"], "pending");
}
