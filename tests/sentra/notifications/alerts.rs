//! Each alert is sent once, and once more when it clears.

use serde_json::{Value, json};

use super::web_server::{WebServer, key};
use crate::world::{World, gate, wait_for};

fn open(world: &World) -> Vec<String> {
    let all = world.sentra(&["alerts", "--json"]).json();
    let line = |each: &Value| {
        format!("{} {}", each["kind"].as_str().unwrap(), each["key"].as_str().unwrap_or("-"))
    };
    let mut lines: Vec<_> = all.as_array().unwrap().iter().map(line).collect();
    lines.sort();
    lines
}

fn watched_world(config: &str) -> (World, WebServer) {
    let (mut world, web) = (World::new(), WebServer::start());
    world.env.insert("SIGNING", key(1).into());
    world.config(&format!(
        "{config}\n[notify.channels.hook]\ntype = 'webhook'\nurl = '{}/hook'\nsecret_env = 'SIGNING'
        events = ['alert.*', 'escalation.*']",
        web.url
    ));
    (world, web)
}

#[test]
fn two_supervisors_send_each_alert_once() {
    let (world, web) =
        watched_world("[retry]\nmax_retries = 0\n[breaker]\nfailures = 2\n[alerts]\nfailures = 1");
    // A ref of this name leaves no room to save the attempt.
    world.git(&["update-ref", "refs/sentra/attempts/stuck", "HEAD"]);
    world.import(json!([
        { "id": "slow", "run": gate("slow") },
        { "id": "stuck", "run": "touch work; false" },
        { "id": "bad", "run": "false" },
    ]));
    let runs = [world.start(&["run"]), world.start(&["run"])];
    world.reached("slow");
    wait_for("the failures", || {
        world.column("SELECT key FROM tasks WHERE status = 'failed'").len() == 2
    });
    let at_once = [
        "breaker_open -",
        "escalation bad",
        "escalation stuck",
        "failure_rate -",
        "rollback_failed stuck",
    ];
    assert_eq!(open(&world), at_once);
    world.sentra(&["alerts"]).says("2 attempts failed within 10m").says("sentra retry bad");
    // As when the one try fails.
    world.sql("UPDATE projects SET breaker_until = '2040-01-02 05:04:05+02'");
    world.sentra(&["alerts"]).says("in a row: 2. One task may try at 2040-01-02 03:04:05 UTC");

    world.set_clock(&world.column("SELECT (now() + interval '31 minutes')::text")[0]);
    // Only the runs look now.
    wait_for("the slow task's alert", || {
        web.events("/hook").contains(&"alert.raised long_running".into())
    });
    world.sentra(&["skip", "bad", "stuck"]);
    world.open("slow");
    runs.into_iter().for_each(|run| drop(run.exits(0)));
    assert_eq!(open(&world), [""; 0]);
    assert_eq!(
        world.column("SELECT message FROM alerts WHERE kind = 'breaker_open'"),
        ["The circuit breaker is open. Failed attempts in a row: 2"]
    );
    let kinds = ["breaker_open", "failure_rate", "long_running", "rollback_failed"];
    let alerts =
        ["cleared", "raised"].map(|event| kinds.map(|kind| format!("alert.{event} {kind}")));
    let escalations = ["cleared", "raised"]
        .map(|event| ["bad", "stuck"].map(|key| format!("escalation.{event} {key}")));
    assert_eq!(web.events("/hook"), [alerts.concat(), escalations.concat()].concat());
}

#[test]
fn budget_alerts_follow_the_spending_and_a_review_leaves_the_project_unlocked() {
    let (world, web) = watched_world("");
    world.sentra(&["budget", "set", "10", "--alert", "50"]);
    let after_spending = |usd: &str| {
        world.sql(&format!(
            "INSERT INTO token_usage (project_id, estimated_cost) VALUES ('shop', {usd})"
        ));
        open(&world)
    };
    let last_locker = || world.column("SELECT xmax::text FROM projects");
    let before = last_locker();
    assert_eq!(after_spending("4.99"), [""; 0]);
    assert_eq!(after_spending("0.01"), ["budget_warning -"]);
    assert_eq!(after_spending("5"), ["budget_exceeded -", "budget_warning -"]);
    assert_eq!(last_locker(), before);
    world.sentra(&["budget", "set", "15"]);
    world.sentra(&["alerts"]).says("budget of $15.00");
    world.sentra(&["run"]);
    assert_eq!(
        web.events("/hook"),
        [
            "alert.cleared budget_exceeded",
            "alert.raised budget_exceeded",
            "alert.raised budget_warning"
        ]
    );
}
