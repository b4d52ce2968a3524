//! What is explained before any work starts.

use sentra_supervisor::scripted::bash;
use serde_json::json;

use crate::world::World;

#[test]
fn a_missing_repository_or_first_commit_is_explained() {
    let mut world = World::new();
    world.install_client();
    world.repo = world.root.join("out");
    world.run(2, json!([{ "id": "a" }])).says("not in a git repository").says("git init");
    world.git(&["init"]);
    world.run(2, json!([{ "id": "a" }])).says("no commits yet");
    world.sentra_exits(1, &["doctor"]).says("no commits yet");
}

#[test]
fn a_missing_client_matters_only_to_tasks_that_need_one() {
    let world = World::new();
    world
        .run(2, json!([{ "id": "agent" }, { "id": "command", "run": "true" }]))
        .says("npm install -g");
    assert_eq!(world.statuses(), json!({}));
    world.run(0, json!([{ "id": "command", "run": "true" }]));
    world.sentra(&["doctor"]).says("cannot find Claude Code");
    world.sentra(&["add", "Agent"]);
    world.sentra_exits(2, &["run"]).says("cannot find Claude Code");
    world.sentra_exits(1, &["doctor"]);
}

#[test]
fn any_login_that_the_client_accepts_will_do_and_checking_calls_no_model() {
    let mut world = World::new();
    world.install_client();
    world.env.remove("ANTHROPIC_API_KEY");
    world.run(2, json!([{ "id": "a" }])).says("not logged in");
    world.env.insert("CLAUDE_CODE_OAUTH_TOKEN", "dummy".into());
    world.sentra(&["doctor"]).says("oauth_token");
    world.env.remove("CLAUDE_CODE_OAUTH_TOKEN");
    world.write(
        world.root.join("home/.claude/settings.json"),
        r#"{ "apiKeyHelper": "echo dummy" }"#,
    );
    world.sentra(&["doctor", "--json"]).says("api_key_helper");
    assert!(world.model.received().is_empty());
    world.agent("a", [bash("touch f")]);
    world.run(0, json!([{ "id": "a" }]));
}

#[test]
fn an_unreachable_database_is_explained_without_its_password() {
    let mut world = World::new();
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    for (url, cause) in [
        (format!("postgres://me:hunter2@{closed}/db"), "cannot reach Postgres"),
        ("hunter2".into(), "is not a URL"),
    ] {
        world.env.insert("SENTRA_DATABASE_URL", url.into());
        let refusal = world.run(2, json!([{ "id": "a", "run": "true" }]));
        assert!(!refusal.says(cause).says("SENTRA_DATABASE_URL").stderr.contains("hunter2"));
    }
}

#[test]
fn a_bad_config_names_its_line() {
    let world = World::new();
    world.write(".sentra/config.toml", "verify = \"true\"\nmax_paralel = 3\n");
    world.sentra_exits(2, &["run"]).says("config.toml:2").says("max_parallel");
}

#[test]
fn doctor_checks_the_disk_and_the_ports() {
    let world = World::new();
    world.install_client();
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = listener.local_addr().unwrap().port();
    world.config(&format!("[ports]\nbackend = {}", taken.min(65_000)));
    let healthy = world.sentra(&["doctor"]);
    assert!(!healthy.says("MB free at").says("are free").stdout.contains(&format!("{taken} and")));

    world.config("[limits]\nfree_disk_mb = 1000000000");
    world.sentra_exits(1, &["doctor"]).says("no attempt starts").says("lower limits.free_disk_mb");
}
