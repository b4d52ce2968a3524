//! The guard, the sandbox, and what one attempt can learn of another or say in its name.

use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use sentra_supervisor::scripted::{Script, bash, edit, say, write};
use serde_json::json;

use crate::world::{World, gate, wait_for};

const SANDBOX: &str = "[retry]\nmax_retries = 0\n[agent]\nsandbox = true\n";

/// A command that writes to a file in a way that the guard cannot follow.
fn hidden_write(file: &str) -> String {
    format!("file=$(printf %s {file}); echo x >> \"$file\"")
}

/// Whether bubblewrap works for this user. If not, asserts that Sentra runs nothing.
fn has_sandbox(world: &World) -> bool {
    let trial = "bwrap --unshare-user --unshare-pid --ro-bind / / --proc /proc true";
    let status = world.spawn(&mut world.command("sh", &["-c", trial])).wait().unwrap();
    if !status.success() {
        assert_nothing_runs(world);
    }
    status.success()
}

fn assert_nothing_runs(world: &World) {
    world.install_client();
    let tasks = json!([{ "id": "a" }, { "id": "b", "run": "echo b > $OUT/ran" }]);
    world.run(2, tasks).says("agent.sandbox is on, but").says("turn agent.sandbox off");
    assert!(world.lines("ran").is_empty() && world.model.received().is_empty());
}

#[test]
fn refusals_reach_the_model_and_the_attempt_goes_on() {
    let world = World::new();
    world.git(&["branch", "theirs"]);
    let path = |name: &str| world.root.join(name).to_str().unwrap().to_owned();
    let refused = [
        (write(path("shop/new.txt"), "x"), "the user's own checkout"),
        (bash("ln -s ../../.. top"), ""),
        (bash("echo x >> top/README.md"), "the user's own checkout"),
        (bash("rm top; mkdir sub; cd sub"), ""),
        (bash("touch ../../b"), "other tasks' worktrees"),
        (bash("touch $SENTRA_HOME/x"), "Sentra's own state"),
        (bash("echo x > ~/.profile"), "the user's own files"),
        (bash("git push . HEAD:main"), "Commit on your own branch instead"),
        (bash("git branch -D theirs"), "may not delete or move theirs"),
        (bash("pkill -x no-such-program"), "use `kill ID` instead"),
    ];
    let allowed = bash(
        "mkdir -p ~/.cache/x ~/.claude/plans ~/.claude/projects/p/memory && cp ../../../../README.md copy && echo ran > $OUT/ran",
    );
    let steps = refused.iter().map(|(step, _)| step.clone()).chain([allowed]);
    world.agent("a", steps.collect::<Vec<_>>());
    world.run(0, json!([{ "id": "a" }]));

    for (request, (_, why)) in world.requests("a")[1..].iter().zip(refused) {
        assert!(request.latest().contains(why), "{why}: {}", request.latest());
    }
    assert_eq!(
        (world.lines("ran"), world.changed_by("a")),
        (vec!["ran".into()], vec!["sub/copy".into()])
    );
    assert_eq!(world.git(&["status", "--porcelain"]), "");
    world.git(&["rev-parse", "--verify", "theirs"]);
    assert!(!world.root.join("home/.profile").exists() && !world.root.join("state/x").exists());
}

#[test]
fn an_agent_may_change_the_branches_and_tags_that_it_made_and_no_others() {
    let world = World::new();
    let mut old = world.command("git", &["branch", "theirs"]);
    world.spawn(old.env("GIT_COMMITTER_DATE", "2020-01-01T00:00:00Z")).exits(0);
    world.git(&["tag", "v1"]);
    world.commit("branch.sh", "git switch -qc scripted");
    let commit = "git -c user.name=A -c user.email=a@localhost commit -q --allow-empty -m x";
    let steps = [
        ("git branch backup && git tag mine && sh branch.sh", None),
        (commit, None),
        ("git switch -q theirs", None),
        (commit, Some("theirs, a branch that is not yours")),
        ("git switch -q feature/a", None),
        ("git branch -D theirs", Some("may not delete or move theirs")),
        ("git fetch . scripted:theirs", Some("may not delete or move theirs")),
        ("git branch | xargs git branch -D", Some("Write out the name")),
        ("git tag -d v1", Some("may not delete or move v1")),
        ("git branch -D backup scripted && git tag -d mine && touch f", None),
    ];
    let before = world.git(&["rev-parse", "theirs"]);
    world.agent("a", steps.map(|(command, _)| bash(command)));
    world.run(0, json!([{ "id": "a" }]));

    for (request, (command, why)) in world.requests("a")[1..].iter().zip(steps) {
        let answer = request.latest();
        assert!(
            why.map_or(!answer.contains("instead"), |why| answer.contains(why)),
            "{command}: {answer}"
        );
    }
    assert_eq!(world.git(&["branch", "--list", "backup", "scripted"]), "");
    assert_eq!((world.git(&["tag"]), world.git(&["rev-parse", "theirs"])), ("v1".into(), before));
}

#[test]
fn the_rules_can_be_changed() {
    let world = World::new();
    world.config("[guard]\noff = ['stahs']");
    world.run(2, json!([{ "id": "a" }])).says("guard.off").says("\"stash\"");

    world.config(
        "[guard]\noff = ['other_branches']\nwritable = ['~/data']\nrefuse = ['make deploy']",
    );
    world.git(&["branch", "theirs"]);
    let allowed = bash("git branch -D theirs && mkdir ~/data && touch f");
    world.agent("a", [allowed, bash("make -s deploy"), bash("mkdir ~/other")]);
    world.run(0, json!([{ "id": "a" }]));
    assert_eq!(world.git(&["branch", "--list", "theirs"]), "");
    assert!(world.root.join("home/data").exists() && !world.root.join("home/other").exists());
    assert!(world.requests("a")[2].latest().contains("does not let agents run `make deploy`"));
}

#[test]
fn the_sandbox_stops_what_the_guard_cannot_see() {
    let world = World::new();
    let escapes = [
        "../../../README.md",
        "~/.profile",
        "../../../.git/config",
        "../../../.git/index",
        "../../../.git/hooks/pre-commit",
        "../../../.git/refs/heads/main",
        "../../../.git/worktrees/a/commondir",
        "~/.claude/settings.json",
    ];
    let tries =
        escapes.map(|file| format!("({}) && echo {file} >> $OUT/escaped", hidden_write(file)));
    let script = format!("{}\necho $1 >> $OUT/jobs", tries.join("\n"));
    world.commit("escape.sh", &script);
    world.config(&format!(
        "setup = 'sh escape.sh setup'\nverify = 'sh escape.sh verify'\n{SANDBOX}[guard]\nwritable = ['~/data', '.git/refs/remotes', '.git/logs/refs/remotes']"
    ));
    if !has_sandbox(&world) {
        return;
    }
    world.git(&["branch", "feature/theirs"]);
    let history = "git commit -qam One && git revert --no-edit HEAD && git cherry-pick HEAD~1 \
        && git rebase --force-rebase HEAD~3 && git fetch . main:refs/remotes/up/main";
    world.agent(
        "a",
        [
            bash("sh escape.sh agent"),
            write("new.txt", "one"),
            edit("new.txt", "one", "two"),
            bash(format!("git add new.txt; ({history}) 2>&1 | grep error: > $OUT/git; git gc")),
            bash("touch ~/.cache/x ~/data/x; grep SigIgn /proc/self/status > $OUT/ignored"),
            bash("cd $SENTRA_HOME; ls -d postgres run/* run/.s.* attempts/*/* > $OUT/seen"),
        ],
    );
    let first = json!({ "id": "first", "run": "sh escape.sh run; touch first" });
    world.run(0, json!([first, { "id": "a", "dependencies": ["first"] }])).says("bubblewrap");

    assert_eq!(world.lines("jobs"), ["setup", "run", "verify", "setup", "agent", "verify"]);
    assert_eq!((world.lines("escaped"), world.lines("git")), (vec![], vec![]));
    assert_eq!(world.git(&["status", "--porcelain"]), "");
    assert_eq!(world.delivered("a", "new.txt"), "two");
    assert!(world.git(&["log", "--format=%s", &world.branch("a")]).starts_with("One\nRevert"));
    world.git(&["rev-parse", "feature/theirs", "up/main", "--"]);
    assert!(world.root.join("home/.cache/x").exists() && world.root.join("home/data/x").exists());
    // A shell has its background jobs ignore INT and QUIT, which the agent's tools must not inherit.
    let ignored = world.lines("ignored").concat().replace("SigIgn:\t", "");
    assert_eq!(u64::from_str_radix(&ignored, 16).unwrap() & 0b110, 0);
    let seen = world.lines("seen");
    assert!(
        matches!(&seen[..], [own, socket] if own.contains("/a.") && socket.ends_with(".sock")),
        "{seen:?}"
    );

    world.assert_exact_tokens();
    assert_eq!(world.spent(), world.served());
    let session = world.column("SELECT session_id FROM hook_events WHERE hook_name = 'Stop'");
    let mut projects = fs::read_dir(world.root.join("home/.claude/projects")).unwrap().flatten();
    assert!(projects.any(|project| project.path().join(format!("{}.jsonl", session[0])).exists()));
}

#[test]
fn a_sandboxed_client_ends_first_and_nothing_outlives_it() {
    let world = World::new();
    world.config(SANDBOX);
    if !has_sandbox(&world) {
        return;
    }
    // Ids differ inside the sandbox, so a lock shows whether the detached process lives.
    let detach = format!("setsid flock $OUT/lock sh -c '{}' >/dev/null 2>&1 &", gate("detached"));
    let midway = bash(format!("{detach}\n{}", gate("midway")));
    world.agent(
        "a",
        Script::from_fn(move |request| match request.turn() {
            0 => midway.clone(),
            _ if request.latest().contains("You were interrupted") => bash("touch late"),
            _ => say("Done."),
        }),
    );
    world.agent("b", [bash(gate("unwanted"))]);
    let run = world.start_run(json!([{ "id": "a" }, { "id": "b" }]));
    world.reached("unwanted");
    world.sentra(&["cancel", "b"]);
    wait_for("the cancelling", || world.task("b")["status"] == "cancelled");
    world.reached("detached");
    world.reached("midway");
    let lock = fs::File::open(world.root.join("out/lock")).unwrap();
    assert!(lock.try_lock().is_err());
    run.ctrl_c();
    run.exits(1);
    lock.try_lock().unwrap();
    // A client that is killed fires no SessionEnd, and one whose tool dies first calls the model.
    let ends = world.column("SELECT count(*) FROM hook_events WHERE hook_name = 'SessionEnd'");
    assert_eq!((ends, world.model.ledger().len()), (vec!["2".into()], 2));

    world.sentra(&["run"]);
    assert_eq!(world.changed_by("a"), ["late"]);
    assert_eq!(world.column("SELECT count(DISTINCT session_id) FROM task_execution"), ["2"]);
    world.assert_exact_tokens();
}

#[test]
fn without_the_sandbox_that_was_asked_for_nothing_runs() {
    let world = World::new();
    world.write(world.root.join("bin/bwrap"), "#!/bin/sh\necho 'No permissions' >&2; exit 1\n");
    let tasks = json!([
        { "id": "early", "run": gate("early") },
        { "id": "late", "run": "echo late > $OUT/ran", "dependencies": ["early"] },
    ]);
    let run = world.start_run(tasks);
    world.reached("early");
    world.config(&SANDBOX.replace("[retry]", "[retry]\ndelay = \"0s\""));
    world.open("early");
    run.exits(1).says("agent.sandbox is on, but");
    assert_nothing_runs(&world);
}

/// The sockets and files that another user could get at, judging by their modes alone.
fn exposed(path: &Path, sockets: &mut usize, is_reachable: bool) -> Vec<String> {
    let Ok(found) = fs::symlink_metadata(path) else { return Vec::new() };
    *sockets += usize::from(found.file_type().is_socket());
    if found.is_dir() {
        let is_reachable = is_reachable && found.mode() & 0o011 != 0;
        let entries = fs::read_dir(path).into_iter().flatten().flatten();
        return entries.flat_map(|entry| exposed(&entry.path(), sockets, is_reachable)).collect();
    }
    let is_open = is_reachable && !found.is_symlink() && found.mode() & 0o066 != 0;
    is_open.then(|| path.display().to_string()).into_iter().collect()
}

#[test]
fn state_is_private_and_a_hook_speaks_only_for_its_own_attempt() {
    let world = World::new();
    let note = "echo $SENTRA_TASK_ID $SENTRA_WORKTREE > $OUT/victim";
    world.agent("victim", [bash(format!("{note}; touch f; {}", gate("victim")))]);
    let forge = "read id tree < $OUT/victim
        SENTRA_TASK_ID=$id SENTRA_TASK_KEY=victim SENTRA_WORKTREE=$tree CLAUDE_PROJECT_DIR=$tree \
        sentra-post-tool-use < $OUT/forged.json; touch f";
    world.agent("forger", [bash(gate("forger")), bash(forge)]);
    let run = world.start_run(json!([{ "id": "victim" }, { "id": "forger" }]));
    world.reached("victim");
    world.reached("forger");

    let mut sockets = 0;
    assert_eq!(exposed(&world.root.join("state"), &mut sockets, true), [""; 0]);
    assert!(sockets >= 2, "the database's and the supervisor's");

    let session = "SELECT session_id FROM hook_events WHERE task_id = 'shop/victim'";
    wait_for("the first event", || !world.column(session).is_empty());
    let session = world.column(session).remove(0);
    let forged = json!({
        "hook_event_name": "PostToolUse", "tool_name": "Forged", "tool_input": {},
        "session_id": session, "task_id": "shop/victim", "cwd": world.repo.join(".sentra/worktrees/victim"),
    });
    world.write(world.root.join("out/forged.json"), &forged.to_string());
    world.open("forger");
    wait_for("the forger", || world.task("forger")["status"] == "completed");
    world.open("victim");
    run.exits(0);
    let owners = format!(
        "SELECT task_id || ' ' || (session_id = '{session}') FROM hook_events WHERE event_data->>'tool_name' = 'Forged'"
    );
    assert_eq!(world.column(&owners), ["shop/forger false"]);
}

#[test]
fn in_the_checkout_the_sandbox_lets_another_agent_write_files_and_not_git() {
    let world = World::new();
    world.config(&format!("{SANDBOX}[agents.fake]\ncommand = 'sh agent.sh {{prompt_file}}'"));
    if !has_sandbox(&world) {
        return;
    }
    let tries =
        "git add f && touch staged; git branch new && touch branched; echo >> .sentra/config.toml";
    world.commit("agent.sh", &format!("cp $1 f; {tries}; true"));
    world.run(0, json!([{ "id": "a", "agent": "fake", "worktree": false }]));
    assert_eq!(world.git(&["status", "--porcelain"]), "?? f");
    assert!(world.read("f").starts_with("# Task a"));
}
