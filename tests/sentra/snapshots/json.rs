//! The shape of the JSON that each command prints and each GET route answers with.

use std::collections::BTreeSet;

use sentra_supervisor::scripted::tool;
use serde_json::{Value, json};

use super::shape::shape;
use super::{assert_snapshots, help, scenario};
use crate::transcript::reply;
use crate::world::{Served, World};

/// In this order, since the last ones change the project.
const COMMANDS: &[&str] = &[
    "list",
    "show greet",
    "show notes",
    "show broken",
    "show behind",
    "show busy",
    "status",
    "graph",
    "queues",
    "escalations",
    "alerts",
    "machines",
    "logs greet",
    "logs --search broke",
    "metrics",
    "diff greet",
    "report greet",
    "report notes",
    "report why",
    "report broken",
    "budget show",
    "costs",
    "costs --by model",
    "costs prices",
    "run --dry-run",
    "clean --dry-run",
    "doctor",
    "db url",
    "sql SELECT(1)",
    "notify test",
    "export ../export",
    "add Extra --run true --tag spare --after greet",
    "edit extra --priority high",
    "import ../backlog.json",
    "schedule add Tidy --cron @yearly --timezone UTC --run true",
    "schedule list",
    "costs import",
    "plan Stock",
];

/// A path with no slash in front is below the project's.
const ROUTES: &[&str] = &[
    "/api/status",
    "/api/projects",
    "tasks",
    "tasks/greet",
    "tasks/greet/logs",
    "tasks/greet/diff",
    "tasks/greet/report",
    "graph",
    "timeline",
    "report",
    "escalations",
    "metrics",
    "logs?q=broke",
    "costs",
    "choices",
];

/// These answer with something other than JSON.
const OTHER_ROUTES: [&str; 3] = ["/healthz", "/metrics", "/api/events"];

fn command_shape(world: &World, line: &str) -> String {
    let arguments: Vec<_> = line.split(' ').chain(["--json"]).collect();
    format!("$ sentra {line} --json\n{}\n\n", shape(&world.sentra(&arguments).json()))
}

fn route_shapes(server: &Served) -> String {
    let answers = ROUTES.iter().map(|path| (*path, server.get(path)));
    let refusal = ("tasks/absent", server.send("GET", "tasks/absent", &Value::Null).is(404));
    let answers = answers.chain([refusal]);
    answers.map(|(path, answer)| format!("GET {path}\n{}\n\n", shape(&answer))).collect()
}

/// Gives `import`, `costs import` and `plan` something to read.
fn prepare_inputs(world: &World) {
    let backlog = json!({ "tasks": [{ "id": "new", "title": "New", "run": "true" }] });
    world.write("../backlog.json", &backlog.to_string());
    world.transcript("by-hand", &[reply("m1", "claude-haiku-4-5", json!({}))]);
    let task = json!({ "id": "stock", "title": "Stock the shop", "estimated_duration": "10m",
        "verify": "test -f stock", "files": ["stock"], "dependencies": ["greet"] });
    let plans = json!([{ "id": "stock", "plan": "Write the list." }]);
    let plan = json!({ "tasks": [task], "plans": plans, "note": "One list will do." });
    world.script("Split the work below", [tool("StructuredOutput", plan)]);
}

#[test]
fn the_shapes_of_commands_and_routes() {
    let world = scenario::world();
    scenario::work(&world);
    let mut commands = command_shape(&world, "report");
    scenario::retry(&world);
    prepare_inputs(&world);
    let _run = scenario::start_stalled_run(&world);

    let routes = route_shapes(&world.serve());
    commands.extend(COMMANDS.iter().map(|line| command_shape(&world, line)));
    assert_snapshots(&[], &[("json-commands", commands), ("json-routes", routes)]);
}

#[test]
fn every_command_that_takes_json_has_its_shape_taken() {
    let pages = help::pages(&World::with_no_database());
    // The last that fits is the longest: `costs prices` says nothing of `costs`.
    let command_of = |line: &&str| {
        let line = format!("sentra {line} ");
        pages.iter().map(|page| &page.0).rfind(|command| line.starts_with(&format!("{command} ")))
    };
    let takes_json = |help: &str| help.lines().any(|line| line.trim_start().starts_with("--json"));
    let offered = pages.iter().filter(|(_, help)| takes_json(help)).map(|(command, _)| command);
    assert_eq!(
        BTreeSet::from_iter(COMMANDS.iter().filter_map(command_of)),
        BTreeSet::from_iter(offered)
    );
}

#[test]
fn every_get_route_has_its_shape_taken() {
    let description = World::new().serve().get("/api/openapi.json");
    let paths = description["paths"].as_object().unwrap();
    let offered = paths.iter().filter(|(_, methods)| methods.get("get").is_some());
    let offered = offered
        .map(|(path, _)| path.trim_start_matches("/api/projects/{id}/").replace("{key}", "greet"));
    let taken = ROUTES.iter().chain(&OTHER_ROUTES).filter_map(|path| path.split('?').next());
    assert_eq!(BTreeSet::from_iter(taken.map(String::from)), BTreeSet::from_iter(offered));
}
