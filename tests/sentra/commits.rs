//! Sentra commits all that was left, whatever the user's git settings or the agent's habits.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use sentra_supervisor::scripted::bash;
use serde_json::json;

use crate::world::{World, descendants, gate};

#[test]
fn hooks_signing_and_other_settings_do_not_stop_a_commit_or_a_merge() {
    let world = World::new();
    for hook in
        ["pre-commit", "commit-msg", "post-checkout", "pre-merge-commit", "reference-transaction"]
    {
        world.write(format!(".git/hooks/{hook}"), "#!/bin/sh\nexit 1\n");
    }
    let settings = [
        ("commit.gpgSign", "true"),
        ("gpg.program", "false"),
        ("merge.ff", "only"),
        ("status.showUntrackedFiles", "no"),
        ("core.autocrlf", "input"),
        ("core.safecrlf", "true"),
        ("diff.renames", "copies"),
        ("color.ui", "always"),
    ];
    settings.iter().for_each(|(name, value)| drop(world.git(&["config", name, value])));
    world.run(
        0,
        json!([
            { "id": "a", "run": "printf 'a\\r\\n' > a" },
            { "id": "b", "run": "touch -- '-b c*'; rm README.md" },
            { "id": "join", "run": "touch join", "dependencies": ["a", "b"] },
        ]),
    );
    assert_eq!(world.changed_by("join"), ["-b c*", "README.md", "a", "join"]);
}

#[test]
fn with_no_identity_commits_are_sentras() {
    let world = World::new();
    world.write(world.root.join("home/.gitconfig"), "");
    world
        .run(
            0,
            json!([{ "id": "a", "run": "touch own; git add own; git commit -qm Own; touch left" }]),
        )
        .says("no user.name");
    assert_eq!(
        world.git(&["log", "--format=%an: %s", &format!("main..{}", world.branch("a"))]),
        "Sentra: Task a\nSentra: Own"
    );
}

#[test]
fn work_survives_a_switched_branch_a_stale_lock_and_nested_repositories() {
    let world = World::new();
    let nested = "git init -q empty; touch empty/f; git init -q full; cd full; touch g; git add g; git commit -qm g";
    world.run(0, json!([
        { "id": "switches", "run": "git switch -qc elsewhere; touch one; git add one; git commit -qm one; touch two" },
        { "id": "locks", "run": "touch f \"$(git rev-parse --git-dir)/index.lock\"" },
        { "id": "nests", "run": nested },
        { "id": "unlinks", "run": "rm .git; touch f" },
    ]));
    assert_eq!(world.changed_by("switches"), ["one", "two"]);
    assert_eq!(world.changed_by("locks"), ["f"]);
    assert_eq!(world.changed_by("nests"), ["empty/f", "full/g"]);
    assert_eq!(world.changed_by("unlinks"), ["f"]);
    assert_eq!(world.git(&["status", "--porcelain"]), "");
}

#[test]
fn sentras_files_and_copied_secrets_stay_out_of_the_history() {
    let world = World::new();
    world.commit(".gitignore", ".env\n");
    world.commit(".worktreeinclude", ".env\n");
    world.write(".env", "SECRET=1\n");
    world.agent(
        "a",
        [bash("cp .env $OUT/env; touch work; git add -f .; git commit -qm Everything")],
    );
    world.run(0, json!([{ "id": "a" }]));
    assert_eq!(world.lines("env"), ["SECRET=1"]);
    assert_eq!(
        world.git(&["log", "--format=", "--name-only", &format!("main..{}", world.branch("a"))]),
        "work"
    );
}

#[test]
fn a_branch_of_the_users_is_never_taken() {
    let world = World::new();
    world.git(&["branch", "feature/a-task-a"]);
    world.git(&["branch", "bug"]);
    world.run(
        0,
        json!([{ "id": "a", "run": "touch a" }, { "id": "b", "type": "bug", "run": "touch b" }]),
    );
    assert_eq!([world.branch("a"), world.branch("b")], ["feature/a-task-a-2", "bug-b-task-b"]);
    assert_eq!(world.git(&["rev-parse", "feature/a-task-a"]), world.git(&["rev-parse", "main"]));
}

#[test]
fn what_the_user_did_in_a_kept_worktree_is_saved_before_a_retry() {
    let world = World::new();
    world.run(
        1,
        json!([{ "id": "a", "run": "touch first; test $SENTRA_ATTEMPT = 2", "max_retries": 0 }]),
    );
    world.write(".sentra/worktrees/a/notes", "debugging");
    world.sentra(&["retry", "a"]);
    world.sentra(&["run"]);
    assert_eq!(world.changed_by("a"), ["first"]);
    let saved =
        world.git(&["log", "-m", "--format=", "--name-only", "main..refs/sentra/attempts/a/1"]);
    assert!(saved.contains("notes") && saved.contains("first"), "{saved}");
}

#[test]
fn work_in_a_submodule_is_committed_kept_and_passed_on() {
    let mut world = World::new();
    world.git(&["config", "--global", "protocol.file.allow", "always"]);
    let shop = world.repo.clone();
    world.new_repo("library");
    world.repo = shop;
    world.git(&["submodule", "add", "../library", "mod"]);
    world.git(&["commit", "-m", "Add the library"]);
    let output = world.run(
        0,
        json!([
            { "id": "a", "run": "test -e mod/README.md && echo new > mod/new" },
            { "id": "b", "run": "cp mod/new seen", "dependencies": ["a"] },
        ]),
    );
    assert_eq!(world.delivered("b", "seen"), "new");
    let commit = world.git(&["rev-parse", &format!("{}:mod", world.branch("a"))]);
    output.says(&format!("a: changed the submodule mod; push its commit, which is only at refs/sentra/submodules/{commit}"));
    assert_eq!(world.git(&["show", &format!("refs/sentra/submodules/{commit}:new")]), "new");
    assert_eq!(world.task("b")["warnings"], json!([]));
}

#[test]
fn ignored_files_that_no_tool_rebuilds_are_named_and_kept() {
    let world = World::new();
    world.commit(".gitignore", "lib/\nnode_modules/\n*.report\n");
    let work = "mkdir lib node_modules; echo needed | tee lib/needed node_modules/x; touch main";
    world
        .run(0, json!([{ "id": "a", "run": work, "verify": "touch last.report" }]))
        .says("its branch lacks them: lib/ (kept in");
    let kept = world
        .repo
        .join(".sentra/worktrees/.set-aside")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .path();
    assert_eq!(world.read(kept.join("lib/needed")), "needed\n");
    world.sentra(&["clean"]).says(kept.to_str().unwrap());
    assert!(!kept.exists());
}

#[test]
fn branches_are_made_whatever_happens_to_the_refs_or_their_writer_meanwhile() {
    let world = World::new();
    world.config("max_parallel = 1");
    let meddle = "git branch feature/b-task-b main && git pack-refs --all && touch a";
    let run = world.start_run(json!([
        { "id": "a", "run": meddle },
        { "id": "b", "run": format!("{}; touch b", gate("b")), "dependencies": ["a"] },
        { "id": "c", "run": "touch c", "dependencies": ["b"] },
    ]));
    world.reached("b");
    let mut writers = descendants(run.pid());
    writers.retain(|(_, command)| command.contains("update-ref"));
    assert!(!writers.is_empty());
    for (pid, _) in writers {
        kill(Pid::from_raw(pid), Signal::SIGKILL).unwrap();
    }
    world.open("b");
    run.exits(0);

    assert_eq!(world.branch("b"), "feature/b-task-b-2");
    assert_eq!(world.git(&["rev-parse", "feature/b-task-b"]), world.git(&["rev-parse", "main"]));
    assert_eq!(world.changed_by("c"), ["a", "b", "c"]);
}
