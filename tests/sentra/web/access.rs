use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::world::World;

#[test]
fn every_route_but_one_needs_the_token_and_no_other_page_can_use_the_cookie() {
    let w = World::new();
    let server = w.serve();
    assert!(server.origin.starts_with("http://127.0.0.1:") && !server.link.contains(&server.token));
    assert_eq!(
        w.root.join("state/api-token").metadata().unwrap().permissions().mode() & 0o777,
        0o600
    );

    let described = server.get("/api/openapi.json");
    let mut routes = vec![("GET".to_owned(), "/".to_owned())];
    routes.extend(
        ["/assets/index.html", "/api/openapi.json"].map(|path| ("GET".to_owned(), path.to_owned())),
    );
    for (path, methods) in described["paths"].as_object().unwrap() {
        let path = path.replace("{id}", "shop").replace(['{', '}'], "");
        routes.extend(
            methods.as_object().unwrap().keys().map(|method| (method.to_uppercase(), path.clone())),
        );
    }
    assert!(routes.len() > 30);
    for (method, path) in &routes {
        server.ask(method, path, &[], "").is(if path == "/healthz" { 200 } else { 401 });
    }

    let visit = server.ask("GET", "/", &[("accept", "text/html,*/*")], "");
    assert!(visit.status == 401 && visit.text.contains("<h1>This browser is not signed in"));

    let entered = server.ask(
        "GET",
        &server.link[server.origin.len()..],
        &[("sec-fetch-site", "cross-site"), ("sec-fetch-dest", "document")],
        "",
    );
    assert_eq!((entered.status, entered.header("location")), (303, "/"));
    let (cookie, flags) = entered.header("set-cookie").split_once(';').unwrap();
    assert!(flags.contains("HttpOnly") && flags.contains("SameSite=Lax"), "{flags}");
    let cookies = format!("other=1; {cookie}");
    let page = server.ask("GET", "/", &[("cookie", &cookies)], "");
    assert!(
        page.status == 200
            && page.header("content-security-policy").starts_with("default-src 'none'")
    );
    for foreign in [
        ("origin", "http://127.0.0.1:1"),
        ("origin", "https://elsewhere.example"),
        ("origin", "null"),
        ("sec-fetch-site", "same-site"),
        ("host", "elsewhere.example"),
    ] {
        server.ask("POST", "pause", &[("cookie", cookie), foreign], "").is(403);
    }
    assert_eq!(server.get("/api/status")["paused"], false);
    server.ask("POST", "pause", &[("cookie", cookie), ("origin", &server.origin)], "").is(204);
    assert_eq!(server.get("/api/status")["paused"], true);

    server.get_verbatim("/assets/../../Cargo.toml").is(404);
    server.send("PUT", "/api/status", &json!({})).is(405);
    server
        .send("POST", "tasks", &json!({ "title": "Long", "description": "x".repeat(2 << 20) }))
        .is(413);
    let guess =
        || server.ask("GET", "/api/status", &[("authorization", "Bearer wrong")], "").status;
    assert_eq!(guess(), 401);
    assert!((0..1000).any(|_| guess() == 429));
}

#[test]
fn a_chosen_token_is_never_printed_and_a_bad_address_changes_nothing() {
    let mut w = World::new();
    w.env.insert("SENTRA_API_TOKEN", "chosen-by-the-user".into());
    w.config("serve.hosts = ['Sentra.example']");
    let server = w.serve();
    server
        .ask(
            "GET",
            "/api/status",
            &[("authorization", "bearer chosen-by-the-user"), ("host", "sentra.example")],
            "",
        )
        .is(200);
    assert!(!server.process.output().to_string().contains("chosen-by"));

    let (port, tasks) = (
        server.origin.rsplit(':').next().unwrap(),
        w.task_file(json!([{ "id": "a", "run": "true" }])),
    );
    w.sentra_exits(2, &["run", &tasks, "--serve", "--port", port]).says("is in use");
    w.sentra_exits(2, &["run", &tasks, "--port", "0"]).says("--serve");
    assert!(w.tasks().is_empty());
    server.process.ctrl_c();
    server.process.exits(0);
}
