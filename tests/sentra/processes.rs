//! Stopping: nothing is lost and nothing lingers.

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{bash, say};
use serde_json::json;

use crate::world::{SENTRA, World, alive, gate, wait_for};

/// Leaves three processes behind, each detached further, and notes their ids.
const DETACH: &str = "sleep 600 >/dev/null 2>&1 & echo $! >> $OUT/pids
    (nohup sleep 600 >/dev/null 2>&1 & echo $! >> $OUT/pids)
    node -e \"const c = require('child_process').spawn('/bin/sleep', ['600'], { detached: true, stdio: 'ignore', env: {} }); c.unref(); console.log(c.pid)\" >> $OUT/pids";

fn survivors(world: &World) -> Vec<String> {
    world.lines("pids").into_iter().filter(|pid| alive(pid.parse().unwrap())).collect()
}

#[test]
fn every_process_of_an_attempt_is_ended_and_no_other() {
    let world = World::new();
    let bystander = world.spawn(&mut world.command("sleep", &["600"]));
    world.agent("ends", [bash(format!("{DETACH}; touch f"))]);
    world.agent("hangs", [bash(format!("touch draft; {DETACH}; {}", gate("hanging")))]);
    let run = world.start_run(json!([
        { "id": "ends" },
        { "id": "hangs" },
        { "id": "fails", "run": format!("{DETACH}; false"), "max_retries": 0 },
        { "id": "child", "run": "true", "dependencies": ["hangs"] },
    ]));
    world.reached("hanging");
    world.sentra(&["cancel", "hangs", "--reason", "wrong idea"]);
    run.exits(1).says("hangs: wrong idea");
    assert_eq!(
        world.statuses(),
        json!({ "ends": "completed", "hangs": "cancelled", "fails": "failed", "child": "blocked" })
    );
    assert_eq!((world.lines("pids").len(), survivors(&world)), (9, vec![]));
    assert!(bystander.is_running());
    world.git(&["show", "refs/sentra/attempts/hangs/1:draft"]);
}

#[test]
fn after_ctrl_c_or_a_crash_the_same_conversation_goes_on() {
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let world = World::new();
        let midway = format!("{DETACH}; {}", gate("midway"));
        world.agent(
            "a",
            sentra_supervisor::scripted::Script::from_fn(move |request| match request.turn() {
                0 => bash("touch early"),
                _ if request.latest().contains("You were interrupted") => bash("touch late"),
                1 => bash(&midway),
                _ => say("Done."),
            }),
        );
        let run = world.start_run(json!([{ "id": "a", "max_retries": 0 }]));
        world.reached("midway");
        if signal == Signal::SIGINT {
            run.ctrl_c();
            run.exits(1).says("Next: sentra run");
            assert_eq!((survivors(&world), world.statuses()), (vec![], json!({ "a": "pending" })));
        } else {
            run.signal(signal);
            wait_for("the keeper to end everything", || survivors(&world).is_empty());
            world.sentra(&["status"]).says("its supervisor is gone");
        }
        world.sentra(&["run"]);
        assert_eq!(world.changed_by("a"), ["early", "late"]);
        world.assert_exact_tokens();
        assert_eq!(
            world.column("SELECT status FROM task_execution ORDER BY attempt"),
            ["interrupted", "completed"]
        );
        assert_eq!(world.column("SELECT count(DISTINCT session_id) FROM task_execution"), ["1"]);
    }
}

#[test]
fn a_second_ctrl_c_stops_at_once() {
    let world = World::new();
    let stubborn = format!(
        "test -e draft && exit; trap '' TERM; touch draft; echo $$ > $OUT/pids; {}",
        gate("stubborn")
    );
    let run = world.start_run(json!([{ "id": "a", "run": stubborn }]));
    world.reached("stubborn");
    run.ctrl_c();
    wait_for("the first notice", || run.output().stderr.contains("Ctrl-C again"));
    run.ctrl_c();
    assert!(matches!(run.wait().unwrap().code(), Some(1 | 130)));
    assert_eq!(survivors(&world), [""; 0]);
    world.sentra(&["run"]);
    assert_eq!(world.changed_by("a"), ["draft"]);
}

#[test]
fn a_run_under_nohup_outlives_its_terminal() {
    let world = World::new();
    let file = world.task_file(json!([{ "id": "a", "run": gate("a") }]));
    let run = world.spawn(&mut world.command("nohup", &[SENTRA, "run", &file]));
    world.reached("a");
    run.signal(Signal::SIGHUP);
    world.open("a");
    assert!(!run.exits(0).stderr.contains("stopping"));
}
