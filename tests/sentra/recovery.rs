//! Sentra's own processes die or freeze, at any step.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use sentra_supervisor::scripted::{Script, bash, say};
use serde_json::json;

use crate::world::{World, alive, descendants, gate, wait_for};

/// Makes `early`, waits, and once it has been interrupted makes `late`.
pub fn interruptible() -> Script {
    Script::from_fn(|request| match request.turn() {
        _ if request.latest().contains("You were interrupted") => bash("touch late"),
        0 => bash("touch early"),
        1 if !request.text().contains("You were interrupted") => {
            bash(format!("echo $$ > $OUT/pid; {}", gate("midway")))
        }
        _ => say("Done."),
    })
}

fn tool_is_alive(world: &World) -> bool {
    alive(world.lines("pid")[0].parse().unwrap())
}

#[test]
fn a_killed_keeper_or_client_costs_no_retry_and_leaves_no_process() {
    for victim in ["__keeper", "stream-json"] {
        let world = World::new();
        world.agent("a", interruptible());
        let run = world.start_run(json!([{ "id": "a", "max_retries": 0 }]));
        world.reached("midway");
        let (pid, _) = descendants(run.pid())
            .into_iter()
            .find(|(_, command)| command.contains(victim))
            .unwrap();
        kill(Pid::from_raw(pid), Signal::SIGKILL).unwrap();
        run.exits(0);
        assert!(!tool_is_alive(&world));
        assert_eq!(world.changed_by("a"), ["early", "late"]);
        world.assert_exact_tokens();
    }
}

#[test]
fn after_a_power_cut_the_next_run_goes_on_even_if_the_client_has_lost_the_conversation() {
    let world = World::new();
    world.agent("a", interruptible());
    let run = world.start_run(json!([{ "id": "a", "max_retries": 0 }]));
    world.reached("midway");
    let everything: Vec<_> = [run.pid()]
        .into_iter()
        .chain(descendants(run.pid()).into_iter().map(|(pid, _)| pid))
        .collect();
    for signal in [Signal::SIGSTOP, Signal::SIGKILL] {
        everything.iter().for_each(|&pid| _ = kill(Pid::from_raw(pid), signal));
    }
    wait_for("the end of everything", || everything.iter().all(|&pid| !alive(pid)));
    std::fs::remove_dir_all(world.root.join("home/.claude/projects")).unwrap();
    world.sentra(&["run"]);
    assert_eq!(world.changed_by("a"), ["early", "late"]);
    assert_eq!(world.column("SELECT count(DISTINCT session_id) FROM token_usage"), ["2"]);
    world.assert_exact_tokens();
}

#[test]
fn a_conversation_whose_start_went_unheard_goes_on_and_is_charged_once() {
    let world = World::new();
    world.agent("a", interruptible());
    let run = world.start_run(json!([{ "id": "a", "max_retries": 0 }]));
    world.reached("midway");
    run.ctrl_c();
    run.exits(1);
    let checkpoint = ".git/worktrees/a/sentra.json";
    let mut state: serde_json::Value =
        serde_json::from_str(world.read(checkpoint).lines().last().unwrap()).unwrap();
    let conversation = &mut state["state"]["conversation"];
    (conversation["begun"], conversation["reported"]) = (json!(false), json!({}));
    world.write(checkpoint, &state.to_string());
    world.sentra(&["run"]);
    world.assert_exact_tokens();
    assert_eq!(world.column("SELECT count(DISTINCT session_id) FROM token_usage"), ["1"]);
}

#[test]
fn a_checkpoint_of_format_1_goes_on_in_its_worktree_and_conversation() {
    let world = World::new();
    world.agent("a", interruptible());
    let run = world.start_run(json!([{ "id": "a", "max_retries": 0 }]));
    world.reached("midway");
    run.ctrl_c();
    run.exits(1);
    let checkpoint = ".git/worktrees/a/sentra.json";
    let new: serde_json::Value =
        serde_json::from_str(world.read(checkpoint).lines().last().unwrap()).unwrap();
    let old = json!({
        "attempt": 1, "branch": new["branch"], "start": new["start"], "origin": null,
        "stage": "working", "deliver": "branch", "unmerged": [], "private": new["private"],
        "checking": null, "is_off_branch": false, "pipeline": null, "before_step": null,
        "talk": {
            "conversation": new["state"]["conversation"], "resolved_conflict": false, "asked": true,
            "answered": false, "asked_about_no_changes": false, "failed_checks": 0, "crashes": 0,
            "told": 0, "last_words": "", "owed": null, "is_revising": false, "returns": 0,
            "approved": null, "author": null,
        },
    });
    world.write(checkpoint, &format!("\n{old}"));
    world.sentra(&["run"]);
    assert_eq!(world.changed_by("a"), ["early", "late"]);
    assert_eq!(world.column("SELECT count(DISTINCT session_id) FROM token_usage"), ["1"]);
}

#[test]
fn a_supervisor_frozen_past_its_lease_changes_nothing_when_it_wakes() {
    let world = World::new();
    world.config("[cluster]\nlease = \"6s\"");
    let job = format!(
        "echo $SENTRA_ATTEMPT > f; echo $$ > $OUT/pid; test $SENTRA_ATTEMPT != 1 || {{ {}; }}",
        gate("first")
    );
    let frozen = world.start_run(json!([{ "id": "a", "run": job, "verify": gate("check") }]));
    world.reached("first");
    frozen.signal(Signal::SIGSTOP);
    wait_for("the keeper to end the attempt by itself", || !tool_is_alive(&world));
    let heir = world.start(&["run"]);
    world.reached("check");

    let state = || {
        (
            world.git(&["for-each-ref"]),
            world.read(".sentra/worktrees/a/f"),
            world.column("SELECT count(*) FROM task_history"),
        )
    };
    let before = state();
    frozen.signal(Signal::SIGCONT);
    wait_for("the loss", || {
        frozen.output().stderr.contains("another supervisor has taken it over")
    });
    assert_eq!(state(), before);
    world.open("check");
    [heir, frozen].into_iter().for_each(|run| drop(run.exits(0)));
    assert_eq!(
        (world.delivered("a", "f"), world.task("a")["retry_count"].as_u64()),
        ("2".into(), Some(0))
    );
}

#[test]
fn a_sleep_longer_than_the_lease_and_the_time_limit_costs_no_retry() {
    let world = World::new();
    world.config("[cluster]\nlease = \"6s\"");
    let job = format!("echo $$ > $OUT/pid; test $SENTRA_ATTEMPT != 1 || {{ {}; }}", gate("first"));
    let run =
        world.start_run(json!([{ "id": "a", "run": job, "timeout": "4s", "max_retries": 0 }]));
    world.reached("first");
    run.signal(Signal::SIGSTOP);
    wait_for("the keeper to end the attempt by itself", || !tool_is_alive(&world));
    run.signal(Signal::SIGCONT);
    run.exits(0);
}

#[test]
fn a_conversation_that_goes_on_after_a_lapsed_lease_is_counted_once() {
    let world = World::new();
    world.config("[cluster]\nlease = \"6s\"");
    world.agent("a", interruptible());
    let run = world.start_run(json!([{ "id": "a", "max_retries": 0 }]));
    world.reached("midway");
    run.signal(Signal::SIGSTOP);
    wait_for("the keeper to end the attempt by itself", || !tool_is_alive(&world));
    run.signal(Signal::SIGCONT);
    run.exits(0);
    world.assert_exact_tokens();
}

#[test]
fn a_wrong_wall_clock_moves_no_spending_and_no_retry() {
    let world = World::new();
    let Some(faketime) = world.tool("faketime") else { return };
    world.config("max_iterations = 1\n[retry]\ndelay = \"1s\"\n[agent]\ncommand = \"env -u LD_PRELOAD claude\"");
    world.agent("a", [bash("touch f")]);
    world.import(json!([{ "id": "a", "verify": "test $SENTRA_ATTEMPT = 2" }]));
    let mut run = world.command(
        faketime,
        &["-m", "--exclude-monotonic", "-f", "-100d", crate::world::SENTRA, "run"],
    );
    world.spawn(&mut run).exits(0);
    let recent = |table: &str| {
        world.column(&format!("SELECT bool_and(timestamp > now() - interval '10m') FROM {table}"))
    };
    assert_eq!([recent("token_usage"), recent("execution_logs")], [["true"]; 2]);
    assert_eq!(world.task("a")["attempt_count"], 2);
}

#[test]
fn a_hook_that_gets_no_answer_stops_the_agent_before_the_client_gives_up_on_it() {
    let world = World::new();
    let socket = world.root.join("mute.sock");
    let _mute = std::os::unix::net::UnixListener::bind(&socket).unwrap();
    let began = std::time::Instant::now();
    let address = [("SENTRA_HOOK_SOCKET", socket.to_str().unwrap()), ("SENTRA_HOOK_TOKEN", "t")];
    assert!(world.hook("sentra-pre-tool-use", b"{}", &address).contains("\"deny\""));
    assert!(began.elapsed().as_secs() < 60, "the timeout that the hooks are registered with");
}

#[test]
fn an_old_client_is_given_only_the_hook_events_that_it_knows() {
    let world = World::new();
    world.write(world.root.join("bin/old"), "#!/bin/sh\n[ \"$1\" = --version ] && exec echo '2.0.10 (Claude Code)'\nexec claude \"$@\"\n");
    world.config("[agent]\ncommand = \"old\"");
    world.agent("a", [bash("touch f"), bash("false")]);
    world.run(0, json!([{ "id": "a" }]));
    assert_eq!(
        world.column("SELECT DISTINCT hook_name FROM hook_events ORDER BY 1"),
        ["PostToolUse", "PreToolUse", "Stop"]
    );
}

/// Puts in a git that counts its calls, from the first whose arguments hold `mark`.
pub fn sabotage_git(world: &World, mark: &str) {
    let shim = format!(
        "#!/bin/sh\ncase \"$*\" in *{mark}*) touch $OUT/begun;; esac\n[ -e $OUT/begun ] && echo >> $OUT/calls\n\
         [ \"$(cat $OUT/calls 2>/dev/null | wc -l)\" -ge \"${{STEP:-9999}}\" ] && mkdir $OUT/hit 2>/dev/null || exec {git} \"$@\"\n\
         [ $FAULT = after ] && {git} \"$@\"\n[ $FAULT = error ] || kill -9 $PPID\nexit 1\n",
        git = world.tool("git").unwrap().display()
    );
    world.write(world.root.join("bin/git"), &shim);
}

/// Makes that call fail, or kills the supervisor `after` it. False if the run had fewer calls.
pub fn run_with_fault(world: &World, fault: &str, step: usize) -> bool {
    let out = world.root.join("out");
    let _ = std::fs::remove_dir(out.join("hit"));
    ["begun", "calls"].iter().for_each(|name| _ = std::fs::remove_file(out.join(name)));
    let mut run = world.command(crate::world::SENTRA, &["run"]);
    world.spawn(run.env("STEP", step.to_string()).env("FAULT", fault)).wait().unwrap();
    out.join("hit").exists()
}

#[test]
fn recovery_converges_whichever_step_goes_wrong() {
    let world = World::new();
    world.config("[retry]\ndelay = \"0s\"");
    world.run(0, json!([{ "id": "a", "run": "touch a" }, { "id": "b", "run": "touch b" }]));
    sabotage_git(&world, "update-ref");
    for fault in ["error", "after"] {
        for step in 1.. {
            let key = format!("{fault}{step}");
            world.import(json!([{ "id": key, "run": "cat a b && touch own", "verify": "touch junk", "dependencies": ["a", "b"] }]));
            if !run_with_fault(&world, fault, step) {
                assert!(step > 10, "only {step} steps");
                break;
            }
            world.sentra(&["run"]);
            assert_eq!(world.changed_by(&key), ["a", "b", "own"], "{key}");
            assert_eq!(world.git(&["worktree", "list"]).lines().count(), 1, "{key}");
            assert_eq!(
                world.git(&["branch", "--list", &format!("*/{key}-*")]).lines().count(),
                1,
                "{key}"
            );
        }
    }
    let blamed = "SELECT task_id || ': ' || error FROM task_execution WHERE status = 'failed'";
    assert_eq!(world.column(blamed), [""; 0]);
    assert_eq!(world.column("SELECT sum(retry_count) FROM tasks"), ["0"]);
}
