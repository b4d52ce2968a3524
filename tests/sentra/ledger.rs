//! The bill equals what the model served.

use sentra_supervisor::scripted::{Script, bash, say, subagent};
use serde_json::{Value, json};

use crate::transcript::{cost_state, reply};
use crate::world::{World, descendants, gate, usd, wait_for};

const OPUS: &str = "claude-opus-5-5";

/// A stand-in for the client. Its Nth start prints `$OUT/stream-N`, and makes the file `N`.
fn replay_client(world: &World, streams: &[Vec<Value>]) {
    let script = "#!/bin/sh\n[ \"$1\" = -p ] || exit\necho >> $OUT/starts; n=$(wc -l < $OUT/starts); touch $n; cat $OUT/stream-$((n))\n";
    world.write(world.root.join("bin/replay"), script);
    world.config("[agent]\ncommand = \"replay\"");
    for (at, events) in streams.iter().enumerate() {
        world.write(
            world.root.join(format!("out/stream-{}", at + 1)),
            &events.iter().map(|event| format!("{event}\n")).collect::<String>(),
        );
    }
}

fn init(version: &str) -> Value {
    json!({ "type": "system", "subtype": "init", "claude_code_version": version })
}

fn result(model_usage: Value) -> Value {
    json!({ "type": "result", "subtype": "success", "is_error": false, "result": "Done.", "modelUsage": model_usage })
}

#[test]
fn caching_subagents_resumed_turns_and_failed_attempts_are_exact() {
    let world = World::new();
    let cached = json!({
        "cache_creation_input_tokens": 30_000, "cache_read_input_tokens": 50_000,
        "cache_creation": { "ephemeral_5m_input_tokens": 10_000, "ephemeral_1h_input_tokens": 20_000 },
    });
    world.script("Lend a hand.", [bash(gate("helping")).usage(json!({ "output_tokens": 777 }))]);
    world.agent("mixed", [bash("touch f").usage(cached), subagent("Lend a hand.")]);
    world.agent("twice", [bash("touch g"), say("Done."), bash("touch made")]);
    world.agent("fails", [bash("touch f")]);
    let run = world.start_run(json!([
        { "id": "mixed" },
        { "id": "twice", "verify": "test -e made" },
        { "id": "fails", "verify": "false", "max_retries": 0 },
    ]));
    world.reached("helping");
    let so_far =
        "SELECT count(*) FROM token_usage WHERE output_tokens = 777 AND task_id = 'shop/mixed'";
    wait_for("the subagent's call, while it runs", || world.column(so_far) == ["1"]);
    world.open("helping");
    let output = run.exits(1);

    world.assert_exact_tokens();
    let wanted = world.served() + usd("0.05") + usd("0.16") + usd("0.01") + usd("0.01154");
    assert_eq!(world.spent(), wanted);
    output
        .says(&format!("This run cost ${}", wanted.round_dp(4)))
        .says("Billing: per token, to the API key from ANTHROPIC_API_KEY");
    let whole =
        "SELECT count(*) FROM token_usage WHERE kind = 'call' AND confirmed AND project_id = 'shop'
                 AND (task_id, user_id, session_id, phase, model) IS NOT NULL";
    assert_eq!(world.column(whole), [world.model.ledger().len().to_string()]);
    assert_eq!(world.task("twice")["cost_usd"], 0.032);
    let total = world.sentra(&["costs", "--json"]).json()["total"].clone();
    assert_eq!(
        (&total["failed_attempts_usd"], &total["cache_savings_usd"]),
        (&json!(0.032), &json!(0.1))
    );

    world.sentra(&["costs", "import"]).says("Read 3 conversations").says("0 new calls, $0.00");
}

#[test]
fn each_kind_of_call_costs_what_the_client_itself_makes_it() {
    let world = World::new();
    let advised = json!({ "iterations": [
        { "type": "message", "input_tokens": 1000, "output_tokens": 200 },
        { "type": "advisor_message", "model": "claude-sonnet-4-6", "input_tokens": 7000, "output_tokens": 900,
          "cache_read_input_tokens": 0, "cache_creation_input_tokens": 0 },
    ] });
    let cases = [
        ("advised", OPUS, advised, "0.0425"),
        ("fast", OPUS, json!({ "speed": "fast" }), "0.016"),
        (
            "us",
            OPUS,
            json!({ "inference_geo": "us", "server_tool_use": { "web_search_requests": 2 } }),
            "0.0288",
        ),
        ("at", "claude-haiku-5-5", json!({ "cache_read_input_tokens": 99_000 }), "0.00119"),
        ("past", "claude-haiku-5-5", json!({ "cache_read_input_tokens": 99_001 }), "0.00595005"),
        ("flat", "claude-sonnet-5-5", json!({ "cache_read_input_tokens": 300_000 }), "0.034"),
    ];
    let task = |(key, model, usage, _): &(&str, &str, Value, &str)| {
        world.agent(key, [say("Seen.").usage(usage.clone())]);
        json!({ "id": key, "type": "investigation", "model": model, "verify": "cp $SENTRA_HOME/attempts/shop/$SENTRA_TASK_KEY.*/01-agent.log $OUT/$SENTRA_TASK_KEY" })
    };
    world.run(0, cases.iter().map(task).collect());
    for (key, _, _, cost) in cases {
        let ours = world.column(&format!(
            "SELECT sum(estimated_cost) FROM token_usage WHERE task_id = 'shop/{key}' AND confirmed"
        ));
        assert_eq!(usd(&ours[0]), usd(cost), "{key}");
        let theirs: Value = serde_json::from_str(world.lines(key).last().unwrap()).unwrap();
        assert_eq!(usd(&theirs["total_cost_usd"].to_string()).round_dp(10), usd(cost), "{key}");
    }
    assert_eq!(
        world.column("SELECT kind || ' ' || model FROM token_usage WHERE kind <> 'call'"),
        ["advisor claude-sonnet-4-6"]
    );
}

#[test]
fn a_resumed_conversation_costs_the_same_with_an_old_client_or_a_new_one() {
    for (version, second) in [("2.1.353", 5), ("2.1.276", 2)] {
        let world = World::new();
        let totals = |calls: u64| {
            result(json!({ OPUS: { "inputTokens": 1000 * calls, "outputTokens": 200 * calls } }))
        };
        replay_client(
            &world,
            &[vec![init(version), totals(3)], vec![init(version), totals(second)]],
        );
        world.run(0, json!([{ "id": "a", "verify": "test -e 2" }]));
        assert_eq!(world.spent(), usd("0.040"), "{version}");
    }
}

#[test]
fn a_count_that_never_reached_the_transcript_is_not_charged_again() {
    let world = World::new();
    world.agent("a", [bash("touch f"), say("Done."), bash("touch made")]);
    let lose_count = "for file in $HOME/.claude/projects/*/*.jsonl; do
                          grep -v 'cost-stat[e]' $file > $OUT/rest; cat $OUT/rest > $file; done";
    world.run(0, json!([{ "id": "a", "verify": format!("{lose_count}; test -e made") }]));
    world.assert_exact_tokens();
    assert_eq!(world.task("a")["cost_is_lower_bound"], false);
}

#[test]
fn a_placeholder_is_corrected_by_the_result_or_marked_as_a_lower_bound() {
    let mut placeholder = reply("msg_1", OPUS, json!({ "output_tokens": 1, "speed": "fast" }));
    placeholder["message"]["stop_reason"] = Value::Null;
    for (totals, cost, is_lower_bound) in [
        (json!({ OPUS: { "inputTokens": 1000, "outputTokens": 200 } }), "0.016", false),
        (Value::Null, "0.00804", true),
    ] {
        let world = World::new();
        replay_client(
            &world,
            &[vec![init("2.1.353"), placeholder.clone(), placeholder.clone(), result(totals)]],
        );
        let output = world.run(0, json!([{ "id": "a" }]));
        assert_eq!(world.spent(), usd(cost));
        assert_eq!(world.task("a")["cost_is_lower_bound"], is_lower_bound);
        assert_eq!(
            [output.stdout, world.sentra(&["costs"]).stdout].map(|text| text.contains("at least")),
            [is_lower_bound; 2]
        );
    }
}

#[test]
fn a_cancelled_attempt_and_a_replayed_journal_count_once() {
    let world = World::new();
    world.agent(
        "a",
        Script::from_fn(
            |request| if request.turn() == 0 { bash("touch f") } else { bash(gate("a")) },
        ),
    );
    let run = world.start_run(json!([{ "id": "a" }]));
    world.reached("a");
    let manifest = world.root.join("state/attempts/shop/a.1/01-agent.leg");
    let unsettled = world.read(&manifest);
    world.sentra(&["cancel", "a"]);
    run.exits(0);
    let rows = "SELECT concat_ws(' ', id, total_tokens, estimated_cost, confirmed) FROM token_usage ORDER BY id";
    let first = world.column(rows);
    world.assert_exact_tokens();
    assert_eq!(world.task("a")["cost_is_lower_bound"], false);

    world.write(&manifest, &unsettled);
    world.sentra(&["run"]);
    assert_eq!((manifest.exists(), world.column(rows)), (false, first));
    world.sql("DELETE FROM token_usage");
    world.write(&manifest, &unsettled);
    world.sentra(&["run"]);
    world.assert_exact_tokens();
}

#[test]
fn lines_of_one_reply_are_charged_once_at_their_highest_count() {
    let world = World::new();
    let mut with_request = reply("same", OPUS, json!({}));
    with_request["requestId"] = "req_1".into();
    let grows = [1, 200, 1].map(|output| reply("grows", OPUS, json!({ "output_tokens": output })));
    let synthetic = reply("error", "<synthetic>", json!({}));
    let path = world.transcript(
        "one",
        &[&[with_request, reply("same", OPUS, json!({})), synthetic][..], &grows].concat(),
    );
    world.write(
        &path,
        &format!(
            "{}{{\"usage\" broken\n{{\"message\":{{\"id\":\"cut\",\"usage\":{{\"inp",
            world.read(&path)
        ),
    );
    world.transcript("copy", &grows[..1]);
    world.write(
        world.root.join("home/.claude/projects/other/x.jsonl"),
        &format!(
            "{}\n{}\n",
            json!({ "cwd": format!("{}-2", world.repo.display()) }),
            reply("theirs", OPUS, json!({}))
        ),
    );

    world
        .sentra(&["costs", "import"])
        .says("2 new calls, $0.016")
        .says("Left out 1")
        .says("Skipped 1 line");
    let rows = "SELECT token_usage::text FROM token_usage ORDER BY id";
    let first = world.column(rows);
    world.sentra(&["costs", "import"]).says("0 new calls");
    assert_eq!(world.column(rows), first);
    assert_eq!(
        world.sentra(&["costs", "--by", "day", "--json"]).json()["rows"][0]["day"],
        "2026-01-15"
    );
}

#[test]
fn an_import_reports_only_what_it_added_itself() {
    let world = World::new();
    world.transcript("one", &[reply("grows", OPUS, json!({ "output_tokens": 100 }))]);
    world.sentra(&["costs", "import"]).says("1 new call, $0.006");
    let calls = ["grows", "new"].map(|id| reply(id, OPUS, json!({})));
    world.transcript("one", &[&calls[..], &[cost_state(7, OPUS, 3000, 400)]].concat());

    // Another writer has the ledger, and adds a call once the import waits for it.
    let locks = "pg_locks WHERE locktype = 'advisory' AND classid = hashtext('sentra ledger')::oid";
    let other = world.start(&[
        "sql",
        &format!(
            "DO $$ BEGIN
                 PERFORM pg_advisory_xact_lock(hashtext('sentra ledger'), hashtext('shop'));
                 WHILE NOT EXISTS (SELECT FROM {locks} AND NOT granted) LOOP PERFORM pg_sleep(0.01); END LOOP;
                 INSERT INTO token_usage (project_id, estimated_cost) VALUES ('shop', 5);
             END $$"
        ),
    ]);
    wait_for("the lock", || world.column(&format!("SELECT count(*) FROM {locks}")) == ["1"]);
    // $0.002 for the call that grew, $0.008 for the new one, and $0.004 that only the totals show.
    world.sentra(&["costs", "import"]).says("1 new call, $0.014");
    other.exits(0);
    assert_eq!(world.spent(), usd("5.02"));
}

#[test]
fn an_import_confirms_only_the_calls_that_their_conversations_totals_cover() {
    let world = World::new();
    let call = |id| reply(id, OPUS, json!({}));
    let covered = [call("covered"), cost_state(1, OPUS, 1000, 200)];
    world.transcript("whole", &covered);
    world.transcript("short", &[call("beyond"), cost_state(2, OPUS, 999, 200)]);
    world.transcript("open", &[call("uncounted")]);
    let rows = "SELECT call_id || ' ' || confirmed FROM token_usage ORDER BY call_id";
    world.sentra(&["costs", "import"]);
    assert_eq!(world.column(rows), ["beyond false", "covered true", "uncounted false"]);

    // Totals that fall short later take nothing from a call that was confirmed before.
    let later = [call("later"), cost_state(1, OPUS, 1999, 400)];
    world.transcript("whole", &[covered, later].concat());
    world.transcript("open", &[call("uncounted"), cost_state(3, OPUS, 1000, 200)]);
    world.sentra(&["costs", "import"]);
    assert_eq!(
        world.column(rows),
        ["beyond false", "covered true", "later false", "uncounted true"]
    );
}

#[test]
fn what_only_the_totals_show_is_an_adjustment_that_a_late_call_or_a_fork_does_not_double() {
    let world = World::new();
    let own = [reply("m1", OPUS, json!({})), cost_state(7, OPUS, 3000, 600)];
    let path = world.transcript("parent", &own);
    let kinds = "SELECT kind || ' ' || sum(input_tokens) FROM token_usage WHERE confirmed GROUP BY kind ORDER BY kind";
    world.sentra(&["costs", "import"]);
    assert_eq!(world.column(kinds), ["adjustment 2000", "call 1000"]);

    world.write(
        path.with_extension("").join("subagents/agent-1.jsonl"),
        &format!("{}\n", reply("m2", OPUS, json!({}))),
    );
    world.transcript("fork", &[reply("m3", OPUS, json!({})), cost_state(7, OPUS, 4000, 800)]);
    world.sentra(&["costs", "import"]);
    assert_eq!(world.column(kinds), ["adjustment 1000", "call 3000"]);
    assert_eq!(world.column("SELECT spent = 0.032 FROM monthly_spend"), ["true"]);
}

#[test]
fn models_are_mapped_to_their_price_or_shown_as_unpriced() {
    let world = World::new();
    let profile = "arn:aws:bedrock:us-east-1:1:application-inference-profile/abc";
    world.config(&format!(
        "[prices.claude-haiku-4-5]\noutput = 50\n[prices.own]\ninput = 1\noutput = 2\n[prices.\"{profile}\"]\nlike = \"claude-sonnet-4-6\""
    ));
    let cases = [
        (
            "arn:aws:bedrock:us-east-1:1:inference-profile/us.anthropic.claude-sonnet-4-5-20250929-v1:0",
            "0.006 t",
        ),
        ("claude-sonnet-4-5@20250929", "0.006 t"),
        (profile, "0.006 t"),
        ("claude-haiku-4-5-20251001", "0.011 t"),
        ("Own", "0.0014 t"),
        ("=mystery", "0.008 f"),
    ];
    world.transcript("one", &cases.map(|(model, _)| reply(model, model, json!({}))));
    world.sentra(&["costs", "import"]);
    for (model, wanted) in cases {
        assert_eq!(world.column(&format!("SELECT concat_ws(' ', estimated_cost, priced) FROM token_usage WHERE model = '{model}'")), [wanted]);
    }
    world.sentra(&["costs", "--by", "model"]).says("(unpriced)");
    world
        .sentra(&["costs", "--by", "model", "--csv"])
        .says("\n'=mystery,1,1000,200,0,0,1200,0.008,");
    assert_eq!(world.column("SELECT spent FROM monthly_spend"), ["0.0384"]);
    assert_eq!(
        world.sentra(&["costs", "prices", "--json"]).json()["models"]["own"]["cache_write_1h"],
        2.0
    );

    world.write(".sentra/config.toml", "[prices.new]\ninput = 1");
    world.sentra_exits(2, &["costs"]).says("config.toml:1").says("needs `input` and `output`");
}

#[test]
fn a_subscriber_can_keep_a_stray_api_key_from_the_agent() {
    let mut world = World::new();
    world.install_client();
    world.config("[agent]\nbilling = \"subscription\"\nmodel = \"claude-opus-5-5\"");
    world.run(2, json!([{ "id": "a" }])).says("an API key is not used");
    world.env.insert("CLAUDE_CODE_OAUTH_TOKEN", "dummy".into());
    world.agent("a", Script::from_fn(|_| bash("echo \"[$ANTHROPIC_API_KEY]\" > $OUT/key")));
    let output = world
        .sentra_exits(1, &["run", &world.task_file(json!([{ "id": "a" }])), "--budget", "0.01"]);
    output.says("Billing: your Claude subscription. Costs and caps are API-equivalent");
    assert_eq!((world.lines("key"), world.spent()), (vec!["[]".into()], usd("0.016")));
}

#[test]
fn a_client_killed_in_its_first_call_leaves_a_lower_bound() {
    let world = World::new();
    let is_first = std::sync::atomic::AtomicBool::new(true);
    world.agent(
        "a",
        Script::from_fn(move |_| match is_first.swap(false, std::sync::atomic::Ordering::SeqCst) {
            true => say("Never heard.").delay(std::time::Duration::from_mins(10)),
            false => say("Done."),
        }),
    );
    let run = world.start_run(json!([{ "id": "a", "type": "investigation" }]));
    wait_for("the first call", || world.requests("a").len() == 1);
    let (client, _) = descendants(run.pid())
        .into_iter()
        .find(|(_, command)| command.contains("stream-json"))
        .unwrap();
    nix::sys::signal::kill(nix::unistd::Pid::from_raw(client), nix::sys::signal::Signal::SIGKILL)
        .unwrap();
    run.exits(0).says("at least $0.008");
    assert_eq!(world.task("a")["cost_is_lower_bound"], true);
}
