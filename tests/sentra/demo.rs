//! `sentra demo`, from the first line to the commands that it suggests.

use std::fs;

use serde_json::json;

use crate::world::{World, wait_for};

/// Points the world at the demo's project and database, and so has that database stopped at the end.
fn enter_demo(world: &mut World, folder: &str) {
    world.repo = world.root.join(folder).join("tally");
    world.env.insert("SENTRA_HOME", world.root.join(folder).join("state").into());
}

fn database_is_running(world: &World, folder: &str) -> bool {
    let mut find = world.command("find", &[".", "-name", "postmaster.pid"]);
    !world.spawn(find.current_dir(world.root.join(folder))).exits(0).stdout.is_empty()
}

#[test]
fn the_demo_builds_its_project_and_suggests_commands_that_work() {
    let mut world = World::with_no_database();
    let folder = "the user's folder";
    fs::remove_file(world.root.join("home/.gitconfig")).unwrap();
    world.env.insert("SENTRA_DATABASE_URL", "not for the demo".into());

    let output = world.sentra(&["demo", "--folder", &format!("../{folder}")]);

    output.says("is scripted");
    assert!(world.model.received().is_empty(), "the demo used the user's own model");
    assert!(!database_is_running(&world, folder));

    let suggested = output.stdout.lines().skip_while(|line| !line.starts_with("Explore")).skip(1);
    let script = suggested.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
    let explored = world.spawn(&mut world.command("sh", &["-ec", &script])).exits(0);
    explored.says("food 103.55").says("Total 1927.04");

    world.env.remove("SENTRA_DATABASE_URL");
    enter_demo(&mut world, folder);
    let tasks = world.tasks();
    assert_eq!(tasks.len(), 8);
    assert!(database_is_running(&world, folder));
    let whole = "sentra/integration";
    output.says(&format!("one green branch:\n  {whole}\n"));
    assert_eq!(world.git(&["rev-parse", whole]), world.git(&["rev-parse", "main"]));
    for (key, task) in &tasks {
        assert_eq!(task["status"], "completed", "{key}");
        assert_eq!(task["retry_count"], json!(u8::from(key == "check")), "{key}");
        let branch = task["branch"].as_str().unwrap();
        output.says(&format!("\n  {branch}\n"));
        world.git(&["merge-base", "--is-ancestor", branch, whole]);
    }
    let failed = world.git(&["show", "refs/sentra/attempts/check/1:commands/check.sh"]);
    assert!(failed.contains("bad date") && !failed.contains("bad amount"), "{failed}");
}

#[test]
fn ctrl_c_ends_the_demo_and_its_database() {
    let mut world = World::with_no_database();
    world.install_client();
    let demo = world.start(&["demo", "--folder", "../demo"]);
    wait_for("a worktree", || world.root.join("demo/tally/.sentra/worktrees/cents").exists());

    demo.ctrl_c();

    assert!(demo.wait().is_some_and(|status| status.code().is_some()), "{}", demo.output());
    assert!(!demo.output().says("Explore").stdout.contains("sh tally report"));
    assert!(!database_is_running(&world, "demo"));

    demo.output().says("this run cannot go on");
    drop(demo);
    enter_demo(&mut world, "demo");
    world.sentra_exits(2, &["run", "tasks.yaml"]).says("only-during-the-demo");
    assert!(world.model.received().is_empty(), "the user's own model was called");
}

#[test]
fn a_live_demo_uses_the_users_own_client_and_model() {
    let world = World::with_no_database();
    world.install_client();
    let demo = world.start(&["demo", "--live", "--folder", "../demo"]);

    wait_for("a request", || !world.model.received().is_empty());

    assert!(!demo.output().says("spends money").stderr.contains("scripted"));
}

#[test]
fn the_demo_refuses_a_folder_that_is_in_use() {
    let world = World::with_no_database();

    world.sentra_exits(2, &["demo", "--folder", "."]).says("not empty");

    assert_eq!(world.git(&["status", "--porcelain", "--ignored"]), "");
}
