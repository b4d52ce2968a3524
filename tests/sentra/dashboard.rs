//! The dashboard in a real Chromium. The clicks are in `tests/browser`, one scenario to a file.

use std::path::{Path, PathBuf};

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{bash, say, write};
use serde_json::json;

use crate::world::{Running, World, gate, skipped, wait_for};

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

struct Browser {
    node: PathBuf,
    chromium: PathBuf,
}

impl Browser {
    fn find(world: &World) -> Option<Self> {
        if !Path::new(REPOSITORY).join("node_modules/playwright-core").exists() {
            return skipped("`npm ci`");
        }
        Some(Self { node: world.tool("node")?, chromium: world.tool("chromium")? })
    }

    fn play<'a>(&self, world: &'a World, scenario: &str, link: &str) -> Running<'a> {
        let script = format!("{REPOSITORY}/tests/browser/{scenario}.js");
        world.spawn(world.command(&self.node, &[&script]).arg(&self.chromium).arg(link))
    }
}

#[test]
fn a_person_creates_watches_and_steers_tasks_with_no_reload() {
    let world = World::new();
    let Some(browser) = Browser::find(&world) else { return };
    world.commit(
        "server.cjs",
        "require('http').createServer((_, r) => r.end()).listen(process.env.PORT)",
    );
    world.config("[retry]\nmax_retries = 0\n[servers]\nfrontend = \"node server.cjs\"");
    world.agent(
        "paint",
        [
            bash(gate("mixing")).saying("Mixing the paint."),
            bash(format!("{}; echo blue > wall", gate("painting"))).saying("Painting the wall."),
        ],
    );
    let server = world.serve();
    let _run = world.start(&["run", "--watch"]);

    browser.play(&world, "steering", &server.link).exits(0);

    assert_eq!(
        world.statuses(),
        json!({
            "paint": "completed", "flaky": "completed", "hopeless": "skipped",
            "behind": "completed", "later": "cancelled",
        })
    );
    assert_eq!(world.task("flaky")["attempt_count"], 2);
    assert!(world.requests("paint").pop().unwrap().text().contains("Make it blue."));
    world.sentra(&["show", "hopeless"]).says("Not needed");
}

#[test]
fn every_page_keeps_hostile_text_as_text() {
    let world = World::new();
    let Some(browser) = Browser::find(&world) else { return };
    let markup = |source: &str| format!("<img src=/{source} onerror=alert(1)>");
    let markdown = "**bold** [docs](https://example.com/docs) [trap](javascript:alert(1)) \
        <javascript:alert(1)> ![x](https://example.com/a.png)\n\n<script>alert(1)</script>";
    world.script(
        "onerror",
        [
            write("page.html", markup("file"))
                .saying(format!("It whispered {} {markdown}", markup("agent"))),
            say(markup("summary")),
        ],
    );
    let title = format!("{} {}", markup("title"), "long".repeat(40));
    world.run(
        0,
        json!([{ "id": "evil", "title": title, "description": markdown, "verify": "cat page.html" }]),
    );
    world.sql("UPDATE tasks SET pr_url = 'https://code.example/acme/my_shop/pull/7'");
    let server = world.serve();

    browser.play(&world, "hostile", &server.link).exits(0);
}

#[test]
fn the_keyboard_is_enough_and_the_page_outlives_its_server() {
    let world = World::new();
    let Some(browser) = Browser::find(&world) else { return };
    let task = |number: u32| {
        let after = (number == 2).then_some("t01");
        json!({ "id": format!("t{number:02}"), "run": "true", "dependencies": after })
    };
    world.import((1..=60).map(task).collect());
    let server = world.serve();
    let port = server.origin.rsplit(':').next().unwrap();

    let playing = browser.play(&world, "keyboard", &server.link);
    let reaches = |name: &str| {
        let mark = world.root.join(format!("out/{name}.reached"));
        wait_for(name, || mark.exists() || !playing.is_running());
        assert!(mark.exists(), "{}", playing.output());
    };
    reaches("stop");
    server.process.signal(Signal::SIGKILL);
    server.process.wait();
    world.open("stop");
    reaches("start");
    world.sentra(&["add", "Added meanwhile"]);
    let _server = world.serve_by(&["serve", "--port", port]);
    world.open("start");
    playing.exits(0);

    assert_eq!(world.task("t02")["status"], "on_hold");
    assert_eq!(world.task("half-a-title")["title"], "Half a title");
}

#[test]
fn a_tangle_of_200_tasks_can_be_read() {
    let world = World::new();
    let Some(browser) = Browser::find(&world) else { return };
    let task = |number: usize| {
        let earlier =
            [53 + number * 13 % 199 % 28, 25 + number * 7 % 24].map(|by| number.checked_sub(by));
        let needs: Vec<_> = earlier.iter().flatten().map(|each| format!("t{each}")).collect();
        json!({ "id": format!("t{number}"), "run": "true", "dependencies": needs })
    };
    world.import((0..200).map(task).collect());
    let server = world.serve();

    browser.play(&world, "graph", &server.link).exits(0);
}
