//! Making this version's folder, from real runs.

use std::fs::{self, File};
use std::path::Path;
use std::sync::atomic::Ordering::SeqCst;

use nix::sys::signal::Signal;
use sentra_supervisor::home::Home;
use sentra_supervisor::scripted::bash;
use serde_json::json;

use super::{KEPT_ROOT, RELEASES, copy_changing, new_world};
use crate::proxy::Proxy;
use crate::world::{SENTRA, World, alive, descendants, gate, wait_for};

/// Below the world's root. The database is kept as a dump, and the rest is not Sentra's data.
const LEFT_OUT: [&str; 4] = ["state/postgres", "state/run", "state/packages", "shop/.git/hooks"];

fn finish_fail_and_interrupt(world: &World) {
    world.config("[cluster]\nlease = \"5m\"\n");
    world.sentra(&["budget", "set", "25"]);
    world.import(json!([
        { "id": "completed", "verify": "test -f completed" },
        { "id": "failed", "max_retries": 0,
          "run": "echo half > half; test -e $OUT/mended.open || { echo it broke; false; }" },
        { "id": "interrupted" },
        { "id": "crashed" },
        { "id": "waiting", "dependencies": ["completed", "interrupted"], "run": "touch waiting" },
    ]));
    world.agent("completed", [bash("echo done > completed")]);
    world.sentra_exits(1, &["run", "--task", "completed", "--task", "failed"]);

    world.agent("interrupted", [bash("touch early"), bash(gate("midway"))]);
    let run = world.start(&["run", "--task", "interrupted"]);
    world.reached("midway");
    run.ctrl_c();
    run.exits(1);
}

/// Leaves an attempt that is still `running`, with records on disk that Postgres has not seen.
fn crash_in_an_outage(world: &World) {
    let (proxy, home) = (Proxy::start(world), Home::at(&world.root.join("state")).unwrap());
    let before = format!("touch before-crash; {}", gate("before"));
    world.agent("crashed", [bash(before), bash("echo outage-$((6*7))"), bash(gate("during"))]);
    let mut run = world.command(SENTRA, &["run", "--task", "crashed"]);
    let run = world.spawn(run.env("SENTRA_DATABASE_URL", proxy.url()));
    world.reached("before");
    wait_for("the calls so far", || world.spent() == world.served());
    proxy.faults.is_down.store(true, SeqCst);
    world.open("before");
    world.reached("during");
    let relay = home.relay_for(&proxy.url()).folder;
    wait_for("the records on disk", || {
        let mut grep = world.command("grep", &["-rq", "--include=*.json", "outage-42"]);
        world.spawn(grep.arg(&relay)).wait().unwrap().success()
    });
    let started = descendants(run.pid());
    run.signal(Signal::SIGKILL);
    run.wait();
    wait_for("the end of the attempt", || started.iter().all(|(pid, _)| !alive(*pid)));

    // Spools are kept by the database's URL, and whoever restores this has no proxy in the way.
    let embedded = home.folder(home.relay_for("").folder).unwrap();
    fs::rename(relay.join("records"), embedded.join("records")).unwrap();
    fs::remove_dir_all(relay).unwrap();
}

/// With no `sentra` beside it, a hook cannot start the relay.
fn spool_a_hook(world: &World) {
    let (name, payload) = ("sentra-post-tool-use", world.root.join("payload.json"));
    let alone = world.root.join("out").join(name);
    fs::copy(Path::new(SENTRA).with_file_name(name), &alone).unwrap();
    let event = json!({
        "hook_event_name": "PostToolUse", "session_id": "by-hand", "cwd": world.repo,
        "tool_name": "Bash", "tool_use_id": "use-1", "tool_input": { "command": "echo typed-by-hand" },
    });
    world.write(&payload, &event.to_string());
    let mut hook = world.command(alone, &[]);
    world.spawn(hook.stdin(File::open(payload).unwrap())).exits(0).says("later");
}

/// Plain statements that any supported Postgres takes, with none of `psql`'s own commands.
fn dump(world: &World) -> String {
    let url = world.sentra(&["db", "url"]).stdout;
    let arguments = ["--inserts", "--no-owner", "--no-privileges", url.trim()];
    let dump = world.spawn(&mut world.command("pg_dump", &arguments)).exits(0).stdout;
    let needless = ["\\restrict", "\\unrestrict", "SET transaction_timeout", "-- Dumped "];
    let lines = dump.split_inclusive('\n');
    lines.filter(|line| !needless.iter().any(|start| line.starts_with(start))).collect()
}

#[test]
#[ignore = "it writes in tests/releases; scripts/keep-release runs it"]
fn record_this_version() {
    let world = new_world();
    finish_fail_and_interrupt(&world);
    crash_in_an_outage(&world);
    let nightly =
        ["--id", "nightly", "--cron", "0 3 * * *", "--timezone", "UTC", "--run", "touch n"];
    world.sentra(&[&["schedule", "add", "Nightly"][..], &nightly].concat());
    let (tasks, dump) = (world.sentra(&["list", "--json"]).stdout, dump(&world));
    world.sentra(&["db", "stop"]);
    spool_a_hook(&world);

    let (root, programs) = (world.root.to_str().unwrap(), Path::new(SENTRA).parent().unwrap());
    let disguise = |text: &str| {
        // The client names a folder after the path that it works in.
        (text
            .replace(root, KEPT_ROOT)
            .replace(&root.replace('/', "-"), &KEPT_ROOT.replace('/', "-")))
        .replace(programs.to_str().unwrap(), "/usr/local/bin")
    };
    let (stage, made) = (world.root.join("stage"), world.root.join("made"));
    for place in LEFT_OUT.map(|place| world.root.join(place)).iter().filter(|place| place.exists())
    {
        fs::remove_dir_all(place).unwrap();
    }
    let mut files = Vec::new();
    for name in ["state", "shop"] {
        files.extend(copy_changing(&world.root.join(name), &stage.join(name), &disguise));
    }
    for (name, text) in [("tasks.json", tasks), ("database.sql", dump)] {
        world.write(made.join(name), &disguise(&text));
        files.push(made.join(name));
    }
    let mut private = vec![root, env!("CARGO_MANIFEST_DIR"), env!("CARGO_TARGET_TMPDIR")];
    let home = format!("{}/", std::env::home_dir().unwrap().display());
    private.extend(["sentra-test-", &home]);
    for file in files {
        let text = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
        let found = private.iter().find(|path| text.contains(*path));
        assert_eq!(found, None, "in {}", file.display());
    }

    let mut tar = world.command("tar", &["--owner=0", "--group=0", "--numeric-owner", "-czf"]);
    tar.arg(made.join("files.tar.gz")).args(["state", "shop"]).env("COPYFILE_DISABLE", "1");
    world.spawn(tar.current_dir(&stage)).exits(0);
    copy_changing(&made, &Path::new(RELEASES).join(env!("CARGO_PKG_VERSION")), &str::to_owned);
}
