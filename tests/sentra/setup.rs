//! What a worktree has before the work begins.

use std::net::TcpListener;

use sentra_supervisor::scripted::bash;
use serde_json::json;

use crate::world::World;

#[test]
fn commands_get_the_tasks_variables_and_not_sentras_secrets() {
    let mut world = World::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let first = taken.local_addr().unwrap().port();
    world.config(&format!("[ports]\nbackend = {first}\nfrontend = {first}"));
    let url = world.sentra(&["db", "url"]).stdout.trim().to_owned();
    let set = [
        ("SENTRA_DATABASE_URL", url.as_str()),
        ("SENTRA_API_TOKEN", "hidden"),
        ("DATABASE_URL", "app"),
    ];
    world.env.extend(set.map(|(name, value)| (name, value.into())));
    world.run(0, json!([{ "id": "a", "run": "env > $OUT/env; cp .ports.env $OUT/ports" }]));

    let (env, ports) = (world.lines("env"), world.lines("ports"));
    let worktree = format!("SENTRA_WORKTREE={}/.sentra/worktrees/a", world.repo.display());
    let own = [
        "SENTRA_TASK_ID=shop/a",
        "SENTRA_TASK_KEY=a",
        "SENTRA_PROJECT_ID=shop",
        "SENTRA_ATTEMPT=1",
        "DATABASE_URL=app",
        &worktree,
    ];
    for line in own.into_iter().chain(ports.iter().map(String::as_str)) {
        assert!(env.iter().any(|has| has == line), "{line}");
    }
    assert!(
        !env.iter().any(|line| line.starts_with("SENTRA_DATABASE_URL") || line.contains("hidden"))
    );
    let [backend, frontend] =
        [0, 1].map(|at| ports[at].split_once('=').unwrap().1.parse::<u16>().unwrap());
    assert!(first < backend && backend < frontend);
    assert_eq!(ports[2], format!("VITE_BACKEND_URL=http://localhost:{backend}"));
}

#[test]
fn each_lockfile_implies_its_install_and_the_script_runs_last() {
    let world = World::new();
    let installs = [
        ("Cargo.lock", "cargo fetch --locked"),
        ("uv.lock", "uv sync --frozen"),
        ("bun.lock", "bun install --frozen-lockfile"),
        ("yarn.lock", "yarn install --frozen-lockfile"),
        ("package-lock.json", "npm ci --no-audit --no-fund"),
        ("pnpm-lock.yaml", "pnpm install --frozen-lockfile"),
    ];
    world.commit("scripts/setup-worktree.sh", "echo script >> $OUT/$SENTRA_TASK_KEY\n");
    for (lockfile, install) in installs {
        // The installers are stand-ins that only say how they were called.
        let tool = install.split(' ').next().unwrap();
        world.write(
            world.root.join("bin").join(tool),
            &format!("#!/bin/sh\necho {tool} $* >> $OUT/$SENTRA_TASK_KEY\n"),
        );
        world.commit(lockfile, "");
        world.run(0, json!([{ "id": tool, "run": "true" }]));
        assert_eq!(world.lines(tool), [install, "script"]);
        world.git(&["rm", lockfile]);
    }
}

#[test]
fn what_setup_leaves_is_committed_only_if_the_task_changes_it() {
    let world = World::new();
    world.commit("Cargo.lock", "");
    world.config("setup = \"mkdir deps; touch deps/a deps/b; echo x >> README.md\"\ncopy = [\"local/*.json\"]");
    world.write("local/keys.json", "{}");
    world.run(0, json!([{ "id": "a", "run": "test -e local/keys.json && echo own > deps/b" }]));
    assert_eq!(world.changed_by("a"), ["deps/b"]);
}

#[test]
fn a_failed_setup_fails_the_attempt_before_any_spending() {
    let world = World::new();
    world.install_client();
    world.config("setup = \"echo no registry; exit 7\"");
    world.run(1, json!([{ "id": "a", "max_retries": 0 }])).says("exit code 7").says("no registry");
    assert!(world.model.received().is_empty());
}

#[test]
fn dev_servers_start_only_for_ui_and_e2e_tasks_and_answer_first() {
    let world = World::new();
    world.commit(
        "serve.js",
        "setTimeout(() => require('http').createServer((_, reply) => reply.end('up')).listen(process.env.PORT, '127.0.0.1'), 700)",
    );
    let server = "echo $SENTRA_TASK_KEY >> $OUT/served; exec node serve.js";
    world.config(&format!("[ports]\nbackend = 23100\nfrontend = 23200\n[servers]\nbackend = \"{server}\"\nfrontend = \"{server}\""));
    let fetch = |port: &str| {
        format!(
            "node -e \"fetch('http://127.0.0.1:'+process.env.{port}).then(r=>r.text()).then(console.log)\" > page"
        )
    };
    world.agent("ui", [bash(fetch("FRONTEND_PORT"))]);
    world.run(
        0,
        json!([
            { "id": "ui", "type": "ui", "verify": fetch("BACKEND_PORT") },
            { "id": "e2e", "e2e": true, "run": fetch("BACKEND_PORT") },
            { "id": "plain", "run": "true" },
        ]),
    );
    assert_eq!([world.delivered("ui", "page"), world.delivered("e2e", "page")], ["up", "up"]);
    let mut served = world.lines("served");
    served.sort();
    assert_eq!(served, ["e2e", "e2e", "ui", "ui"]);
    assert!(
        world.requests("ui")[0]
            .opening()
            .contains("frontend server for you at http://localhost:232")
    );
}

#[test]
fn a_server_that_dies_or_never_answers_is_reported() {
    let world = World::new();
    world.install_client();
    let server = "test $SENTRA_TASK_KEY = mute && exec sleep 600; echo broken; exit 3";
    world.config(&format!("[retry]\nmax_retries = 0\n[servers]\nbackend = \"{server}\"\nready_timeout = \"2s\"\n[ports]\nbackend = 23300"));
    let output =
        world.run(1, json!([{ "id": "dies", "type": "ui" }, { "id": "mute", "type": "ui" }]));
    output
        .says("ended with exit code 3 before it answered")
        .says("broken")
        .says("did not answer on port");
    assert!(world.model.received().is_empty());
}
