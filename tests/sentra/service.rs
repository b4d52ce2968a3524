//! `service`. No manager runs here: systemd checks the unit, and the test does what launchd would.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::signal::Signal;
use nix::unistd::{Pid, getpgid};
use serde_json::{Value, json};

use crate::world::{SENTRA, World, alive, gate, wait_for};

const ODD: &str = r#"it's 100% "$odd" <a&b> [é]"#;

fn only_file(folder: &Path) -> PathBuf {
    let files: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    assert_eq!(files.len(), 1, "{files:?}");
    files[0].clone()
}

#[test]
fn a_unit_is_valid_with_odd_paths_holds_no_secret_and_can_be_removed() {
    let mut world = World::with_no_database();
    world.new_repo(ODD);
    world.env.insert("SENTRA_HOME", world.root.join(format!("state {ODD}")).into());
    world.env.insert("SENTRA_DATABASE_URL", "postgres://me:hunter2@127.0.0.1:1/tasks".into());
    world.config("[notify.channels.team]\ntype = \"slack\"\nurl_env = \"TEAM_URL\"");
    let program = world.repo.join("sentra");
    world.spawn(&mut world.command("cp", &[SENTRA, "."])).exits(0);
    let service = |words: &[&str]| {
        let arguments = [&["service", words[0], "--manager", "systemd"], &words[1..]].concat();
        world.spawn(&mut world.command(&program, &arguments)).exits(0)
    };
    let units = world.root.join("home/.config/systemd/user");

    let printed = service(&["install", "--print", "--", "--max-parallel", "3"]).stdout;
    assert!(!units.exists());
    let installed = service(&["install", "--", "--max-parallel", "3"]);
    let unit = only_file(&units);
    let name = unit.file_stem().unwrap().to_str().unwrap();
    installed
        .says(&format!("systemctl --user enable {name}\n"))
        .says("does not get ANTHROPIC_API_KEY, ANTHROPIC_BASE_URL, SENTRA_DATABASE_URL, TEAM_URL.");
    assert_eq!(world.read(&unit), printed);
    for line in [" run --watch --max-parallel 3", "KillMode=process", "RestartPreventExitStatus=2"]
    {
        assert!(printed.contains(&format!("{line}\n")), "{printed}");
    }
    let keys = only_file(&Path::new(&world.env["SENTRA_HOME"]).join("services"));
    assert_eq!(keys.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    let written = printed + &world.read(&keys);
    assert!(!written.contains("hunter2") && !written.contains("dummy"), "{written}");
    if let Some(analyze) = world.tool("systemd-analyze") {
        let mut verify = world.command(analyze, &["verify", "--man=no", unit.to_str().unwrap()]);
        let said = world.spawn(&mut verify).exits(0).stderr;
        assert!(!said.contains(name), "{said}");
    }

    world.write(&keys, "TEAM_URL='mine'\n");
    assert!(!service(&["install"]).stderr.contains("TEAM_URL"));
    let link = units.join("default.target.wants").join(unit.file_name().unwrap());
    fs::create_dir(link.parent().unwrap()).unwrap();
    symlink(&unit, &link).unwrap();
    world.config("broken");
    service(&["uninstall"]).says(&format!("systemctl --user stop {name}")).says("keys are still");
    assert!(!unit.exists() && !link.is_symlink());
    assert_eq!(world.read(&keys), "TEAM_URL='mine'\n");
    service(&["uninstall"]).says("There is no");
}

#[test]
fn what_could_not_run_is_refused_and_nothing_is_written() {
    let mut world = World::with_no_database();
    world.sentra_exits(2, &["service", "install", "--", "--sevre"]).says("--sevre");
    world.sentra_exits(2, &["service", "install", "--", "--dry-run"]).says("would not start");
    world.sentra_exits(2, &["service", "install", "--", "--port", "80"]).says("provided: --serve");
    world.sentra_exits(2, &["service", "install", "--", "tasks.yaml"]).says("sentra import");
    world.config("max_parallel = \"many\"");
    world.sentra_exits(2, &["service", "install"]).says("max_parallel");
    world.new_repo("bell\u{7}");
    world.sentra_exits(2, &["service", "install"]).says("control character");
    for place in ["home/.config", "home/Library", "state/services"] {
        assert!(!world.root.join(place).exists(), "{place}");
    }
}

/// The agent's program, with nothing but what its file gives it.
fn as_launchd_would(world: &World, agent: &Value) -> Command {
    let words = agent["ProgramArguments"].as_array().unwrap();
    let words: Vec<_> = words.iter().map(|word| word.as_str().unwrap()).collect();
    let variables = agent["EnvironmentVariables"].as_object().unwrap();
    let mut command = world.command(words[0], &words[1..]);
    command.env_clear().env("HOME", &world.env["HOME"]);
    command.envs(variables.iter().map(|(name, value)| (name, value.as_str().unwrap())));
    command.current_dir(agent["WorkingDirectory"].as_str().unwrap());
    command
}

#[test]
fn an_agent_works_with_its_keys_stops_cleanly_and_stays_down_on_bad_config() {
    let mut world = World::new();
    let for_task = |key| ["service", "install", "--print", "--", "--task", key];
    world.sentra(&["add", "Nightly"]);
    world.sentra(&for_task("nightly")).says("nightly");
    world.sentra_exits(2, &for_task("nigthly")).says("Did you mean nightly?");

    let Some(python) = world.tool("python3") else { return };
    world.new_repo(ODD);
    world.sentra(&["service", "install", "--manager", "launchd"]).says("launchctl bootstrap");
    let file = only_file(&world.root.join("home/Library/LaunchAgents"));
    let to_json =
        "import json, plistlib, sys; print(json.dumps(plistlib.load(open(sys.argv[1], 'rb'))))";
    let mut read = world.command(python, &["-c", to_json, file.to_str().unwrap()]);
    let agent = world.spawn(&mut read).exits(0).json();
    assert_eq!(agent["KeepAlive"], json!({ "SuccessfulExit": false }));
    let keys = only_file(&world.root.join("state/services"));
    let out = format!("OUT='{}'\n", world.root.join("out").display());
    world.write(&keys, &out);

    let service = world.spawn(&mut as_launchd_would(&world, &agent));
    wait_for("the start", || service.output().stderr.contains("Watching"));
    world.import(json!([{ "id": "a", "run": format!("touch early; {}", gate("a")) }]));
    world.reached("a");
    let postmaster = world.read(world.root.join("state/postgres/data/postmaster.pid"));
    let postmaster = postmaster.lines().next().unwrap().parse().unwrap();
    // launchd ends what is left in the job's process group.
    assert_ne!(getpgid(Some(Pid::from_raw(postmaster))).unwrap().as_raw(), service.pid());
    service.signal(Signal::SIGTERM);
    service.exits(0).says("keeping the work");
    assert!(alive(postmaster) && world.repo.join(".sentra/worktrees/a/early").exists());
    assert_eq!(world.column("SELECT status FROM task_execution"), ["interrupted"]);

    world.config("broken");
    world.spawn(&mut as_launchd_would(&world, &agent)).exits(0).says("config.toml");
    let nobody_listens = format!("postgres:///tasks?host={}", world.root.join("out").display());
    world.write(&keys, &format!("SENTRA_DATABASE_URL='{nobody_listens}'\n"));
    world.spawn(&mut as_launchd_would(&world, &agent)).exits(1);

    world.sentra(&["service", "uninstall", "--manager", "launchd"]).says("launchctl bootout");
    assert!(!file.exists());
}
