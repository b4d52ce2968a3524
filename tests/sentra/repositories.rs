//! Any repository that git handles works, from the worktree to its removal.

use serde_json::json;

use crate::world::{World, skipped};

/// Runs a join, a failure and `clean`, and checks that the checkout is as it was.
#[track_caller]
fn assert_works(world: &World, what: &str) {
    let state = || {
        [&["status", "--porcelain"][..], &["rev-parse", "HEAD"], &["worktree", "list"]]
            .map(|question| world.git(question))
    };
    let before = state();
    let output = world.run(1, json!([
        { "id": "a", "run": "echo a > a" },
        { "id": "b", "run": "echo b > b; git add --sparse b; git commit -qm b" },
        { "id": "join", "run": "cat a b > both", "verify": "test -s both", "dependencies": ["a", "b"] },
        { "id": "bad", "run": "echo kept > draft; false", "max_retries": 0 },
    ]));
    assert_eq!(
        world.statuses(),
        json!({ "a": "completed", "b": "completed", "join": "completed", "bad": "failed" }),
        "{what}\n{output}"
    );
    assert_eq!(
        world.git(&["diff", "--name-only", "HEAD", &world.branch("join")]),
        "a\nb\nboth",
        "{what}"
    );
    assert_eq!(world.git(&["show", "refs/sentra/attempts/bad/1:draft"]), "kept", "{what}");
    world.sentra(&["clean"]);
    assert_eq!(state(), before, "{what}");
}

#[test]
fn every_layout_works() {
    let layouts = [
        ("sha256", "git init -q --object-format=sha256 . && git commit -qm $$ --allow-empty"),
        ("reftable", "git init -q --ref-format=reftable . && git commit -qm $$ --allow-empty"),
        ("no main", "git init -qb develop . && git commit -qm $$ --allow-empty"),
        ("Ünï cöde, 'quoted' $(x)", "git clone -q ../shop ."),
        ("detached", "git clone -q ../shop . && git switch -q --detach"),
        ("shallow", "git clone -q --depth 1 file://$PWD/../shop ."),
        (
            "partial",
            "git -C ../shop config uploadpack.allowFilter true && git clone -q --filter=blob:none file://$PWD/../shop .",
        ),
        ("borrowed objects", "git clone -q --shared ../shop ."),
        ("separate", "git clone -q --separate-git-dir ../separate.git ../shop ."),
        (
            "of a bare one",
            "git clone -q --bare ../shop ../bare.git && git -C ../bare.git worktree add -q \"$PWD\" main",
        ),
        (
            "linked",
            "git clone -q ../shop ../first && git -C ../first worktree add -q \"$PWD\" -b side",
        ),
        ("sparse", "git clone -q ../shop . && git sparse-checkout set --cone elsewhere"),
        (
            "super/module",
            "cd .. && rmdir module && git init -q . && git -c protocol.file.allow=always submodule add -q ../shop module",
        ),
    ];
    let mut world = World::new();
    world.commit("deep/file", "");
    for (name, script) in layouts {
        world.repo = world.root.join(name);
        std::fs::create_dir_all(&world.repo).unwrap();
        let made = world.spawn(&mut world.command("sh", &["-c", script])).wait().unwrap().success();
        if !made && name == "reftable" {
            skipped::<()>("git 2.45 for reftable");
            continue;
        }
        assert!(made, "{name}");
        assert_works(&world, name);
    }
}

#[test]
fn awkward_settings_work() {
    let world = World::new();
    let settings = "core.splitIndex=true core.untrackedCache=true core.fileMode=false core.ignoreCase=true core.symlinks=false \
        core.logAllRefUpdates=false core.abbrev=4 core.commentChar=; index.version=4 extensions.worktreeConfig=true \
        worktree.useRelativePaths=true worktree.guessRemote=true branch.autoSetupMerge=always merge.conflictStyle=zdiff3 merge.log=true \
        pull.twohead=resolve diff.noprefix=true diff.external=false diff.orderFile=/dev/null log.showRoot=false log.date=human \
        status.relativePaths=false status.branch=true status.short=true clean.requireForce=true i18n.commitEncoding=ISO-8859-1 \
        commit.cleanup=scissors safe.bareRepository=explicit core.pager=false core.editor=false";
    for setting in settings.split_whitespace() {
        let (name, value) = setting.split_once('=').unwrap();
        world.git(&["config", "--global", name, value]);
    }
    assert_works(&world, "settings");
}

#[test]
fn lfs_files_are_real_in_a_worktree_and_without_lfs_nothing_starts() {
    let world = World::new();
    world.install_client();
    world.commit(".gitattributes", "*.bin filter=lfs diff=lfs merge=lfs -text\n");
    world.write(world.root.join("bin/git-lfs"), "#!/bin/sh\nexit 127\n");
    world.run(2, json!([{ "id": "agent" }])).says("git-lfs is not installed");
    assert!(!world.repo.join(".sentra/worktrees").exists() && world.model.received().is_empty());
    std::fs::remove_file(world.root.join("bin/git-lfs")).unwrap();

    let Some(_) = world.tool("git-lfs") else { return };
    world.run(2, json!([{ "id": "agent" }])).says("git lfs install");
    world.git(&["lfs", "install"]);
    world.commit("old.bin", "large");
    world.git(&["init", "--quiet", "--bare", "../origin.git"]);
    world.git(&["remote", "add", "origin", &format!("file://{}/origin.git", world.root.display())]);
    world.config("[cluster]\nremote = \"origin\"");
    world.run(0, json!([{ "id": "a", "run": "echo new >> old.bin" }, { "id": "b", "run": "cp old.bin seen", "dependencies": ["a"] }]));
    assert_eq!(world.delivered("b", "seen"), "largenew");
    assert!(world.delivered("a", "old.bin").contains("oid sha256:"));
    world.spawn(&mut world.command("grep", &["-rq", "largenew", "../origin.git/lfs"])).exits(0);
}

#[test]
fn a_submodule_that_cannot_be_had_is_reported_before_any_spending() {
    let mut world = World::new();
    world.install_client();
    world.new_repo("library");
    world.repo = world.root.join("shop");
    world.git(&["-c", "protocol.file.allow=always", "submodule", "add", "../library", "mod"]);
    world.git(&["commit", "-m", "Add the library"]);
    world.config("[retry]\ndelay = \"0s\"");
    world.run(1, json!([{ "id": "a", "max_retries": 0 }])).says("git submodule failed");
    assert!(world.model.received().is_empty());
}

#[test]
fn any_bytes_can_be_printed_and_named() {
    let world = World::new();
    let noise = "head -c 3000000 /dev/urandom; head -c 9000000 /dev/zero; printf '\\355\\240\\200\\\\u0000'; touch \"$(printf 'a\\nb\\033')\"";
    world.agent(
        "agent",
        [
            sentra_supervisor::scripted::bash(noise),
            sentra_supervisor::scripted::say("Nul \0 here."),
        ],
    );
    let output = world.run(1, json!([{ "id": "agent" }, { "id": "fails", "run": format!("{noise}; false"), "max_retries": 0 }]));
    assert_eq!(world.statuses(), json!({ "agent": "completed", "fails": "failed" }));
    assert!(!output.stderr.contains("lost"), "{output}");
    assert!(!world.sentra(&["logs", "fails"]).stdout.contains('\u{1b}'));
}
