//! What each kind of channel gets, and what happens when it fails.

use std::net::TcpListener;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::mail_server::{MailServer, Tls};
use super::web_server::{WebServer, key};
use crate::world::{World, alive, gate, wait_for};

#[test]
fn a_short_run_delivers_to_each_channel_past_a_dead_one_and_keeps_the_secrets() {
    let (mut world, web) = (World::new(), WebServer::start());
    // It takes connections, and never answers.
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, dead) = (&web.url, silent.local_addr().unwrap());
    world.env.extend([
        ("SIGNING", key(1).into()),
        ("SENTRA_CALLBACK_SECRET", key(2).into()),
        ("TEAM", format!("{url}/T0/private").into()),
    ]);
    world.write("../out/leak", &format!("{url}/T0/private"));
    world.config(&format!(
        "[retry]\nmax_retries = 0\n[notify.channels]
        dead = {{ type = 'webhook', url = 'http://{dead}', secret_env = 'SIGNING' }}
        hook = {{ type = 'webhook', url = '{url}/hook', secret_env = 'SIGNING' }}
        team = {{ type = 'slack', url_env = 'TEAM', events = ['task.failed', 'notify'] }}"
    ));
    world.sentra(&["add", "Dropped", "--run", "true", "--callback", &format!("{url}/back")]);
    world.sql("UPDATE tasks SET status = 'cancelled'");
    let run = world.run(1, json!([
        { "id": "good", "run": "env > $OUT/env", "on_success": { "notify": "ops" }, "callback": format!("{url}/back") },
        { "id": "bad", "title": "<!here>", "run": "cat $OUT/leak; false", "on_failure": "notify" },
        { "id": "behind", "run": "true", "dependencies": ["bad"] },
    ]));
    run.says("the channel dead did not answer in time");

    assert_eq!(
        web.events("/hook"),
        [
            "escalation.raised bad",
            "task.cancelled dropped",
            "task.completed good",
            "task.failed bad",
            "task.started bad",
            "task.started good",
        ]
    );
    assert!(web.posts("/hook").iter().all(|post| post.is_signed_with(1)));
    assert_eq!(web.events("/back"), ["task.cancelled dropped", "task.completed good"]);
    let callback = &web.posts("/back")[1];
    assert!(callback.is_signed_with(2));
    assert_eq!(callback.json()["data"]["branch"], world.branch("good"));
    let mut slack: Vec<_> =
        web.posts("/T0/private").iter().map(|post| post.json()["text"].to_string()).collect();
    slack.sort();
    assert_eq!(
        slack,
        [r#""[shop] bad failed: &lt;!here&gt;""#, r#""[shop] good completed: Task good""#]
    );

    let kept = world.column(
        "SELECT o::text FROM outbox o UNION ALL SELECT c::text FROM notify_channels c UNION ALL SELECT message FROM execution_logs",
    );
    let seen = [kept, world.lines("env"), vec![run.to_string()]].concat().join("\n");
    assert!(seen.contains("SENTRA_TASK_KEY=good") && seen.contains("[redacted]"));
    assert!(!seen.contains("whsec_") && !seen.contains("T0/private"), "{seen}");
}

#[test]
fn a_later_run_tries_again_with_the_same_id_and_follows_no_redirect() {
    let (mut world, web) = (World::new(), WebServer::start());
    let channel = |name| {
        format!(
            "{name} = {{ type = 'webhook', url = '{}/{name}', secret_env = 'SIGNING' }}\n",
            web.url
        )
    };
    world
        .config(&format!("[notify.channels]\n{}", ["moved", "busy", "gone"].map(channel).concat()));
    web.answer("/moved", "302 Found\r\nlocation: /elsewhere");
    web.answer("/busy", "429 Too Many Requests\r\nretry-after: 600");
    web.answer("/gone", "410 Gone");
    world.import(json!([{ "id": "a" }]));
    world.sentra(&["skip", "a"]);
    world.sentra(&["run"]).says("SIGNING is not set");
    world.sentra(&["status"]).says("Not delivered yet: 3 notifications");

    world.env.insert("SIGNING", key(1).into());
    let tries_at = |time: &str| {
        world.set_clock(time);
        world.sentra(&["run"]);
        ["/moved", "/busy", "/gone", "/elsewhere"].map(|path| web.posts(path).len())
    };
    assert_eq!(tries_at("2040-01-01 00:00:00Z"), [1, 1, 1, 0]);
    assert_eq!(tries_at("2040-01-01 00:00:12Z"), [2, 1, 1, 0]);
    ["/moved", "/busy"].into_iter().for_each(|path| web.answer(path, "200 OK"));
    assert_eq!(tries_at("2040-01-01 00:00:40Z"), [2, 1, 1, 0]);
    assert_eq!(tries_at("2040-01-01 00:10:00Z"), [3, 2, 1, 0]);
    let id =
        world.column("SELECT id FROM outbox WHERE channel = 'moved' AND delivered_at IS NOT NULL");
    assert!(
        web.posts("/moved")
            .iter()
            .all(|post| post.headers["webhook-id"] == id[0] && post.is_signed_with(1))
    );

    world.sql("UPDATE outbox SET created_at = now() - interval '8 days' WHERE channel <> 'busy'");
    world.config("");
    world.sentra(&["run"]);
    assert_eq!(
        world.column("SELECT channel FROM outbox UNION ALL SELECT name FROM notify_channels"),
        ["busy"]
    );
}

#[test]
fn many_changes_at_once_make_few_messages_and_none_with_no_channel() {
    let world = World::new();
    let link = |n: i32| json!({ "id": format!("t{n}"), "dependencies": Vec::from_iter((n > 0).then(|| format!("t{}", n - 1))) });
    world.import((0..150).map(link).collect());
    let written =
        || world.column("SELECT event || ' ' || count(*) FROM outbox GROUP BY event ORDER BY 1");
    world.sentra(&["cancel", "t0"]);
    world.sentra(&["retry", "t0"]);
    assert_eq!(written(), [""; 0]);

    world.config("[notify]\ncommand = 'true'\nevents = 'task.*'");
    world.sentra(&["cancel", "t0"]);
    assert_eq!(written(), ["task.cancelled 1"]);
    world.sql("UPDATE tasks SET status = 'blocked', blocked_reason = 'conflict' WHERE key = 't1'");
    world.sql("UPDATE tasks SET status = 'skipped'");
    assert_eq!(
        written(),
        ["notify.overflow 1", "task.blocked 1", "task.cancelled 1", "task.skipped 100"]
    );

    world.sentra_exits(2, &["add", "Odd", "--callback", "file:///x"]).says("http or https");
    world.write("../sheet.csv", "id,title,callback\nforeign,From a sheet,http://127.0.0.1/x\n");
    world.sentra(&["import", "../sheet.csv"]);
    assert_eq!(
        world.column("SELECT options ? 'callback' FROM tasks WHERE key = 'foreign'"),
        ["false"]
    );
}

#[test]
fn email_goes_encrypted_to_a_trusted_server_or_not_at_all() {
    let mut world = World::new();
    let Some(openssl) = world.tool("openssl") else { return };
    let request = "req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=mail -keyout key.pem -out cert.pem \
        -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE -addext extendedKeyUsage=serverAuth";
    world.spawn(&mut world.command(openssl, &request.split(' ').collect::<Vec<_>>())).exits(0);
    let [upgraded, implicit, stripped, untrusted] =
        [Tls::Offered, Tls::Implicit, Tls::Absent, Tls::Offered]
            .map(|tls| MailServer::start(tls, &world.repo));
    let channel = |name: &str, server: &MailServer, more: &str| {
        format!(
            "[notify.channels.{name}]\ntype = 'email'\nhost = '127.0.0.1'\nport = {}\nuser = 'sentra'\npassword_env = 'MAIL'
            from = 'Sentra <sentra@shop.example>'\nto = ['ops@shop.example', 'lead@shop.example']\n{more}\n",
            server.port
        )
    };
    world.env.insert("MAIL", "open sesame".into());
    world.config(
        &[
            channel("upgraded", &upgraded, "ca_file = 'cert.pem'\nevents = 'task.skipped'"),
            channel("implicit", &implicit, "ca_file = 'cert.pem'\ntls = 'implicit'"),
            channel("stripped", &stripped, "ca_file = 'cert.pem'"),
            channel("untrusted", &untrusted, ""),
        ]
        .concat(),
    );
    world.sentra_exits(1, &["notify", "test"]).says("upgraded: sent").says("2 channels failed");
    world.sentra(&["notify", "test", "implicit"]);
    world.sentra_exits(2, &["notify", "test", "other"]).says("no channel other");
    let login = format!("AUTH PLAIN {}", STANDARD.encode("\0sentra\0open sesame"));
    for heard in [upgraded.heard(), implicit.heard()] {
        let parts = [&login, "RCPT TO:<lead@shop.example>", "Subject: [shop] This is a test"];
        assert!(parts.iter().all(|part| heard.contains(part)), "{heard}");
    }
    for heard in [stripped.heard(), untrusted.heard()] {
        assert!(
            heard.contains("EHLO") && !heard.contains("AUTH") && !heard.contains("MAIL"),
            "{heard}"
        );
    }

    world.import(json!([{ "id": "a", "title": "Tidy\r\nBcc: x@shop.example" }]));
    world.sentra(&["skip", "a"]);
    world.sentra(&["run"]);
    let (heard, id) = (upgraded.heard(), world.column("SELECT id FROM outbox").remove(0));
    assert!(
        heard.contains("Subject: [shop] a skipped: Tidy Bcc:") && !heard.contains("\nBcc:"),
        "{heard}"
    );
    assert!(heard.contains(&format!("Message-ID: <{id}@shop.example>")), "{heard}");
}

#[test]
fn the_command_gets_no_secret_and_does_not_outlive_a_killed_run() {
    let mut world = World::new();
    world.env.extend([
        ("SENTRA_API_TOKEN", "private-1".into()),
        ("SENTRA_CALLBACK_SECRET", "private-2".into()),
    ]);
    let command =
        format!("env > $OUT/env; cat >> $OUT/news; echo $$ > $OUT/pid; {}", gate("command"));
    world.config(&format!("[notify]\ncommand = '{command}'"));
    let run = world.start_run(json!([{ "id": "a", "run": "true", "on_success": "notify" }]));
    world.reached("command");
    run.signal(Signal::SIGKILL);
    let pid = world.lines("pid")[0].parse().unwrap();
    wait_for("the command to end", || !alive(pid));
    let env = world.lines("env").join("\n");
    assert!(
        env.contains("SENTRA_EVENT=task.completed") && env.contains("SENTRA_TASK_KEY=a"),
        "{env}"
    );
    assert!(!env.contains("private-"), "{env}");

    world.open("command");
    world.set_clock("2040-01-01Z");
    world.sentra(&["run"]);
    let news = world.lines("news");
    assert!(news.len() == 2 && news[0] == news[1], "{news:?}");
    let first: Value = news[0].parse().unwrap();
    assert!(
        ["id", "event", "project", "key", "created_at", "title"]
            .iter()
            .all(|name| first[name].is_string())
    );
}
