use sentra_shared::error::Kind;
use serde_json::json;

use super::*;
use crate::config::Config;
use crate::document::Source;

const MAIL: &str =
    "type = 'email', host = 'mail.example', from = 'a@b.example', to = 'c@d.example'";

fn parse(text: &str) -> Result<Config> {
    Config::parse(text, &Source::File("c.toml".into()))
}

fn task(options: &serde_json::Value) -> serde_json::Value {
    json!({
        "key": "a", "title": "A", "description": "", "kind": "feature", "priority": "low",
        "dependencies": [], "tags": [], "options": options,
    })
}

fn check(config: &Config, options: &serde_json::Value) -> Result<()> {
    config.notify.check_callbacks(&serde_json::from_value(task(options)).unwrap())
}

#[test]
fn channels_have_their_events_and_name_their_secrets() {
    let config = parse(&format!(
        "[notify]\ncommand = 'cat'\n[notify.channels]
        hook = {{ type = 'webhook', url_env = 'A', secret_env = 'B', events = ['alert.*', 'task.failed'] }}
        mail = {{ {MAIL}, port = 465, user = 'u', password_env = 'C' }}
        team = {{ type = 'slack', url_env = 'D', events = '*' }}"
    ))
    .unwrap();
    let channels = &config.notify.channels;
    assert_eq!(
        json!(channels["hook"].events),
        json!(["task.failed", "alert.raised", "alert.cleared"])
    );
    assert_eq!(
        json!(channels[COMMAND].events),
        json!(["alert.raised", "alert.cleared", "escalation.raised", "notify"])
    );
    assert_eq!(channels["team"].events.len(), Event::VARIANTS.len());
    assert!(
        matches!(&channels["mail"].target, Target::Email(mail) if mail.encryption == Encryption::Implicit)
    );
    let secrets: Vec<_> = config.secret_variables().collect();
    assert_eq!(secrets, ["A", "B", "C", "D", "SENTRA_CALLBACK_SECRET"]);
}

#[test]
fn a_bad_channel_is_refused_and_no_secret_is_quoted() {
    let refused = [
        ("command = { type = 'command', command = 'x' }", "another name"),
        ("a = { command = 'x' }", "needs `type`"),
        ("a = { type = 'webhook', url = 'https://h.example' }", "needs `secret_env`"),
        ("a = { type = 'webhook', secret_env = 'A' }", "either `url` or `url_env`"),
        (
            "a = { type = 'webhook', url = 'https://u:hunter2@h.example', secret_env = 'A' }",
            "no user or password",
        ),
        ("a = { type = 'slack', url_env = 'https://h.example/hunter2' }", "environment variable"),
        ("a = { type = 'slack', url_env = 'A', events = 'task.faild' }", "task.failed"),
        (&format!("a = {{ {MAIL}, user = 'u' }}"), "go together"),
        (&format!("a = {{ {MAIL}, user = 'u', password_env = 'A', tls = 'none' }}"), "unencrypted"),
    ];
    for (channel, words) in refused {
        let error = parse(&format!("[notify.channels]\n{channel}")).unwrap_err().to_string();
        assert!(error.contains(words) && !error.contains("hunter2"), "{channel}: {error}");
    }
}

#[test]
fn a_callback_goes_only_below_an_allowed_prefix() {
    let config =
        parse("notify.allowed_callbacks = ['https://ci.example/hooks/', 'http://any.example:81']")
            .unwrap();
    let allows = |url: &str| check(&config, &json!({ "callback": url })).is_ok();
    for url in [
        "https://CI.example:443/hooks",
        "https://ci.example/hooks/a/b?c=..",
        "http://any.example:81/x",
    ] {
        assert!(allows(url), "{url}");
    }
    let refused = [
        "http://ci.example/hooks",
        "https://ci.example:444/hooks",
        "https://ci.example.other.example/hooks",
        "https://ci.example@other.example/hooks",
        "https://user@ci.example/hooks",
        "https://ci.example/hooks-2",
        "https://ci.example/hooks/../admin",
        "https://ci.example/hooks/%2e%2e/admin",
        "https://ci.example/hooks/x%2f..%2f..%2fadmin",
        "https://ci.example/hooks/..;/admin",
        "https://ci.example/hooks/%252e%252e/admin",
        "http://any.example/x",
        "hooks",
    ];
    for url in refused {
        assert!(!allows(url), "{url}");
    }
}

#[test]
fn by_default_no_callback_is_allowed_even_in_a_follow_up() {
    let inner =
        json!({ "on_failure": [{ "add": task(&json!({ "callback": "https://ci.example/" })) }] });
    let outer = json!({ "on_success": [{ "notify": [] }, { "add": task(&inner) }] });
    assert_eq!(check(&Config::default(), &outer).unwrap_err().kind, Kind::Input);
    assert!(check(&Config::default(), &json!({})).is_ok());
}
