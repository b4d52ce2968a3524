//! `steps` and `skip_phases`.

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{Script, bash, say};
use serde_json::json;

use super::steps;
use crate::world::{World, gate};

#[test]
fn the_example_runs_and_its_optional_step_is_undone() {
    let world = World::new();
    let spoils =
        "#!/bin/sh\necho spoilt > NOTES.md; touch junk; git add .; git commit -qm Junk; exit 3";
    world.write(world.root.join("bin/codespell"), spoils);
    world.script("Your step: draft", [bash("echo News > NOTES.md"), say("Drafted.")]);
    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/pipeline.yaml");
    world.sentra(&["run", example]).says("is degraded, since its optional step spelling failed");

    let key = "release-notes";
    assert!(
        world.model.requests("Your step: draft")[0].opening().contains("completed\n\n    Start")
    );
    assert!(world.delivered(key, "NOTES.md").starts_with("News\n\nAs of 2"));
    let subjects = world.git(&["log", "--format=%s", &format!("main..{}", world.branch(key))]);
    assert_eq!(subjects, "Write the release notes (date)\nWrite the release notes (draft)");
    assert_eq!(world.git(&["show", "refs/sentra/attempts/release-notes/1:NOTES.md"]), "spoilt");
    let task = world.task(key);
    assert_eq!((&task["degraded"], &task["summary"]), (&json!(true), &json!("Drafted.")));
    let expected =
        ["history completed 1", "draft completed 1", "spelling failed 1", "date completed 1"];
    for command in ["show", "report"] {
        assert_eq!(steps(&world, command, key), expected);
        world.sentra(&[command, key]).says("run, optional").says("failed with exit code 3");
    }
}

#[test]
fn commands_go_on_at_the_step_that_stopped_after_a_crash_and_after_a_failure() {
    let world = World::new();
    world.config("setup = 'false'");
    world.commit(".gitignore", "dist\n");
    let tasks = json!([{
        "id": "a", "max_retries": 0, "skip_phases": ["think", "setup"], "verify": "test -e dist/built",
        "steps": [
            { "name": "build", "run": "echo $SENTRA_STEP >> $OUT/ran; mkdir dist; touch dist/built made" },
            { "name": "think", "prompt": "Never asked." },
            { "name": "wait", "run": format!("echo once >> f; {}", gate("wait")) },
            { "name": "ship", "run": "echo $SENTRA_ATTEMPT >> shipped; test -e mended" },
        ],
    }]);
    let run = world.start_run(tasks);
    world.reached("wait");
    let begun = ["build completed 1", "think skipped null", "wait running 1", "ship pending null"];
    assert_eq!(steps(&world, "show", "a"), begun);
    run.signal(Signal::SIGKILL);
    run.wait();
    world.open("wait");
    world.sentra_exits(1, &["run"]).says("a: step ship: run `echo");

    world.commit("mended", "");
    world.sentra(&["retry", "a"]);
    world.sentra(&["run"]);
    let ended = ["build completed 1", "think skipped null", "wait completed 2", "ship completed 3"];
    assert_eq!(steps(&world, "show", "a"), ended);
    assert_eq!(world.lines("ran"), ["build"]);
    assert_eq!(world.changed_by("a"), ["f", "made", "shipped"]);
    assert_eq!(["f", "shipped"].map(|file| world.delivered("a", file)), ["once", "3"]);
    assert_eq!(world.task("a")["degraded"], false);
}

#[test]
fn prompts_resume_hear_of_the_check_and_are_charged_once() {
    let world = World::new();
    world.config("[retry]\ndelay = '0s'");
    world.script("Your step: one", [say("Use blue.")]);
    world.script(
        "Your step: two",
        Script::from_fn(|request| match request.latest() {
            text if text.contains("You were interrupted") => bash("touch late"),
            text if text.contains("Sentra ran the check") => bash("touch mended"),
            _ if request.turn() == 0 => bash(gate("two")),
            _ => say("Painted."),
        }),
    );
    let run = world.start_run(json!([{
        "id": "a", "verify": "test -e mended", "escalation_model": "claude-sonnet-4-6",
        "steps": [
            { "name": "one", "prompt": "Choose.", "model": "claude-haiku-4-5" },
            { "name": "flaky", "run": "test $SENTRA_ATTEMPT != 1" },
            { "name": "two", "prompt": "Paint." },
        ],
    }]));
    world.reached("two");
    run.ctrl_c();
    run.exits(1);
    assert_eq!(
        steps(&world, "show", "a"),
        ["one completed 1", "flaky completed 2", "two stopped 2"]
    );
    world.sentra(&["run"]);

    let [one, two] = ["one", "two"].map(|name| world.model.requests(&format!("Your step: {name}")));
    assert_eq!((one.len(), one[0].model()), (1, "claude-haiku-4-5"));
    assert_eq!((world.model.started("Your step: two"), two[0].model()), (1, "claude-sonnet-4-6"));
    assert!(two[0].opening().contains("Use blue."));
    assert_eq!(world.changed_by("a"), ["late", "mended"]);
    world.assert_exact_tokens();
}

#[test]
fn the_merge_queue_returns_a_pipeline_to_its_agent_or_to_its_first_step() {
    let world = World::new();
    world.config("deliver = 'merge'\n[agents.fake]\ncommand = 'sh agent.sh'");
    world.commit(
        "agent.sh",
        "if grep -q 'conflicts with it'; then echo both > g; git add g; else echo own > g; fi",
    );
    let pipeline = |key: &str, step| {
        let first = format!("echo {key} >> $OUT/ran; {}", gate(key));
        json!({ "id": key, "agent": "fake", "steps": [{ "run": first }, step] })
    };
    let run = world.start_run(json!([
        { "id": "first", "run": format!("{}; echo first | tee f > g", gate("first")) },
        pipeline("commands", json!({ "run": "echo second >> f" })),
        pipeline("prompts", json!({ "prompt": "Write g." })),
    ]));
    ["commands", "prompts"].iter().for_each(|key| world.reached(key));
    world.open("first");
    crate::world::wait_for("the first merge", || world.task("first")["status"] == "completed");
    ["commands", "prompts"].iter().for_each(|key| world.open(key));
    run.exits(0);
    let merged = ["f", "g"].map(|file| world.git(&["show", &format!("sentra/integration:{file}")]));
    assert_eq!(merged, ["first\nsecond", "both"]);
    let mut ran = world.lines("ran");
    ran.sort();
    assert_eq!(ran, ["commands", "commands", "prompts"]);
}
