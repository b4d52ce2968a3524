//! Claude Code that a person starts, with no supervisor running.

use std::path::Path;
use std::process::Stdio;

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{Script, bash, skill};
use serde_json::{Value, json};

use crate::transcript::reply;
use crate::world::{Running, SENTRA, World, gate, usd, wait_for};

const SETTINGS: &str = ".claude/settings.json";
const PROGRAMS: [&str; 3] = ["sentra-pre-tool-use", "sentra-post-tool-use", "sentra-stop"];

fn talk<'a>(world: &'a World, prompt: &str) -> Running<'a> {
    let arguments = [
        "-p",
        prompt,
        "--output-format",
        "stream-json",
        "--verbose",
        "--allowedTools",
        "Bash,Skill",
    ];
    world.spawn(&mut world.command("claude", &arguments))
}

fn before_tool(world: &World, session: &str, transcript: &Path) -> Value {
    let payload = json!({
        "hook_event_name": "PreToolUse", "session_id": session, "cwd": world.repo, "transcript_path": transcript,
        "tool_name": "Bash", "tool_use_id": format!("use-{:?}", std::time::Instant::now()),
    });
    serde_json::from_str(&world.hook(PROGRAMS[0], payload.to_string().as_bytes(), &[]))
        .unwrap_or_default()
}

#[test]
fn install_keeps_all_else_can_be_repeated_and_can_be_undone() {
    let world = World::new();
    let theirs = "{\n\t\"model\": \"x\",\n\t\"hooks\": {\n\t\t\"PreToolUse\": [\n\t\t\t{\n\t\t\t\t\"hooks\": [\n\t\t\t\t\t{\n\t\t\t\t\t\t\"command\": \"echo sentra-stop\"\n\t\t\t\t\t}\n\t\t\t\t]\n\t\t\t}\n\t\t]\n\t},\n\t\"env\": {}\n}\n";
    world.write(SETTINGS, theirs);
    world.sentra(&["hooks", "install"]).says("Added");
    let installed = world.read(SETTINGS);
    world.sentra(&["hooks", "install"]).says("already");
    assert_eq!(world.read(SETTINGS), installed);
    assert!(
        installed.contains("echo sentra-stop")
            && PROGRAMS.iter().all(|program| installed.contains(&format!("exec {program}")))
    );
    world.sentra(&["hooks", "uninstall"]);
    assert_eq!(world.read(SETTINGS), theirs);

    for broken in ["{ // ours\n}", "[]", "{\"hooks\": {\"Stop\": 1}}"] {
        world.write(SETTINGS, broken);
        world.sentra_exits(2, &["hooks", "install"]).says("settings.json").says("untouched");
        assert_eq!(world.read(SETTINGS), broken);
    }
    for (flag, file) in [
        ("--local", world.repo.join(".claude/settings.local.json")),
        ("--user", world.root.join("home").join(SETTINGS)),
    ] {
        world.sentra(&["hooks", "install", flag]);
        assert!(
            world
                .read(&file)
                .contains(Path::new(SENTRA).with_file_name("sentra-stop").to_str().unwrap())
        );
        world.sentra(&["hooks", "uninstall", flag]);
        assert!(!file.exists());
    }
}

#[test]
fn uninstall_gives_back_the_very_text_that_install_found() {
    let world = World::new();
    world.install_client();
    let odd = r#"  "n": [123456789012345678901234567890, 1e999, 1.10], "s": "\u00e9\/", "s": 2"#;
    for theirs in [
        "{}\n".to_owned(),
        "{\n  \"hooks\": {}\n}\n".to_owned(),
        "{\n  \"hooks\": {\n    \"Stop\": [],\n    \"Other\": []\n  }\n}".to_owned(),
        format!("{{\n{odd}\n}}\n"),
        format!("\u{feff}{{\r\n{odd}\r\n}}\r\n"),
    ] {
        world.write(SETTINGS, &theirs);
        world.sentra(&["hooks", "install"]).says("Added");
        world.sentra(&["hooks", "install"]).says("already");
        world.sentra(&["hooks", "uninstall"]).says("Removed");
        assert_eq!(world.read(SETTINGS), theirs);
    }

    // The note in a command must not keep it from running.
    world.write(SETTINGS, r#"{"hooks": {"PreToolUse": []}}"#);
    world.sentra(&["hooks", "install"]);
    world.script("Mine.", [bash("true")]);
    talk(&world, "Mine.").exits(0);
    let recorded = "SELECT count(*) FROM hook_events WHERE hook_name = 'PreToolUse'";
    wait_for("the event", || world.column(recorded) == ["1"]);
}

#[test]
fn a_transcript_in_utf16_is_named_as_left_out_even_with_all() {
    let world = World::new();
    let path = world.transcript("s1", &[reply("m1", "claude-opus-5-5", json!({}))]);
    let text = format!("\u{feff}{}", world.read(&path));
    let bytes: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::write(&path, bytes).unwrap();
    let output = world.sentra(&["costs", "import", "--all", path.to_str().unwrap()]);
    output.says("Read 0 conversations").says("A transcript is UTF-8");
}

#[test]
fn the_shipped_snippet_is_what_install_writes_and_leaves_a_teammate_undisturbed() {
    let mut world = World::new();
    world.install_client();
    world.sentra(&["hooks", "install"]);
    assert_eq!(world.read(SETTINGS), include_str!("../../templates/claude-settings.json"));
    world.env.insert("PATH", format!("{}/bin:/usr/bin:/bin", world.root.display()).into());
    world.script("Mine.", [bash("touch $OUT/worked")]);
    let output = talk(&world, "Mine.").exits(0);
    assert!(
        world.root.join("out/worked").exists() && !output.stdout.contains("sentra-pre"),
        "{output}"
    );
    let transcripts = world.spawn(
        &mut world.command("grep", &["-rl", "hook_non_blocking_error", "../home/.claude/projects"]),
    );
    transcripts.exits(1);
}

#[test]
fn a_conversation_is_recorded_costed_and_capped_with_nothing_running() {
    let world = World::with_no_database();
    world.install_client();
    world.commit(".claude/commands/code.md", "Code.\n");
    world.sentra(&["hooks", "install"]);
    world.sentra(&["hooks", "install", "--user"]);
    world.script("Short.", [skill("code"), bash("false")]);
    talk(&world, "Short.").exits(0);
    let confirmed = "SELECT count(*) FROM token_usage WHERE confirmed AND task_id IS NULL AND project_id = 'shop'";
    wait_for("the cost", || world.column(confirmed) == ["3"]);
    world.assert_exact_tokens();
    let events = [
        "PreToolUse CODE",
        "PostToolUse CODE",
        "PreToolUse CODE",
        "PostToolUseFailure CODE",
        "Stop CODE",
        "SessionEnd CODE",
    ];
    wait_for("the events", || {
        world.column("SELECT hook_name || ' ' || phase FROM hook_events ORDER BY id") == events
    });

    world.sentra(&["budget", "set", "0.10", "--alert", "50"]);
    world.sentra(&["db", "stop"]);
    world.script("Long.", Script::from_fn(|_| bash("true")));
    talk(&world, "Long.").exits(0).says("hook_stopped");
    assert!(
        (usd("0.10")..=usd("0.10") + usd("0.024")).contains(&world.served()),
        "{}",
        world.served()
    );
    wait_for("the whole cost", || world.spent() == world.served());
    assert_eq!(
        world.column("SELECT action FROM audit_log ORDER BY id"),
        ["budget_set", "budget_warning", "budget_exceeded"]
    );
}

#[test]
fn installed_hooks_do_not_double_a_supervised_agents_events() {
    let world = World::new();
    world.install_client();
    world.sentra(&["hooks", "install"]);
    world.commit(SETTINGS, &world.read(SETTINGS));
    world.agent("a", [bash("touch f")]);
    world.run(0, json!([{ "id": "a" }]));
    assert_eq!(world.column("SELECT count(*) FROM hook_events"), ["4"]);
    world.assert_exact_tokens();
}

#[test]
fn only_so_many_conversations_work_at_once_and_a_dead_ones_slot_is_freed() {
    let world = World::new();
    world.install_client();
    world.config("[hooks]\nmax_conversations = 1");
    world.sentra(&["hooks", "install"]);
    world.script("First.", [bash(gate("first"))]);
    world.script("Next.", [bash("echo x >> $OUT/worked")]);
    let first = talk(&world, "First.");
    world.reached("first");
    talk(&world, "Next.").exits(0).says("hooks.max_conversations");
    assert_eq!(world.lines("worked").len(), 0);
    first.signal(Signal::SIGKILL);
    first.wait();
    world.open("first");
    talk(&world, "Next.").exits(0);
    talk(&world, "Next.").exits(0);
    assert_eq!(world.lines("worked").len(), 2);
}

#[test]
fn with_no_database_a_person_is_warned_unless_the_money_was_gone_and_nothing_is_lost() {
    let mut world = World::new();
    world.sql("CREATE DATABASE shop");
    let admin = world.sentra(&["db", "url"]).stdout.trim().to_owned();
    world.env.insert("SENTRA_DATABASE_URL", admin.replacen("/postgres?", "/shop?", 1).into());
    let set_open = |open: bool| {
        let sql = format!("ALTER DATABASE shop ALLOW_CONNECTIONS {open}");
        let mut command = world.command(SENTRA, &["sql", &sql]);
        world.spawn(command.env("SENTRA_DATABASE_URL", &admin)).exits(0);
    };
    let transcript = world.transcript("s1", &[reply("m1", "claude-opus-5-5", json!({}))]);
    set_open(false);
    assert!(
        before_tool(&world, "s1", &transcript)["systemMessage"]
            .as_str()
            .unwrap()
            .contains("not checking the budget")
    );
    assert_eq!(before_tool(&world, "s1", &transcript), Value::Null);
    set_open(true);
    wait_for("the spool", || world.column("SELECT count(*) FROM hook_events") == ["2"]);
    assert_eq!(world.spent(), usd("0.008"));

    world.sentra(&["budget", "set", "0"]);
    world.sentra(&["db", "stop"]);
    let verdict = before_tool(&world, "s1", &transcript);
    assert_eq!(
        (&verdict["continue"], &verdict["hookSpecificOutput"]["permissionDecision"]),
        (&json!(false), &json!("deny"))
    );
    assert!(verdict["stopReason"].as_str().unwrap().contains("when it could last check"));
}

#[test]
fn odd_input_never_makes_a_hook_fail_or_hang() {
    let mut world = World::new();
    let event = |rest: &str| {
        format!(r#"{{"hook_event_name":"PostToolUse","session_id":"s",{rest}"#).into_bytes()
    };
    let inputs = [
        Vec::new(),
        b"\xff\xfe\0".to_vec(),
        br#"{"hook_event_name":"Future","session_id":7}"#.to_vec(),
        event(r#""transcript_path":"/dev/zero","tool_input":{"command":"cut o"#),
        event(&format!(r#""tool_response":"\u0000\ud800{}"}}"#, "x".repeat(5 << 20))),
        event(&format!(r#""tool_input":{}"#, "[".repeat(2 << 20))),
    ];
    for input in &inputs {
        PROGRAMS.iter().for_each(|program| assert_eq!(world.hook(program, input, &[]), ""));
    }
    wait_for("the readable ones", || world.column("SELECT count(*) FROM hook_events") == ["3"]);

    let mut never_closed = world.command(Path::new(SENTRA).with_file_name(PROGRAMS[0]), &[]);
    world.spawn(never_closed.stdin(Stdio::piped())).exits(0);
    world.repo = world.root.join("out");
    assert_eq!(before_tool(&world, "outside", Path::new("none")), Value::Null);
}
