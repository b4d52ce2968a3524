use std::time::UNIX_EPOCH;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;
use serde_json::{Value, json};

use crate::world::{Reply, Served, World};

const CONFIG: &str = r#"
[webhooks.alarm]
secret_env = "ALARM_HOOK"
task = { title = "Look into {{ payload.service }}", description = "{{ payload.text or '' }}", run = "env > $OUT/env; touch f" }
[webhooks.issues]
on = "github_issue"
secret_env = "GITHUB_HOOK"
task = { title = "{{ payload.issue.title }}", type = "bug" }
[webhooks.ci]
on = "github_workflow"
secret_env = "GITHUB_HOOK"
task.title = "Mend {{ payload.workflow_run.name }}"
"#;

fn world() -> World {
    let mut w = World::new();
    w.config(CONFIG);
    w.env.insert(
        "ALARM_HOOK",
        format!("whsec_{}", BASE64_STANDARD.encode("the right key, of enough bytes")).into(),
    );
    w.env.insert("GITHUB_HOOK", "It's a Secret to Everybody".into());
    w
}

fn mac(key: &str, text: &str) -> hmac::Tag {
    hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key.as_bytes()), text.as_bytes())
}

fn from_github(server: &Served, name: &str, body: &str) -> Reply {
    let signature = mac("It's a Secret to Everybody", body)
        .as_ref()
        .iter()
        .fold("sha256=".to_owned(), |text, byte| format!("{text}{byte:02x}"));
    server.ask(
        "POST",
        &format!("webhooks/{name}"),
        &[("x-hub-signature-256", &signature), ("host", "tunnel.example")],
        body,
    )
}

#[test]
fn a_signed_delivery_makes_one_task_however_often_it_comes() {
    let w = world();
    let server = w.serve();
    let deliver = |name: &str, key: &str, id: &str, age: u64, payload: &Value| {
        let time = (UNIX_EPOCH.elapsed().unwrap().as_secs() - age).to_string();
        let signature = format!(
            "v1,old v1,{}",
            BASE64_STANDARD.encode(mac(key, &format!("{id}.{time}.{payload}")))
        );
        let headers =
            [("webhook-id", id), ("webhook-timestamp", &time), ("webhook-signature", &signature)];
        server.ask("POST", &format!("webhooks/{name}"), &headers, &payload.to_string())
    };
    let (key, payload) = (
        "the right key, of enough bytes",
        json!({ "service": "pay\n$(id)", "text": "{{ 7 * 7 }}" }),
    );
    deliver("alarm", "another key", "1", 0, &payload).is(401);
    deliver("alarm", key, "1", 600, &payload).is(401);
    deliver("unknown", key, "1", 0, &payload).is(401);
    deliver("alarm", key, "1", 0, &json!({})).is(400);
    assert!(w.tasks().is_empty());

    let first = deliver("alarm", key, "1", 0, &payload).is(201);
    assert_eq!(deliver("alarm", key, "1", 0, &payload).is(200)["id"], first["id"]);
    let task = w.task(first["key"].as_str().unwrap());
    assert_eq!(
        [&task["title"], &task["description"], &task["created_by"]],
        ["Look into pay $(id)", "{{ 7 * 7 }}", "webhook alarm"]
    );
    deliver("alarm", key, "2", 0, &payload).is(201);
    server.send("POST", "webhooks/alarm", &payload).is(201);
    assert_eq!(w.tasks().len(), 3);

    w.sentra(&["run", "--task", first["key"].as_str().unwrap()]);
    assert!(
        w.lines("env").iter().any(|line| line.starts_with("OUT="))
            && !w.lines("env").concat().contains("_HOOK=")
    );

    w.write(".sentra/config.toml", "half a line");
    let made = deliver("alarm", key, "3", 0, &json!({ "service": null })).is(201);
    server.send("POST", "tasks", &json!({ "title": "By hand" })).is(409);
    w.git(&["checkout", ".sentra/config.toml"]);
    assert_eq!(w.task(made["key"].as_str().unwrap())["title"], "Look into");
}

#[test]
fn github_makes_tasks_of_labelled_issues_and_of_failures_on_the_default_branch() {
    let w = world();
    let server = w.serve();
    // The example in GitHub's own documentation: the signature holds, and then the body is no JSON.
    let example = (
        "x-hub-signature-256",
        "sha256=757107ea0eb2509fc211221cce984b8a37570b6d7586c22c46f4379c8b043e17",
    );
    server.ask("POST", "webhooks/issues", &[example], "Hello, World!").is(400);
    server.ask("POST", "webhooks/issues", &[example], "Hello, World?").is(401);

    let repository = json!({ "id": 1, "full_name": "acme/shop", "default_branch": "main" });
    let labelled = |label: &str| {
        json!({ "action": "labeled", "label": { "name": label }, "repository": repository, "issue": { "number": 12, "title": "It breaks", "state": "open" } }).to_string()
    };
    from_github(&server, "issues", r#"{"zen": "A ping", "hook_id": 1}"#).is(202);
    from_github(&server, "issues", &labelled("question")).is(202);
    from_github(&server, "issues", &labelled("Sentra")).is(201);
    let form = url::form_urlencoded::Serializer::new(String::new())
        .append_pair("payload", &labelled("sentra"))
        .finish();
    from_github(&server, "issues", &form).is(200);
    assert_eq!(
        ["title", "type", "issue"].map(|name| w.task("gh-12")[name].clone()),
        [json!("It breaks"), json!("bug"), json!(12)]
    );

    let ran = |id: u32, conclusion: &str, branch: &str, from: u32| {
        let run = json!({ "id": id, "name": "CI", "conclusion": conclusion, "head_branch": branch, "head_repository": { "id": from } });
        from_github(
            &server,
            "ci",
            &json!({ "action": "completed", "repository": repository, "workflow_run": run })
                .to_string(),
        )
        .status
    };
    assert_eq!(
        [ran(1, "success", "main", 1), ran(2, "failure", "topic", 1), ran(3, "failure", "main", 2)],
        [202; 3]
    );
    assert_eq!(
        [
            ran(4, "failure", "main", 1),
            ran(4, "failure", "main", 1),
            ran(5, "timed_out", "main", 1)
        ],
        [201, 200, 201]
    );
    assert_eq!(w.tasks().len(), 3);

    w.config(
        "[webhooks.x]\nsecret_env = 'X'\ntask = { title = 'X', run = 'echo {{ payload.x }}' }",
    );
    w.sentra_exits(2, &["list"]).says("config.toml:3").says("a command is no template");
}
