//! What happens to the config while a process keeps running.

use serde_json::json;

use crate::world::{World, gate, wait_for};

const STRICT: &str = "verify = \"test ! -e broken\"\n[retry]\nmax_retries = 0\n";

#[test]
fn a_run_keeps_its_config_and_plans_when_git_takes_them_away() {
    for (act, cause) in [
        (["switch", "--quiet", "bare"], "is gone"),
        (["switch", "--quiet", "lax"], "is now that of another branch"),
        (["clean", "-fdxq", ".sentra/config.toml"], "is gone"),
    ] {
        let world = World::new();
        let config = format!("{STRICT}[agents.copier]\ncommand = \"cp {{prompt_file}} heard\"");
        world.git(&["branch", "bare"]);
        world.git(&["switch", "--quiet", "--create", "lax"]);
        world.config("verify = \"true\"");
        world.git(&["switch", "--quiet", "main"]);
        world.commit(".sentra/plans/planned.md", "Mind the gap.");
        match act[0] {
            "clean" => world.write(".sentra/config.toml", &config),
            _ => world.config(&config),
        }
        let run = world.start_run(json!([
            { "id": "first", "run": gate("first") },
            { "id": "breaks", "run": "touch broken", "dependencies": ["first"] },
            { "id": "planned", "agent": "copier", "dependencies": ["first"] },
        ]));
        world.reached("first");
        world.git(&act);
        world.open("first");
        run.exits(1).says(&format!("config.toml {cause}; the last good config still applies"));
        assert_eq!(world.task("breaks")["status"], "failed");
        assert!(world.delivered("planned", "heard").contains("Mind the gap."));
    }
}

#[test]
fn an_edit_on_another_branch_applies_and_its_secret_is_redacted() {
    let mut world = World::new();
    world.env.insert("CHAT", "only-the-edit-names-this".into());
    world.config(STRICT);
    world.write(world.root.join("out/value"), "only-the-edit-names-this");
    let run = world.start_run(json!([
        { "id": "first", "run": gate("first") },
        { "id": "tells", "run": "cat $OUT/value; false", "dependencies": ["first"] },
    ]));
    world.reached("first");
    world.git(&["switch", "--quiet", "--create", "side"]);
    let webhook = "[webhooks.chat]\nsecret_env = \"CHAT\"\n[webhooks.chat.task]\ntitle = \"Hello\"";
    world.write(".sentra/config.toml", &format!("{STRICT}{webhook}"));
    world.open("first");
    run.exits(1).says("the config has changed");
    let error = world.task("tells")["error"].to_string();
    assert!(error.contains("[redacted]") && !error.contains("only-the-edit"), "{error}");
}

#[test]
fn the_server_keeps_its_config_too() {
    let world = World::new();
    world.git(&["branch", "bare"]);
    world.config("[types.chore]\ntimeout = \"1m\"");
    let server = world.serve();
    world.git(&["switch", "--quiet", "bare"]);
    server.send("POST", "tasks", &json!({ "title": "Sweep", "type": "chore" })).is(201);
    wait_for("the warning", || server.process.output().stderr.contains("config.toml is gone"));
}
