//! What `doctor` says of hooks, versions, secrets and the dashboard's port. `preflight` has the rest.

use std::fs;
use std::net::TcpListener;
use std::path::Path;

use serde_json::Value;

use crate::world::{Output, SENTRA, World};

/// Answers at once, and can claim any version.
fn stand_in_client(world: &World, version: &str) {
    let path = world.root.join("bin/claude");
    // Writing through the link would spoil the client that all tests share.
    if path.is_symlink() {
        fs::remove_file(&path).unwrap();
    }
    world.write(path, &format!("#!/bin/sh\necho '{version}'\n"));
}

/// The faults that this check found, each with its verdict and fix.
#[track_caller]
fn faults(output: &Output, check: &str) -> String {
    let findings = output.json().as_array().unwrap().clone();
    assert!(findings.iter().all(|found| found["verdict"] == "ok" || found["hint"].is_string()));
    let is_fault = |found: &&Value| found["check"] == check && found["verdict"] != "ok";
    findings.iter().filter(is_fault).map(Value::to_string).collect()
}

#[track_caller]
fn assert_fault(output: &Output, check: &str, words: &[&str]) {
    let faults = faults(output, check);
    assert!(words.iter().all(|word| faults.contains(word)), "no {words:?}\n{output}");
}

#[test]
fn hooks_that_would_not_fire_are_named_with_their_fix() {
    let mut world = World::new();
    stand_in_client(&world, "99.0.0 (Claude Code)");
    let settings = ".claude/settings.local.json";
    world.sentra(&["hooks", "install", "--local"]);
    let healthy = world.sentra(&["doctor", "--json"]);
    assert_eq!(faults(healthy.says("three programs").says("installed in"), "hooks"), "");

    let built = Path::new(SENTRA).parent().unwrap();
    let installed = world.read(settings);
    for (text, words) in [
        (installed.replace(built.to_str().unwrap(), "/gone"), ["/gone/sentra-", "install --local"]),
        (installed.replace("sentra-stop", "other"), ["lacks sentra-stop", "install --local"]),
        (installed.replacen('{', r#"{"disableAllHooks": true,"#, 1), ["disableAllHooks", "Remove"]),
    ] {
        world.write(settings, &text);
        assert_fault(&world.sentra(&["doctor", "--json"]), "hooks", &words);
    }
    world.write(settings, &installed.replacen('{', "{,", 1));
    let spoilt = world.sentra_exits(1, &["doctor", "--json"]);
    assert_fault(&spoilt, "hooks", &["line 1", "Mend it"]);
    assert_fault(&spoilt, "claude", &["problem", "cannot read the permissions"]);
    fs::remove_file(world.repo.join(settings)).unwrap();

    let path = std::env::split_paths(&world.env["PATH"])
        .filter(|folder| !folder.join("sentra-stop").exists());
    world.env.insert("PATH", std::env::join_paths(path).unwrap());
    let alone = world.root.join("bin/sentra");
    world.spawn(&mut world.command("cp", &[SENTRA, alone.to_str().unwrap()])).exits(0);
    let doctor = || world.spawn(&mut world.command(&alone, &["doctor", "--json"])).exits(1);
    let missing = doctor();
    assert_fault(&missing, "hooks", &["problem", "cannot find", "all five"]);
    assert_eq!(faults(&missing, "claude"), "");
    world.write(alone.with_file_name("sentra-pre-tool-use"), "#!/bin/sh\nexit 3\n");
    assert_fault(&doctor(), "hooks", &["problem", "exit status: 3", "Install Sentra again"]);
}

#[test]
fn old_programs_and_a_taken_port_are_named_with_their_fix() {
    let world = World::new();
    world.install_client();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    world.config(&format!("[serve]\nport = {}", listener.local_addr().unwrap().port()));
    let pinned = world.sentra(&["doctor", "--json"]);
    assert_eq!(faults(&pinned, "version"), "");
    assert_fault(&pinned, "ports", &["warning", "serve.port"]);

    for (version, fix) in [("2.1.9 (Claude Code)", "claude update"), ("Hello", "agent.command")] {
        stand_in_client(&world, version);
        assert_fault(&world.sentra(&["doctor", "--json"]), "version", &["warning", fix]);
    }

    world.write(world.root.join("bin/git"), "#!/bin/sh\necho git version 2.20.1\n");
    assert_fault(&world.sentra_exits(1, &["doctor", "--json"]), "git", &["too old", "Install git"]);
}

#[test]
fn a_channel_or_webhook_that_lacks_its_secret_is_named() {
    let mut world = World::new();
    stand_in_client(&world, "99.0.0 (Claude Code)");
    world.config(
        "[notify]\nallowed_callbacks = ['http://127.0.0.1/done']
        [notify.channels.team]\ntype = 'slack'\nurl_env = 'TEAM_URL'
        [webhooks.issues]\nsecret_env = 'INBOUND'\ntask.title = 'Made'",
    );
    let lacking = world.sentra(&["doctor", "--json"]);
    let channel = "the channel team cannot be used: the variable TEAM_URL is not set";
    assert_fault(&lacking, "notify", &["warning", channel, "SENTRA_CALLBACK_SECRET"]);
    assert_fault(&lacking, "webhooks", &["warning", "INBOUND is not set", "issues"]);

    let key = format!("whsec_{}", "A".repeat(32));
    let values = [
        ("TEAM_URL", "http://127.0.0.1/team"),
        ("INBOUND", &key),
        ("SENTRA_CALLBACK_SECRET", &key),
    ];
    world.env.extend(values.map(|(name, value)| (name, value.into())));
    let ready = world.sentra(&["doctor", "--json"]);
    ready.says("the channel team is set up");
    assert_eq!(faults(&ready, "notify") + &faults(&ready, "webhooks"), "");
}

#[test]
fn a_delivery_that_a_run_would_refuse_is_a_problem() {
    let world = World::new();
    stand_in_client(&world, "99.0.0 (Claude Code)");
    world.config("deliver = 'pr'\nlimits.free_memory_mb = 9999999");
    let no_remote = world.sentra_exits(1, &["doctor", "--json"]);
    assert_fault(&no_remote, "delivery", &["problem", "origin"]);
    assert_fault(&no_remote, "memory", &["warning", "limits.free_memory_mb"]);
    world.sentra(&["service", "install", "--print"]).says("the run would not start");

    world.config("deliver = 'merge'");
    world.git(&["branch", "sentra"]);
    assert_fault(&world.sentra_exits(1, &["doctor", "--json"]), "delivery", &["merge.branch"]);
}
