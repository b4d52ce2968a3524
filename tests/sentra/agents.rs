//! What an agent is told, and what it may do.

use sentra_supervisor::scripted::{Script, bash, say, skill, subagent, tool};
use serde_json::json;

use crate::world::{World, gate, wait_for};

#[test]
fn the_prompt_holds_the_task_its_plan_its_ports_and_what_came_before() {
    let world = World::new();
    world.write(".sentra/plans/next.md", "Step one: measure.");
    world.agent("first", [bash("touch first"), say("I built the ledger.")]);
    world.agent("next", [bash("echo $BACKEND_PORT > port")]);
    let description = "Keep {{ this }} and $(that) as <text>.";
    world.run(0, json!([{ "id": "first" }, { "id": "next", "type": "bug", "description": description, "dependencies": ["first"] }]));
    let opening = world.requests("next")[0].opening();
    for part in [
        description,
        "Step one: measure.",
        "I built the ledger.",
        "Reproduce the fault",
        &world.delivered("next", "port"),
    ] {
        assert!(opening.contains(part), "{part} is not in {opening}");
    }
}

#[test]
fn a_retry_starts_afresh_with_the_cause_and_the_escalation_model() {
    let world = World::new();
    world.config(
        "max_iterations = 1\n[retry]\ndelay = \"0s\"\n[agent]\nmodel = \"claude-haiku-4-5\"",
    );
    world.agent("a", [bash("touch try-$SENTRA_ATTEMPT")]);
    let verify = "test -e try-2 || { echo wrong-$((6*7)); false; }";
    world.run(0, json!([{ "id": "a", "verify": verify, "escalation_model": "claude-sonnet-4-6" }]));
    let openings: Vec<_> =
        world.requests("a").into_iter().filter(|request| request.turn() == 0).collect();
    assert_eq!(
        openings.iter().map(|request| request.model()).collect::<Vec<_>>(),
        ["claude-haiku-4-5", "claude-sonnet-4-6"]
    );
    assert!(openings[1].opening().contains("wrong-42"));
    assert_eq!(world.changed_by("a"), ["try-2"]);
}

#[test]
fn a_project_can_replace_a_template_or_only_its_advice() {
    let world = World::new();
    world.write(".sentra/prompts/bug.md", "# {{ task.title }}\nOur own, on {{ ports.backend }}.");
    world.write(".sentra/prompts/test.md", "Use table tests.");
    world.agent("whole", [bash("touch f")]);
    world.agent("advice", [bash("touch f")]);
    world.run(0, json!([{ "id": "whole", "type": "bug" }, { "id": "advice", "type": "test" }]));
    let [whole, advice] = ["whole", "advice"].map(|key| world.requests(key)[0].opening());
    assert!(whole.contains("Our own, on 9") && !whole.contains("How to work"));
    assert!(advice.contains("Use table tests.") && advice.contains("How to work"));

    world.write(".sentra/prompts/bug.md", "\n{{ task.titel }}");
    world.sentra_exits(2, &["run"]).says(".sentra/prompts/bug.md:2");
}

#[test]
fn the_phase_skills_exist_and_yield_to_the_projects_own() {
    let world = World::new();
    world.commit(".claude/commands/code.md", "Code the way this shop does.\n");
    world.agent(
        "a",
        [skill("plan"), skill("code"), bash("touch f"), skill("test"), skill("review")],
    );
    world.run(0, json!([{ "id": "a" }]));
    let conversation = world.requests("a").pop().unwrap().text();
    for words in [
        "Decide which files change",
        "Code the way this shop does.",
        "Add the tests",
        "Read your whole diff",
    ] {
        assert!(conversation.contains(words), "{words}");
    }
    let phases =
        world.column("SELECT phase FROM hook_events WHERE hook_name = 'PostToolUse' ORDER BY id");
    assert_eq!(phases, ["PLAN", "CODE", "CODE", "TEST", "REVIEW"]);
    assert_eq!(world.changed_by("a"), ["f"]);
}

#[test]
fn denied_permissions_block_only_a_task_that_cannot_complete() {
    let denying = |rule: &str| {
        let world = World::new();
        world.config("max_iterations = 1");
        let settings = json!({ "permissions": { "deny": [rule] } });
        world.commit(".claude/settings.json", &settings.to_string());
        world
    };
    let world = denying("Bash");
    world.agent("unchecked", [bash("touch f"), say("I cannot."), say("I still cannot.")]);
    world.agent("copes", [bash("touch f"), sentra_supervisor::scripted::write("f", "")]);
    world.run(1, json!([{ "id": "unchecked" }, { "id": "copes" }])).says("was denied Bash");
    assert_eq!(world.task("unchecked")["blocked_reason"], "permission");
    assert_eq!(world.task("copes")["status"], "completed");

    let world = denying("Bash(touch:*)");
    world.agent("fails", [bash("touch f")]);
    world.agent("passes", [bash("touch f"), say("I cannot."), say("I need not.")]);
    let fails = json!({ "id": "fails", "verify": "echo ran >> $OUT/checks; test -e f" });
    world.run(1, json!([fails, { "id": "passes", "verify": "true" }])).says("no changes");
    let (fails, passes) = (world.task("fails"), world.task("passes"));
    assert_eq!(json!([fails["blocked_reason"], fails["retry_count"]]), json!(["permission", 0]));
    assert_eq!(world.lines("checks"), ["ran"]);
    assert_eq!(passes["status"], "completed");
    assert!(passes["warnings"][0].as_str().unwrap().contains("was denied Bash"), "{passes}");
}

#[test]
fn a_message_reaches_the_agent_before_it_starts_and_while_it_works() {
    let world = World::new();
    world.agent(
        "a",
        Script::from_fn(|request| match request.turn() {
            0 => bash(gate("working")),
            _ if request.latest().contains("Make it blue.") => bash("touch blue"),
            _ if request.text().contains("Make it blue.") => say("Done."),
            _ => bash("sleep 0.1"),
        }),
    );
    world.import(json!([{ "id": "a" }]));
    world.sentra(&["tell", "a", "Keep it small."]);
    let run = world.start(&["run"]);
    world.reached("working");
    world.sentra(&["tell", "a", "Make it blue."]);
    world.open("working");
    run.exits(0);
    assert!(world.requests("a")[0].opening().contains("Keep it small."));
    assert_eq!(world.changed_by("a"), ["blue"]);
    assert_eq!(world.requests("a").pop().unwrap().text().matches("Make it blue.").count(), 1);
    world.sentra_exits(2, &["tell", "a", "More."]).says("is completed");
}

#[test]
fn a_result_while_a_subagent_works_ends_nothing() {
    let world = World::new();
    world.script("Help with the shop.", [bash(format!("{}; touch helped", gate("helping")))]);
    world.agent("a", [subagent("Help with the shop."), say("It is on its way.")]);
    let run = world.start_run(json!([{ "id": "a", "verify": "test -e helped" }]));
    world.reached("helping");
    wait_for("the first answer", || world.sentra(&["logs", "a"]).stdout.contains("on its way"));
    world.open("helping");
    run.exits(0);
    assert_eq!(
        world.column("SELECT count(*) FROM execution_logs WHERE message LIKE 'verify:%'"),
        ["1"]
    );
}

#[test]
fn a_lingering_client_is_ended_and_a_silent_one_is_stalled() {
    let world = World::new();
    world.config("[retry]\nmax_retries = 0\n[agent]\nstall_timeout = \"15s\"");
    let background = tool("Bash", json!({ "command": gate("never"), "run_in_background": true }));
    world.agent("lingers", [bash("touch f"), background]);
    world.agent(
        "silent",
        [bash("touch f"), say("Too late.").delay(std::time::Duration::from_secs(300))],
    );
    world
        .run(1, json!([{ "id": "lingers", "timeout": "14s" }, { "id": "silent" }]))
        .says("silent: stalled")
        .says("a background command still ran after 15s");
    assert_eq!(world.task("lingers")["status"], "completed");
}
