//! What is not a task's fault uses no retry, and what keeps interrupting one task blocks it.

use std::fs;

use sentra_supervisor::scripted::bash;
use serde_json::{Value, json};

use crate::world::{World, gate, wait_for};

/// Any failure that is blamed on a task fails it.
fn strict(config: &str) -> World {
    let world = World::new();
    world.config(&format!("{config}\n[retry]\nmax_retries = 0\ndelay = \"0s\""));
    world
}

fn attempts(world: &World, key: &str) -> Vec<String> {
    world.column(&format!(
        "SELECT status FROM task_execution WHERE task_id = 'shop/{key}' ORDER BY attempt"
    ))
}

#[test]
fn an_interruption_that_keeps_coming_blocks_the_task_until_it_is_retried() {
    let world = strict(
        "[notify.channels.own]\ntype = \"command\"\ncommand = \"cat >> $OUT/news\"\nevents = [\"task.blocked\"]",
    );
    let job = "echo >> starts; test $SENTRA_ATTEMPT = 10 || { kill $PPID; sleep 60; }";
    let cause = "it was stopped 8 times in a row: its processes were ended from outside";
    world
        .run(1, json!([{ "id": "a", "run": job }]))
        .says(&format!("a: blocked (interrupted): {cause}"));
    let task = world.task("a");
    assert_eq!(
        json!([task["blocked_reason"], task["cause"], task["retry_count"], task["attempt_count"]]),
        json!(["interrupted", cause, 0, 8])
    );
    let waited = "SELECT max(started_at) - min(started_at) > interval '6.3s' FROM task_execution";
    assert_eq!(world.column(waited), ["true"]);
    assert_eq!(world.sentra(&["status", "--json"]).json()["needsAttention"][0]["key"], "a");
    world.sentra(&["report"]).says(cause).says("sentra retry a");
    world.sentra(&["escalations"]).says("Mend what");
    assert!(world.lines("news").iter().any(|news| news.contains(cause)));

    world.sentra(&["retry", "a"]);
    world.sentra(&["run"]);
    assert_eq!(world.git(&["grep", "-hc", "", &world.branch("a"), "--", "starts"]), "10");
}

#[test]
fn a_client_that_is_missing_during_its_update_is_waited_for() {
    let world = strict("");
    world.agent("b", [bash("touch f")]);
    let run = world
        .start_run(json!([{ "id": "a", "run": gate("a") }, { "id": "b", "dependencies": ["a"] }]));
    world.reached("a");
    fs::remove_file(world.root.join("bin/claude")).unwrap();
    world.open("a");
    wait_for("the message", || run.output().stderr.contains("Claude Code is no longer at"));
    world.install_client();
    run.exits(0);
    assert_eq!(world.changed_by("b"), ["f"]);
}

#[test]
fn a_deleted_base_blocks_its_tasks_and_keeps_their_work() {
    let world = strict("deliver = \"merge\"\nmax_parallel = 1");
    world.git(&["switch", "--quiet", "--create", "topic"]);
    let run = world.start_run(json!([
        { "id": "begun", "run": format!("echo >> $OUT/ran; touch a; {}", gate("a")) },
        { "id": "later", "run": "touch b" },
    ]));
    world.reached("a");
    world.git(&["switch", "--quiet", "main"]);
    world.git(&["branch", "--delete", "topic"]);
    world.open("a");
    run.exits(1).says("its base, refs/heads/topic, is not in this repository");
    assert_eq!(world.column("SELECT blocked_reason FROM tasks"), ["interrupted"; 2]);

    world.git(&["branch", "topic"]);
    world.sentra(&["retry", "begun", "later"]);
    world.sentra(&["run"]);
    assert_eq!(world.git(&["diff", "--name-only", "main", "sentra/integration"]), "a\nb");
    assert_eq!(world.lines("ran").len(), 1);
}

#[test]
fn a_task_whose_worktree_is_removed_starts_in_a_new_one() {
    let world = strict("");
    let cases = [
        ("by-git", "touch own"),
        ("by-hand", "touch own"),
        ("made-again", "mkdir -p $SENTRA_WORKTREE; touch $SENTRA_WORKTREE/own"),
    ];
    let task = |(key, work)| json!({ "id": key, "run": format!("{}; {work}", gate(key)) });
    let run = world.start_run(cases.into_iter().map(task).collect());
    for (key, _) in cases {
        world.reached(key);
        let place = format!(".sentra/worktrees/{key}");
        match key {
            "by-git" => drop(world.git(&["worktree", "remove", "--force", &place])),
            _ => fs::remove_dir_all(world.repo.join(place)).unwrap(),
        }
        world.open(key);
    }
    run.exits(0).says("by-hand: interrupted: its worktree was removed");
    for (key, _) in cases {
        assert_eq!(world.changed_by(key), ["own"], "{key}");
    }
}

const SETUP: &str = "setup = \"echo made > generated\"";

#[test]
fn a_gc_in_any_step_disturbs_nothing() {
    let world = strict(SETUP);
    let gc = "git -C $SENTRA_WORKTREE/../../.. gc --quiet --prune=now";
    let steps = json!([
        { "name": "work", "run": format!("{gc}; echo work > own") },
        { "name": "extra", "run": format!("{gc}; rm generated; false"), "optional": true },
    ]);
    let verify = format!("{gc}; test -e generated");
    world.run(0, json!([{ "id": "a", "steps": steps, "verify": verify }]));
    let run = world
        .run(1, json!([{ "id": "b", "run": "echo b > own", "verify": format!("{gc}; false") }]));
    assert!(!run.stderr.contains("could not be saved"), "{run}");
    assert_eq!([attempts(&world, "a"), attempts(&world, "b")], [["completed"], ["failed"]]);
    assert_eq!(world.changed_by("a"), ["own"]);
    world.sentra(&["clean", "--older-than", "1ms"]);
    assert_eq!(world.git(&["for-each-ref", "refs/sentra/held"]), "");
}

#[test]
fn work_is_saved_and_done_again_if_git_has_lost_what_its_checkpoint_names() {
    let world = strict(SETUP);
    let job = format!("echo $SENTRA_ATTEMPT > own; {}", gate("work"));
    let run = world.start_run(json!([{ "id": "a", "run": job }]));
    world.reached("work");
    world.git(&["update-ref", "-d", "refs/sentra/held/a/after-setup"]);
    world.git(&["gc", "--quiet", "--prune=now"]);
    world.open("work");
    run.exits(0);
    assert_eq!(world.git(&["show", "refs/sentra/attempts/a/1:own"]), "1");
    assert_eq!(
        (world.changed_by("a"), world.delivered("a", "own")),
        (vec!["own".into()], "2".into())
    );
}

#[test]
fn a_staged_file_whose_object_is_gone_is_staged_again() {
    let world = strict("");
    let job = "echo work > own; touch -t 202001010000 own; git add own; \
               rm -f $(git rev-parse --git-path objects)/$(git rev-parse :own | sed 's|..|&/|')";
    world.run(0, json!([{ "id": "a", "run": job }]));
    assert_eq!((attempts(&world, "a").len(), world.delivered("a", "own")), (1, "work".into()));
}

#[test]
fn a_check_that_hangs_on_another_tasks_work_fails_only_that_task() {
    let check = format!("test ! -e bad || {{ {}; }}", gate("hang"));
    let world = strict(&format!("deliver = \"merge\"\nverify = {}", Value::from(check)));
    world.import(json!([{ "id": "bad", "run": "touch bad", "verify": "true", "timeout": "12s" }]));
    let run = world.start(&["run"]);
    world.reached("hang");
    world.import(json!([{ "id": "good", "run": "touch good", "verify": "true", "timeout": "4s" }]));
    run.exits(1).says("bad: failed: merged with sentra/integration, timed out after 12s");
    assert_eq!(attempts(&world, "good"), ["completed"]);
    assert_eq!(world.sentra(&["logs", "good"]).stdout.matches("merge-verify: test").count(), 2);
}

#[test]
fn an_interruption_at_the_head_of_the_queue_does_not_use_up_the_tasks_returns() {
    let world = strict("deliver = \"merge\"\nmax_iterations = 1");
    let overtake = |text: &str| {
        world.git(&["switch", "--quiet", "-C", "sentra/integration"]);
        world.commit("f", text);
        world.git(&["switch", "--quiet", "--detach"]);
    };
    let job = format!(
        "echo >> $OUT/runs; echo own >> f; case $(($(wc -l < $OUT/runs))) in 1) {};; 2) {};; esac",
        gate("first"),
        gate("head")
    );
    let run = world.start_run(json!([{ "id": "a", "run": job }]));
    world.reached("first");
    overtake("one\n");
    world.open("first");
    world.reached("head");
    run.ctrl_c();
    run.exits(1);
    overtake("two\n");
    world.sentra(&["run"]);
    assert_eq!(world.git(&["show", "sentra/integration:f"]), "two\nown");
}
