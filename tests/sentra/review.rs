//! The review gate.

use sentra_supervisor::scripted::{Script, bash, say, tool};
use serde_json::json;

use crate::world::World;

const CUE: &str = "Review another agent's work";

#[test]
fn a_reviewer_that_can_only_read_sends_findings_back_like_a_failed_check() {
    let world = World::new();
    world.config("max_iterations = 2\n[review]\nenabled = true\n[retry]\nmax_retries = 0");
    world.script(
        CUE,
        Script::from_fn(|request| {
            let approved = request.opening().contains("+final");
            let findings = if approved { vec![] } else { vec!["f is a draft"] };
            match request.turn() {
                0 => bash("touch $OUT/escaped"),
                1 => {
                    tool("StructuredOutput", json!({ "approved": approved, "findings": findings }))
                }
                _ => say("Judged."),
            }
        }),
    );
    world.agent(
        "mends",
        [bash("echo draft > f"), say("Drafted."), bash("echo final > f"), say("Mended.")],
    );
    world.agent("never", [bash("echo draft > f")]);
    let tasks =
        json!([{ "id": "mends" }, { "id": "never" }, { "id": "command", "run": "touch f" }]);
    world.run(1, tasks).says("never: the reviewer did not approve it\n    f is a draft");

    assert_eq!(world.delivered("mends", "f"), "final");
    assert_eq!(world.task("mends")["summary"], "Drafted.\n\nMended.");
    assert_eq!(world.sentra(&["report", "mends", "--json"]).json()["reviewed"], true);
    assert!(world.requests("mends")[2].latest().contains("- f is a draft"));
    assert!(!world.root.join("out/escaped").exists());
    let reviews = world.model.requests(CUE);
    let tools = reviews[0].body()["tools"].as_array().unwrap().iter().map(|tool| &tool["name"]);
    let tools = tools.filter(|&name| name != "DeferredToolPlaceholder");
    assert_eq!(
        json!(tools.collect::<Vec<_>>()),
        json!(["Glob", "Grep", "Read", "StructuredOutput"])
    );
    world.assert_exact_tokens();
    let by_reviewers = "SELECT count(*) FROM token_usage WHERE phase = 'REVIEW' AND confirmed";
    assert_eq!(world.column(by_reviewers), [reviews.len().to_string()]);
}
