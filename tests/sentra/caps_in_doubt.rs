//! A cap holds when calls are hard to see, to tell apart or to price.

use std::sync::atomic::{AtomicUsize, Ordering};

use sentra_supervisor::scripted::{Script, Step, bash, client, say, subagent};
use serde_json::{Value, json};

use crate::transcript::{cost_state, reply};
use crate::world::{SENTRA, World, gate, skipped, usd, wait_for};

/// Answers each request with the step for its number, whatever the client has kept of the earlier ones.
fn counting(step: impl Fn(usize) -> Step + Send + Sync + 'static) -> Script {
    let count = AtomicUsize::new(0);
    Script::from_fn(move |_| step(count.fetch_add(1, Ordering::SeqCst)))
}

fn standing(world: &World, key: &str) -> Value {
    let task = world.task(key);
    json!([task["status"], task["retry_count"], task["cost_is_lower_bound"]])
}

#[test]
fn calls_are_counted_while_the_disk_of_journals_and_transcripts_is_full() {
    let mut world = World::new();
    let small = world.root.join("state/attempts");
    std::fs::create_dir(&small).unwrap();
    world.env.insert("CLAUDE_CONFIG_DIR", small.join("claude").into());
    let on_small_disk = |command: &str| {
        let script = format!("mount -t tmpfs -o size=4m tmpfs $SENTRA_HOME/attempts && {command}");
        world.spawn(&mut world.command("unshare", &["--mount", "sh", "-c", &script, SENTRA]))
    };
    if world.tool("unshare").is_none() || !on_small_disk("true").wait().unwrap().success() {
        return skipped("the right to mount").unwrap_or(());
    }
    let fill = "cat /dev/zero > $SENTRA_HOME/attempts/filler; true";
    world.agent("a", counting(move |call| if call < 20 { bash(fill) } else { say("Done.") }));
    world.import(json!([{ "id": "a" }]));
    on_small_disk("exec $0 run --budget 0.04").exits(1).says("the run's budget of $0.04 is spent");
    assert_eq!((world.served(), world.spent()), (usd("0.04"), usd("0.04")));
}

#[test]
fn an_agent_whose_calls_cannot_be_seen_is_stopped_after_one() {
    let world = World::new();
    let hide = "#!/bin/sh\n[ \"$1\" = -p ] || exec claude \"$@\"\n\
                claude \"$@\" --no-session-persistence > /dev/null\n";
    world.write(world.root.join("bin/hiding"), hide);
    world.config("retry.delay = '1h'\nagent.command = 'hiding'");
    world.agent("a", Script::from_fn(|_| bash("true")));
    let run = world.start_run(json!([{ "id": "a", "budget_usd": 5 }]));
    wait_for("the stop", || run.output().stderr.contains("its model calls cannot be seen"));
    wait_for("the record", || standing(&world, "a") == json!(["scheduled", 0, true]));
    assert_eq!(world.served(), usd("0.008"));
}

#[test]
fn a_cut_answer_counts_by_an_estimate_and_is_not_asked_for_again_past_the_cap() {
    let mut world = World::new();
    world.env.insert("CLAUDE_CODE_MAX_RETRIES", "10".into());
    // 10,000 tokens by the estimate, so $0.204 a call.
    let long = || say("so ".repeat(10_000)).usage(json!({ "output_tokens": 10_000 })).cut();
    world.agent("once", counting(move |call| if call == 0 { long() } else { say("Done.") }));
    world.agent("always", Script::from_fn(move |_| long()));
    let tasks =
        json!([{ "id": "once", "type": "investigation" }, { "id": "always", "budget_usd": 0.2 }]);
    world.run(1, tasks).says("at least");
    assert_eq!(standing(&world, "once"), json!(["completed", 0, true]));
    assert_eq!(world.task("once")["cost_usd"], 0.212);
    assert_eq!(standing(&world, "always"), json!(["blocked", 0, true]));
    assert_eq!(world.requests("always").len(), 1);
}

#[test]
fn calls_that_share_a_message_id_are_each_charged_once() {
    for id in ["gateway", "msg_1nZdL29xx5MUA1yADyHTEsnR8uuvGzsz"] {
        let world = World::new();
        let step = move |call| bash(format!("touch f{call}")).saying("On it.").message_id(id);
        world.agent("a", counting(move |call| if call < 20 { step(call) } else { say("Done.") }));
        world.import(json!([{ "id": "a" }]));
        // The second run goes on in the same conversation.
        for total in ["0.024", "0.048"] {
            world.sentra_exits(1, &["run", "--budget", "0.02"]);
            assert_eq!((world.served(), world.spent()), (usd(total), usd(total)), "{id}");
        }
        world.sentra(&["costs", "import"]).says("0 new calls, $0.00");
        world.sql("DELETE FROM token_usage");
        world.sentra(&["costs", "import"]).says("6 new calls, $0.048");
    }
}

#[test]
fn a_price_is_a_guess_with_a_warning_until_the_client_or_the_config_gives_it() {
    let world = World::new();
    let (new, own) = ("claude-sonnet-9", "own");
    let count = |origin, is_unknown: bool| {
        let mut count = cost_state(origin, new, 1000, 200);
        count["modelUsage"][new]["costUSD"] = 0.006.into();
        count["hasUnknownModelCost"] = is_unknown.into();
        count
    };
    let rows =
        "SELECT concat_ws(' ', call_id, estimated_cost, priced) FROM token_usage ORDER BY call_id";
    world.transcript("one", &[reply("m1", new, json!({})), count(1, true)]);
    world.transcript("two", &[reply("m2", own, json!({}))]);
    world.sentra(&["costs", "import"]);
    assert_eq!(world.column(rows), ["m1 0.004 f", "m2 0.008 f"]);
    let warning = "a price is a guess, so costs and caps count claude-sonnet-9 as claude-sonnet-";
    world.sentra(&["run"]).says(warning);
    let doctor = world.start(&["doctor"]);
    doctor.wait();
    doctor.output().says(warning);

    world.transcript("three", &[reply("m3", new, json!({})), count(3, false)]);
    world.sentra(&["costs", "import"]);
    world.transcript("four", &[reply("m4", new, json!({ "output_tokens": 400 }))]);
    world.sentra(&["costs", "import"]).says("1 new call, $0.009");
    world.config("[prices.own]\ninput = 1\noutput = 5");
    assert!(!world.sentra(&["run"]).stderr.contains("guess"));
    assert_eq!(world.column(rows), ["m1 0.006 t", "m2 0.002 t", "m3 0.006 t", "m4 0.009 t"]);
    assert_eq!(world.column("SELECT spent = 0.023 FROM monthly_spend"), ["true"]);
}

#[test]
fn a_run_learns_from_the_clients_result_unless_that_is_a_guess_too() {
    let world = World::new();
    // The real client, as if its model were one that Sentra has not heard of.
    let rename = "#!/bin/sh\n[ \"$1\" = -p ] || exec claude \"$@\"\n\
                  claude \"$@\" --no-session-persistence | sed 's/claude-haiku-4-5/claude-opus-9/g'\n";
    world.write(world.root.join("bin/renaming"), rename);
    world.config("agent.command = 'renaming'");
    world.agent("a", [say("Seen.")]);
    let task = |key, model| json!({ "id": key, "type": "investigation", "model": model });
    let output = world.run(0, json!([task("a", "claude-haiku-4-5"), task("b", "mystery")]));
    output.says("costs and caps count mystery as claude-opus-");
    let rows =
        "SELECT concat_ws(' ', model, estimated_cost, priced) FROM token_usage ORDER BY model";
    assert_eq!(world.column(rows), ["claude-opus-9 0.002 t", "mystery 0.008 f"]);
}

#[test]
fn a_runs_own_budget_leaves_tasks_ready_for_another_run() {
    let world = World::new();
    world.config("[agents.other]\ncommand = 'touch f'");
    world.agent("a", [bash("touch f")]);
    world.import(json!([{ "id": "slow", "run": gate("slow") }, { "id": "a" }, { "id": "b", "agent": "other" }]));
    let other = world.start(&["run", "--task", "slow"]);
    world.reached("slow");
    world
        .sentra_exits(1, &["run", "--task", "a", "--budget", "0"])
        .says("the run's budget of $0.00 is spent");
    world.sentra_exits(1, &["run", "--task", "b", "--budget", "1"]).says("No agent can work");
    assert_eq!(
        world.column("SELECT count(*) FROM task_history WHERE to_status = 'blocked'"),
        ["0"]
    );
    world.open("slow");
    other.exits(0);
    assert_eq!(world.statuses(), json!({ "slow": "completed", "a": "pending", "b": "pending" }));
}

#[test]
fn the_oldest_tested_client_is_counted_capped_and_resumed() {
    let world = World::new();
    world.install_oldest_client();
    world.spawn(&mut world.command("claude", &["--version"])).exits(0).says(client::OLDEST_VERSION);
    world.script("Lend a hand.", [bash("true")]);
    world.agent("a", [bash("touch f"), bash("touch g"), subagent("Lend a hand.")]);
    world.run(1, json!([{ "id": "a", "budget_usd": 0.01 }]));
    assert_eq!(world.served(), usd("0.016"));
    world.sentra(&["budget", "set", "1", "--task", "a"]);
    world.sentra(&["run"]);
    assert_eq!((world.model.started("# Task a\n"), world.spent()), (1, world.served()));
    world.assert_exact_tokens();
}
