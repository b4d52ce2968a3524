//! The real client against the scripted model, with no supervisor between them.

use std::time::Duration;

use sentra_supervisor::scripted::{
    Tokens, bash, client, edit, http_error, read, say, tools, write,
};
use serde_json::{Value, json};

use crate::world::World;

/// Runs one headless conversation, and gives its result.
#[track_caller]
fn converse(world: &World, code: i32, prompt: &str, more: &[&str]) -> Value {
    let mut claude = world.command("claude", &["-p", prompt, "--output-format=json"]);
    claude.args(["--permission-mode=acceptEdits", "--allowedTools=Bash"]).args(more);
    world.spawn(&mut claude).exits(code).json()
}

#[test]
fn a_world_has_no_client_until_an_agent_is_scripted() {
    let world = World::new();
    world.run(0, json!([{ "id": "a", "run": "! command -v claude", "max_retries": 0 }]));
    assert!(!world.root.join("bin/claude").is_symlink());

    world.agent("b", [say("Done.")]);
    world.spawn(&mut world.command("sh", &["-c", "command -v claude"])).exits(0);
}

#[test]
fn the_pinned_client_is_the_one_on_path() {
    let world = World::new();
    world.install_client();
    world.spawn(&mut world.command("claude", &["--version"])).exits(0).says(client::VERSION);
}

#[test]
fn the_client_follows_a_script_and_reports_the_tokens_that_were_served() {
    let world = World::new();
    world.agent(
        "a",
        [
            tools([write("new/file.txt", "made\n"), read("README.md")]).saying("Two at once."),
            edit("README.md", "shop", "a shop")
                .usage(json!({ "cache_read_input_tokens": 70, "output_tokens": 5 })),
            bash("echo $((6 * 7))-answered").pause(Duration::from_millis(10)),
            say("All done."),
        ],
    );
    world.agent("b", [bash("touch wrong")]);

    let result = converse(&world, 0, "# Task a\n\nIt follows\n# Task b\n", &[]);

    assert_eq!(result["result"], "All done.");
    assert_eq!(world.read("new/file.txt"), "made\n");
    assert_eq!(world.read("README.md"), "This is a shop.\n");
    assert!(world.requests("a")[3].latest().contains("42-answered"));
    assert!(world.requests("b").is_empty());
    let served = world.model.tokens();
    assert_eq!((served.input, served.output, served.cache_read), (4000, 605, 70));
    assert_eq!(Tokens::from_usage(&result["usage"]), served);
}

#[test]
fn a_resumed_conversation_goes_on_down_its_script() {
    let world = World::new();
    world.agent("a", [say("First."), say("Second.")]);

    let first = converse(&world, 0, "# Task a\n\nBegin.", &[]);
    let second =
        converse(&world, 0, "Go on.", &["--resume", first["session_id"].as_str().unwrap()]);

    assert_eq!([&first["result"], &second["result"]], ["First.", "Second."]);
    assert!(world.requests("a")[1].latest().contains("Go on."));
}

#[test]
fn an_http_error_reaches_the_client_and_is_not_billed() {
    let world = World::new();
    world.agent("a", [http_error(429, "rate_limit_error", "Slow down.")]);

    let result = converse(&world, 1, "# Task a\n\nBegin.", &[]);

    assert_eq!(result["api_error_status"], 429);
    assert!(world.model.ledger().is_empty());
}
