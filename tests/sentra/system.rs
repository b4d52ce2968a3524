//! What the operating system allows and offers: open files, floods of output, sleep, and a stuck terminal.

use std::io::Write;
use std::process::Stdio;
use std::sync::Mutex;

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{Script, tool};
use serde_json::{Value, json};

use crate::world::{Running, SENTRA, World, gate, wait_for};

fn run_under<'a>(world: &'a World, limit: &str, tasks: Value) -> Running<'a> {
    // This starts Postgres, which refuses so low a limit.
    world.import(tasks);
    let line = format!("ulimit {limit}; exec {SENTRA} run --max-parallel 12");
    world.spawn(&mut world.command("sh", &["-c", &line]))
}

fn waiting_tasks() -> Value {
    let run = format!("ulimit -Sn >> $OUT/limits; {}; touch f", gate("work"));
    (0..12).map(|n| json!({ "id": format!("t{n}"), "run": run, "max_retries": 0 })).collect()
}

#[test]
fn a_low_soft_limit_on_open_files_is_raised_for_sentra_alone() {
    let world = World::new();
    let run = run_under(&world, "-Sn 50", waiting_tasks());
    wait_for("all to run at once", || world.lines("limits").len() == 12);
    world.open("work");
    assert!(!run.exits(0).stderr.contains("files may be open"));
    assert_eq!(world.lines("limits"), ["50"; 12]);
    assert_eq!(world.column("SELECT count(*) FROM task_execution"), ["12"]);
}

#[test]
fn under_a_low_hard_limit_fewer_tasks_run_at_once() {
    let world = World::new();
    let run = run_under(&world, "-n 100", waiting_tasks());
    wait_for("three to run", || world.lines("limits").len() == 3);
    assert_eq!(world.column("SELECT count(*) FROM task_execution"), ["3"]);
    world.open("work");
    let output = run.exits(0);
    output.says("only 100 files may be open").says("at most 3 tasks at once");
    assert_eq!(output.stderr.matches("files may be open").count(), 1);
    assert_eq!(world.column("SELECT count(*) FROM task_execution"), ["12"]);
}

#[test]
fn a_flood_of_short_lines_does_not_use_up_the_timeout() {
    let world = World::new();
    let run = "yes | head -c 200000000; echo the $((6 * 7))nd word; touch f";
    world.run(0, json!([{ "id": "a", "run": run, "timeout": "40s", "max_retries": 0 }]));
    world.sentra(&["logs", "a"]).says("[at least ").says("the 42nd word");
}

#[test]
fn a_checks_last_lines_are_kept_past_the_journals_limit() {
    let world = World::new();
    let verify =
        "seq 1001; head -c 1100000000 /dev/zero; echo; echo the $((6 * 7))nd test failed; false";
    world.run(1, json!([{ "id": "a", "run": "touch f", "verify": verify, "max_retries": 0 }]));
    let error = world.task("a")["error"].to_string();
    assert!(
        error.contains("the 42nd test failed") && error.contains("are missing here"),
        "{error}"
    );
    world.sentra(&["logs", "a"]).says("printed over 1 GiB");
}

#[test]
fn the_machine_is_kept_awake_only_while_work_runs_and_the_supervisor_lives() {
    let world = World::new();
    let stand_in =
        "#!/bin/sh\necho \"held $1\" >> $OUT/power; shift; \"$@\"; echo freed >> $OUT/power\n";
    world.write(world.root.join("bin/caffeinate"), stand_in);
    let power_is =
        |expected: &[&str]| wait_for("the assertion", || world.lines("power") == expected);
    world.import(json!([{ "id": "a", "run": format!("{}; touch f", gate("a")) }]));
    let run = world.start(&["run", "--watch"]);
    world.reached("a");
    power_is(&["held -i"]);
    world.open("a");
    power_is(&["held -i", "freed"]);

    world.import(json!([{ "id": "b", "run": gate("b") }]));
    world.reached("b");
    power_is(&["held -i", "freed", "held -i"]);
    run.signal(Signal::SIGKILL);
    power_is(&["held -i", "freed", "held -i", "freed"]);
}

#[test]
fn a_planner_goes_on_while_nobody_reads_the_output() {
    let world = World::new();
    let task = |dependencies: &[&str]| {
        let task = json!({
            "id": "a", "title": "A", "estimated_duration": "10m", "verify": "test -e f",
            "files": ["f"], "dependencies": dependencies,
        });
        let plans = [json!({ "id": "a", "plan": "How." })];
        tool("StructuredOutput", json!({ "tasks": [task], "plans": plans }))
    };
    let (reader, writer) = std::io::pipe().unwrap();
    let filler = Mutex::new(Some(writer.try_clone().unwrap()));
    // The first request fills the pipe. Its answer is wrong, so the planner has news to print before it asks again.
    let step = move |_: &_| match filler.lock().unwrap().take() {
        Some(mut pipe) => {
            std::thread::spawn(move || pipe.write_all(&vec![0; 2 << 20]));
            task(&["ghost"])
        }
        None => task(&[]),
    };
    world.script("Split the work below", Script::from_fn(step));

    let mut plan = world.command(SENTRA, &["plan", "Goal"]);
    let mut plan = plan.stdout(Stdio::null()).stderr(writer).spawn().unwrap();
    wait_for("the plan", || world.repo.join("tasks.yaml").exists());
    assert_eq!(plan.try_wait().unwrap(), None);
    drop(reader);
    assert!(plan.wait().unwrap().success());
}
