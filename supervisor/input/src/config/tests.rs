use std::fs;

use sentra_shared::error::Result;

use super::*;
use crate::document::Source;

fn parse(text: &str) -> Result<Config> {
    Config::parse(text, &Source::File("c.toml".into()))
}

#[test]
fn the_template_sets_nothing_and_shows_the_true_defaults() {
    assert_eq!(parse(TEMPLATE).unwrap(), Config::default());

    let lines: Vec<_> = TEMPLATE.lines().filter_map(|line| line.strip_prefix("# ")).collect();
    let everything = parse(&lines.join("\n")).unwrap();
    assert!(everything.verify.is_some() && !everything.types.is_empty());

    let defaults: Vec<_> = lines.into_iter().filter(|line| !line.ends_with("# example")).collect();
    assert_eq!(parse(&defaults.join("\n")).unwrap(), Config::default());
}

#[test]
fn every_key_reaches_its_field() {
    let config = parse(
        r#"
        project = "Shop"
        base = "origin/main"
        setup = "make deps"
        verify = "make test"
        copy = ".env"
        MAX_PARALLEL = 1_000
        deliver = "Merge"
        max_iterations = "2"
        retry = { max_retries = 0, delay = "100ms", factor = 2 }
        failures = { patterns = [], repeats = 5 }
        ports = { backend = 3000, frontend = 4000 }
        servers = { backend = "api", frontend = "web", ready_timeout = "9s" }
        cluster = { lease = "2s", remote = "up" }
        breaker = { failures = 2, cooldown = "3s" }
        limits = { free_disk_mb = 1, free_memory_mb = 0 }
        hooks.max_conversations = 4
        merge = { branch = "next", checks_at_once = 4 }
        github = { remote = "up", repository = "a/b", base = "dev", draft = true, poll = "5s", max_revisions = 1, close_issues = true, failure_label = "x y" }
        review = { enabled = true, model = "judge" }
        prices.Claude-Haiku-4-5 = { Output = 0.1234567890123456789 }
        [Agent]
        billing = "Subscription"
        command = "npx 'my claude'"
        model = "a"
        escalation_model = "b"
        permission_mode = "DONTASK"
        allowed_tools = ["Bash(git *)"]
        allowed_files = [".npmrc"]
        stall_timeout = "1h"
        [types.Docs]
        model = "c"
        escalation_model = "d"
        timeout = "5m"
        "#,
    );
    let some = |text: &str| Some(text.to_owned());
    let seconds = Duration::from_secs;
    let docs = TypeSettings {
        model: some("c"),
        escalation_model: some("d"),
        timeout: Some(seconds(300)),
        ..TypeSettings::default()
    };
    let mut prices = Config::default().prices;
    prices.models.get_mut("claude-haiku-4-5").unwrap().output =
        "0.1234567890123456789".parse().unwrap();
    let expected = Config {
        project: "Shop".parse().ok(),
        base: some("origin/main"),
        setup: some("make deps"),
        verify: some("make test"),
        copy: vec![".env".into()],
        max_parallel: 1000,
        deliver: Deliver::Merge,
        scheduling: scheduling::Scheduling::default(),
        serving: serving::Serving::default(),
        notify: notify::Notify::default(),
        github: github::GitHub {
            remote: "up".into(),
            repository: github::RepositoryName::parse("a/b"),
            api_url: None,
            base: some("dev"),
            draft: true,
            poll: Duration::from_secs(5),
            max_revisions: 1,
            close_issues: true,
            failure_label: some("x y"),
        },
        merge: Merge { branch: "next".into(), checks_at_once: 4 },
        review: Review { enabled: true, model: Some("judge".into()) },
        max_iterations: 2,
        agent: Agent {
            command: "npx 'my claude'".into(),
            model: some("a"),
            escalation_model: some("b"),
            permission_mode: "dontAsk".into(),
            allowed_tools: vec!["Bash(git *)".into()],
            allowed_files: vec![".npmrc".into()],
            stall_timeout: seconds(3600),
            billing: Billing::Subscription,
        },
        agents: Default::default(),
        retry: RetryPolicy { max_retries: 0, delay: Duration::from_millis(100), factor: 2.0 },
        failures: Failures { patterns: vec![], repeats: 5 },
        ports: Ports { backend: 3000, frontend: 4000 },
        servers: Servers { backend: some("api"), frontend: some("web"), ready_timeout: seconds(9) },
        cluster: Cluster { lease: seconds(2), remote: some("up") },
        breaker: breaker::Policy { failures: 2, cooldown: seconds(3) },
        limits: Limits { free_disk_mb: 1, free_memory_mb: 0 },
        hooks: Hooks { max_conversations: 4 },
        containment: Default::default(),
        prices,
        types: [("docs".parse().unwrap(), docs)].into(),
    };
    assert_eq!(config.unwrap(), expected);
}

#[test]
fn an_empty_value_is_absent_except_for_setup() {
    let config = parse("setup = ''\nverify = ' '\n[agent]\ncommand = ''").unwrap();
    assert_eq!(config, Config { setup: Some(String::new()), ..Config::default() });
}

#[test]
fn mistakes_get_a_line_a_cause_and_a_hint() {
    for (text, cause, hint) in [
        ("\nmax_paralel = 2", "2: unknown field \"max_paralel\"", "\"max_parallel\""),
        ("[agent]\nmodle = 'a'", "2: unknown field \"agent.modle\"", "\"model\""),
        ("\n[agnet]\nmodel = 'a'", "2: unknown field \"agnet\"", "\"agent\""),
        ("max_parallel = 0", "1: max_parallel: \"0\" is not a whole number from 1", "range"),
        ("[retry]\nfactor = nan", "2: retry.factor: \"nan\" is not a number from 1", "range"),
        ("[retry]\ndelay = 5", "2: retry.delay: \"5\" is not a duration", "90s"),
        ("[retry]\ndelay = 5s", "2: invalid TOML in \"delay = 5s\"", "quotes"),
        ("[cluster]\nlease = '0s'", "2: cluster.lease: \"0s\" is out of range", "1s to 1h"),
        ("[ports]\nbackend = 70000", "2: ports.backend: \"70000\" is not a whole", "range"),
        ("base = 'a'\nbase = 'b'", "2: invalid TOML in \"base = 'b'\": duplicate key", "once"),
        ("base = 'a'\nBASE = 'b'", "2: \"BASE\" is given twice, first on line 1", "Remove"),
        ("[types.a]\n[types.A]", "2: \"A\" is given twice, first on line 1", "Remove"),
        ("[types.'a/b']", "1: types: \"a/b\" is not a safe name", "Choose"),
        ("[types.a]\ntimout = '1s'", "2: unknown field \"types.a.timout\"", "\"timeout\""),
        ("[agents.a]\nmodel = 'm'", "1: agents.a: it has no command", "command ="),
        ("[agents.a]\ncommand = 'a {model}'", "1: agents.a: its command has {model}", "model ="),
        ("[agents.Claude]", "1: agents: \"claude\" is Claude Code's own", "[agent]"),
        ("agent.default = 'b'", "1: agent.default: \"b\" is unknown", "[agents.NAME]"),
        ("types.a.agent = 'b'", "1: types.a.agent: \"b\" is unknown", "[agents.NAME]"),
        ("base = '--force'", "1: base: \"--force\" is not a name", "one word"),
        ("project = '../x'", "1: project: \"../x\" is not a safe name", "Choose"),
        ("deliver = 'post'", "1: deliver: \"post\" is unknown", "branch"),
        ("agent = 'claude'", "1: agent: expected a set of fields", "[agent]"),
        ("agent.command = \"a 'b\"", "1: agent.command: \"a 'b\" is not a command", "quote"),
        ("verify = \"a\\u0000\"", "1: verify: the text holds a NUL", "Remove"),
    ] {
        let error = parse(text).unwrap_err();
        assert!(error.message.starts_with(&format!("c.toml:{cause}")), "{text}: {error}");
        assert!(error.hint.as_ref().unwrap().contains(hint), "{text}: {error}");
        assert_eq!(error.exit_code(), 2);
    }
}

#[test]
fn only_a_missing_file_gives_the_defaults() {
    let checkout = tempfile::tempdir().unwrap();
    assert_eq!(Config::load(checkout.path()).unwrap(), Config::default());

    let (path, target) = (checkout.path().join(PATH), checkout.path().join("team.toml"));
    fs::create_dir(path.parent().unwrap()).unwrap();
    std::os::unix::fs::symlink(&target, &path).unwrap();
    assert!(Config::load(checkout.path()).unwrap_err().message.starts_with("cannot read"));

    fs::write(&target, "\u{feff}max_parallel = 2\r\n").unwrap();
    assert_eq!(Config::load(checkout.path()).unwrap().max_parallel, 2);
}
