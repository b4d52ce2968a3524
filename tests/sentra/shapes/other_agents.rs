//! Agents other than Claude Code, in a project that lacks it.

use serde_json::json;

use crate::world::{World, gate};

#[test]
fn another_agent_gets_the_task_as_text_and_a_failed_check_as_a_new_invocation() {
    let world = World::new();
    world.config(
        "retry = { delay = '0s', max_retries = 1 }\nagent.default = 'piped'\ntypes.bug.agent = 'filed'\n\
         [agents.piped]\ncommand = './piped.sh'\n\
         [agents.filed]\ncommand = './filed.sh {model} --file={prompt_file}'\nmodel = 'small'\nescalation_model = 'large'\n\
         [agents.absent]\ncommand = 'no-such-agent'",
    );
    world.write(
        "piped.sh",
        "#!/bin/sh\ncat > prompt; grep -q wrong-42 prompt && touch mended; echo I tried.",
    );
    world.write(
        "filed.sh",
        "#!/bin/sh\n[ $1 = large ] || { echo too weak >&2; exit 4; }\ncat - \"${2#--file=}\" > prompt",
    );
    world.run(2, json!([{ "id": "x", "agent": "absent" }])).says("no program `no-such-agent`");
    world.run(2, json!([{ "id": "x", "skill": "tidy" }])).says("is for Claude Code");

    let text = "Keep $(touch $OUT/ran) and `this` as \"text\".";
    let verify = "test -e mended || { echo wrong-$((6*7)); false; }";
    let run = world.run(
        0,
        json!([{ "id": "a", "description": text, "verify": verify }, { "id": "b", "type": "bug" }]),
    );
    let unknown = "The cost of the agents filed, piped is unknown";
    run.says("Agent piped: its cost is unknown").says("cost unknown)").says(unknown);
    assert!(world.delivered("a", "prompt").contains(text) && !world.root.join("out/ran").exists());
    let second = world.delivered("b", "prompt");
    assert!(second.matches("# Task b").count() == 1 && second.contains("too weak"), "{second}");
    let task = world.task("a");
    assert_eq!(
        json!([task["summary"], task["attempt_count"], task["cost_is_unknown"]]),
        json!(["I tried.", 1, true])
    );
    for command in [&["list"][..], &["show", "a"], &["report", "a"]] {
        world.sentra(command).says("unknown");
    }
    for command in [&["costs"][..], &["status"], &["budget", "show"], &["report"]] {
        world.sentra(command).says(unknown);
    }
}

#[test]
fn it_is_refused_under_every_kind_of_budget_unless_the_config_allows_it() {
    let world = World::new();
    let config = "agent.default = 'fake'\n[agents.fake]\ncommand = 'sh agent.sh'\n";
    world.config(config);
    world.commit(
        "agent.sh",
        &format!("echo $SENTRA_TASK_KEY | tee -a f >> $OUT/ran; {}", gate("work")),
    );
    let refusal = "the cost of the agent fake is unknown, so no budget can hold it";
    world.import(json!([{ "id": "a" }, { "id": "capped", "budget_usd": 5 }]));
    world.sentra_exits(1, &["run", "--budget", "5"]).says(&format!("a: {refusal}"));
    assert!(world.lines("ran").is_empty());

    let run = world.start(&["run"]);
    world.reached("work");
    world.sentra(&["budget", "set", "5"]);
    run.exits(1).says(&format!("a: blocked (budget): {refusal}"));
    world.open("work");
    world.sentra_exits(1, &["run"]).says(&format!("capped: {refusal}"));
    assert_eq!(world.lines("ran"), ["a"]);

    world.config(&format!("{config}allow_under_budget = true"));
    world.sentra(&["run"]).says("no budget limits it");
    assert_eq!(world.delivered("a", "f"), "a\na");
    assert_eq!(world.task("a")["retry_count"], 0);
}
