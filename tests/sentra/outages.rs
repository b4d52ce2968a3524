//! Postgres crashes, goes silent, loses answers, or sits behind a pooler.

use std::net::{TcpListener, TcpStream};
use std::sync::atomic::Ordering::SeqCst;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use sentra_supervisor::scripted::bash;
use serde_json::json;

use crate::proxy::Proxy;
use crate::world::{Running, SENTRA, World, gate, wait_for};

fn run_through<'a>(world: &'a World, url: &str, arguments: &[&str]) -> Running<'a> {
    world.spawn(world.command(SENTRA, arguments).env("SENTRA_DATABASE_URL", url))
}

#[test]
fn the_embedded_server_is_started_again_after_a_crash() {
    let world = World::new();
    let run = world
        .start_run(json!([{ "id": "a", "run": format!("echo x >> $OUT/ran; {}", gate("a")) }]));
    world.reached("a");
    let postmaster = world.read(world.root.join("state/postgres/data/postmaster.pid"));
    kill(Pid::from_raw(postmaster.lines().next().unwrap().parse().unwrap()), Signal::SIGQUIT)
        .unwrap();
    world.open("a");
    run.exits(0);
    assert_eq!(
        (world.lines("ran").len(), world.column("SELECT count(*) FROM task_execution")),
        (1, vec!["1".into()])
    );
}

#[test]
fn an_agent_works_through_an_outage_and_its_events_wait_on_disk() {
    let world = World::new();
    world.config("[cluster]\nlease = \"5m\"");
    let proxy = Proxy::start(&world);
    world.agent(
        "a",
        [bash(gate("before")), bash("echo during-$((6*7)) | tee f"), bash(gate("during"))],
    );
    let run = run_through(&world, &proxy.url(), &["run", &world.task_file(json!([{ "id": "a" }]))]);
    world.reached("before");
    proxy.faults.is_down.store(true, SeqCst);
    world.open("before");
    world.reached("during");
    let on_disk = || {
        world
            .spawn(
                &mut world.command("grep", &["-rq", "--include=*.json", "during-42", "../state"]),
            )
            .wait()
            .unwrap()
            .success()
    };
    wait_for("the events on disk", on_disk);
    run.signal(Signal::SIGKILL);
    run.wait();

    proxy.faults.is_down.store(false, SeqCst);
    run_through(&world, &proxy.url(), &["run"]).exits(0);
    assert_eq!(
        world.column("SELECT count(*) FROM hook_events WHERE event_data::text LIKE '%during-42%'"),
        ["1"]
    );
    world.assert_exact_tokens();
}

#[test]
fn a_machine_that_is_cut_off_counts_its_own_spending_against_the_cap() {
    let world = World::new();
    world.config("[cluster]\nlease = \"5m\"");
    let proxy = Proxy::start(&world);
    world.sentra(&["budget", "set", "0.02"]);
    world.agent("a", vec![bash(gate("first")); 9]);
    let run = run_through(&world, &proxy.url(), &["run", &world.task_file(json!([{ "id": "a" }]))]);
    world.reached("first");
    proxy.faults.is_down.store(true, SeqCst);
    world.open("first");
    wait_for("the client to end", || {
        crate::world::descendants(run.pid())
            .iter()
            .all(|(_, command)| !command.contains("stream-json"))
    });
    proxy.faults.is_down.store(false, SeqCst);
    run.exits(1).says("blocked (budget)");
    assert_eq!((world.model.ledger().len(), world.spent()), (3, world.served()));
}

#[test]
fn silent_connections_are_replaced_and_what_was_missed_is_picked_up() {
    let world = World::new();
    let proxy = Proxy::start(&world);
    let run = run_through(
        &world,
        &proxy.url(),
        &["run", "--watch", &world.task_file(json!([{ "id": "long", "run": gate("long") }]))],
    );
    world.reached("long");
    let listeners =
        "SELECT count(*) FROM pg_stat_activity WHERE query LIKE 'LISTEN%' AND backend_start > ";
    let cut_at = world.column("SELECT now()").remove(0);
    proxy.faults.silence_open_connections();
    world.sentra(&["add", "Missed", "--run", "true"]);
    wait_for("the missed task", || world.task("missed")["status"] == "completed");
    wait_for("a new listener", || world.column(&format!("{listeners}'{cut_at}'")) == ["1"]);
    world.open("long");
    wait_for("the long task", || world.task("long")["status"] == "completed");
    assert_eq!(world.task("long")["attempt_count"], 1);
    drop(run);
}

#[test]
fn a_commit_whose_answer_is_lost_is_not_repeated() {
    let world = World::new();
    world.config("[retry]\ndelay = \"0s\"\n[breaker]\nfailures = 99");
    let proxy = Proxy::start(&world);
    let job = "echo $SENTRA_TASK_KEY | tee -a $OUT/ran; test -e $OUT/$SENTRA_TASK_KEY || { touch $OUT/$SENTRA_TASK_KEY; false; }";
    let run = run_through(&world, &proxy.url(), &["run", "--watch", "--max-parallel", "2"]);
    wait_for("the supervisor", || world.column("SELECT count(*) FROM machines") == ["1"]);
    proxy.faults.lose_every.store(4, SeqCst);
    world.import((0..8).map(|n| json!({ "id": format!("t{n}"), "run": job })).collect());
    wait_for("every task", || {
        world.column("SELECT count(*) FROM tasks WHERE status = 'completed'") == ["8"]
    });
    assert!(proxy.faults.lost.load(SeqCst) > 8);
    proxy.faults.lose_every.store(0, SeqCst);
    run.ctrl_c();
    run.exits(0);
    let counts = [
        "SELECT sum(retry_count) FROM tasks",
        "SELECT count(*) FROM audit_log WHERE action = 'task_rollback'",
        "SELECT count(*) FROM task_history WHERE to_status = 'completed'",
        "SELECT count(*) / 2.0::float8 FROM execution_logs WHERE metadata->>'output' = 'run'",
    ];
    assert_eq!(
        (world.lines("ran").len(), counts.map(|count| world.column(count).remove(0))),
        (16, ["8"; 4].map(String::from))
    );
}

#[test]
fn it_works_through_pgbouncer_in_transaction_mode() {
    let mut world = World::new();
    let Some(pgbouncer) = world.tool("pgbouncer") else { return };
    let (proxy, port) = (
        Proxy::start(&world),
        TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port(),
    );
    let as_user = if nix::unistd::geteuid().is_root() { "user = nobody" } else { "" };
    let settings = format!(
        "[databases]\npostgres = host=127.0.0.1 port={} user=sentra\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\n\
         unix_socket_dir =\nauth_type = any\npool_mode = transaction\ndefault_pool_size = 3\nserver_round_robin = 0\n{as_user}\n",
        proxy.port
    );
    world.write(world.root.join("pgbouncer.ini"), &settings);
    world.env.insert(
        "SENTRA_DATABASE_URL",
        format!("postgres://sentra@127.0.0.1:{port}/postgres").into(),
    );
    let _pooler = world.spawn(&mut world.command(pgbouncer, &["../pgbouncer.ini"]));
    wait_for("PgBouncer", || TcpStream::connect(("127.0.0.1", port)).is_ok());

    let run = world.start(&["run", "--watch"]);
    world.agent("agent", [bash("touch f")]);
    let commands = (0..6).map(|n| json!({ "id": format!("t{n}"), "run": "touch f" }));
    world.import(
        commands
            .chain([json!({ "id": "agent" }), json!({ "id": "long", "run": gate("long") })])
            .collect(),
    );
    world.reached("long");
    world.sentra(&["cancel", "long"]);
    let ended = "SELECT count(*) FROM task_execution WHERE status IN ('completed', 'cancelled')";
    wait_for("every attempt", || world.column(ended) == ["8"]);
    world.assert_exact_tokens();
    run.ctrl_c();
    assert!(!run.exits(0).stderr.contains("Postgres"));
}

#[test]
fn a_running_supervisor_stops_when_the_tables_become_newer_than_it() {
    let world = World::new();
    let run = world.start(&["run", "--watch"]);
    wait_for("the supervisor", || world.column("SELECT count(*) FROM machines") == ["1"]);
    world.sql(
        "INSERT INTO sentra_migrations VALUES (9999, 'later', now(), true, '', 0);
         INSERT INTO tasks (id, key, project_id, title, status, options) VALUES ('shop/a', 'a', 'shop', 'A', 'pending', '{\"run\": \"echo x > $OUT/ran\"}');
         NOTIFY sentra, 'shop work'",
    );
    run.exits(1).says("newer Sentra");
    assert_eq!(world.lines("ran").len(), 0);
}
