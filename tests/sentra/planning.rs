//! `plan` and `graph`.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use nix::sys::signal::Signal;
use sentra_supervisor::scripted::{Script, Step, bash, http_error, read, say, tool};
use serde_json::{Value, json};

use crate::world::{World, alive, descendants, usd, wait_for};

const CUE: &str = "Split the work below";
const LONG: Duration = Duration::from_secs(100);

fn answer(answer: Value) -> Step {
    tool("StructuredOutput", answer)
}

fn task(id: &str, file: &str, dependencies: &[&str]) -> Value {
    json!({
        "id": id, "title": format!("Task {id}"), "estimated_duration": "10m",
        "verify": format!("grep -q {id} {file}"), "files": [file], "dependencies": dependencies,
    })
}

fn plans<'a>(ids: impl IntoIterator<Item = &'a str>) -> Value {
    ids.into_iter().map(|id| json!({ "id": id, "plan": format!("How to do {id}.") })).collect()
}

/// Gives these steps in turn, over all conversations.
fn planner(world: &World, steps: Vec<Step>) {
    let next = AtomicUsize::new(0);
    let step =
        move |_: &_| steps.get(next.fetch_add(1, Ordering::SeqCst)).cloned().unwrap_or_default();
    world.script(CUE, Script::from_fn(step));
}

#[test]
fn a_plan_is_corrected_ordered_shown_and_can_be_run() {
    let world = World::new();
    world.install_client();
    world.config("setup = \"touch $OUT/setup\"");
    world.import(json!([{ "id": "old", "run": "touch old" }]));
    world.write("tasks.yaml", "mine");
    world.write(".sentra/plans/mine.md", "mine");
    world.sentra(&["hooks", "install"]);
    let first = [task("a", "f", &["old"]), task("mine", "f", &["ghost"])];
    planner(
        &world,
        vec![
            read("README.md"),
            bash("touch $OUT/escaped"),
            answer(
                json!({ "tasks": first, "plans": plans(["a", "mine"]), "note": "I assumed f." }),
            ),
            answer(
                json!({ "remove": ["mine"], "tasks": [task("b", "./f", &["old"])], "plans": plans(["b"]) }),
            ),
        ],
    );
    world.sentra_exits(2, &["plan", "Fill f", "--out", "tasks.yaml"]).says("exists already");
    world.sentra_exits(2, &["plan", " "]).says("the goal is empty");
    world
        .sentra(&["plan", "Fill f"])
        .says("old -> a -> b")
        .says("b after a (f)")
        .says("setup for every task\n    $ touch $OUT/setup")
        .says("verify for b\n    $ grep -q b ./f")
        .says("I assumed f.")
        .says("Planning cost $0.032.")
        .says("\n  sentra run tasks-2.yaml\n");

    let requests = world.model.requests(CUE);
    assert!(requests[0].opening().contains("- old (pending): Task old"));
    assert!(requests[1].latest().contains("This is shop."));
    assert!(requests[3].latest().contains("unknown task \"ghost\""));
    assert_eq!(world.model.started(CUE), 1);
    assert_eq!([world.read("tasks.yaml"), world.read(".sentra/plans/mine.md")], ["mine"; 2]);
    assert_eq!(world.root.join("out").read_dir().unwrap().count(), 0);
    assert_eq!(world.statuses(), json!({ "old": "pending" }));
    world.sentra(&["costs", "import"]).says("0 new calls");
    world.assert_exact_tokens();
    let rows =
        "SELECT count(*) FROM token_usage WHERE task_id IS NULL AND phase = 'PLAN' AND confirmed";
    assert_eq!(world.column(rows), ["4"]);
    world.sentra(&["costs"]).says("(planning)");

    world.agent("a", [bash("echo a >> f")]);
    world.agent("b", [bash("echo b >> f")]);
    world.sentra(&["run", "tasks-2.yaml"]);
    assert_eq!(world.delivered("b", "f"), "a\nb");
    assert!(world.requests("b")[0].opening().contains("How to do b."));
    world.sentra(&["graph"]).says("completed").says("3 tasks in 3 stages. No work is left.");
}

#[test]
fn two_hundred_tasks_come_in_stages_and_a_cap_loses_none_of_them() {
    let world = World::new();
    world.write("PRD.md", "Two hundred things.");
    let part = |from: usize| {
        let tasks =
            (from..from + 100).map(|n| task(&format!("t{n}"), &format!("f{}", n % 20), &[]));
        // The true count comes well after the tool has started, as it does in a long reply.
        answer(json!({ "tasks": tasks.collect::<Value>(), "more": from == 0 }))
            .pause(Duration::from_millis(150))
    };
    world.script(
        CUE,
        Script::from_fn(move |request| match request.latest() {
            asked if asked.contains("Give `plans`") => {
                answer(json!({ "plans": plans(asked.lines().filter_map(|line| line.strip_prefix("- `")?.split('`').next())) }))
            }
            asked if asked.contains("You have given 100 tasks") => part(100),
            _ => part(0),
        }),
    );
    let plan = ["plan", "--file", "PRD.md", "--out", "big.yaml", "--json", "--budget"];
    world
        .sentra_exits(1, &[&plan[..], &["0.01"]].concat())
        .says("the --budget of $0.01 is spent")
        .says("with 200 tasks and 0 plans, for $0.016.");
    assert_eq!(world.git(&["status", "--porcelain"]), "?? PRD.md");

    // The last answer passes the cap, and still finishes the plan.
    let done = world.sentra(&[&plan[..], &["0.06"]].concat()).json();
    assert_eq!((&done["cost_usd"], &done["cost_is_lower_bound"]), (&json!(0.08), &json!(false)));
    assert_eq!((world.model.started(CUE), world.served()), (1, usd("0.08")));
    world.assert_exact_tokens();
    assert_eq!(world.repo.join(".sentra/plans").read_dir().unwrap().count(), 200);
    assert!(world.read(".sentra/plans/t199.md").starts_with("How to do t199."));
    assert_eq!(done["graph"]["tasks"][199]["dependencies"], json!(["t179"]));
    assert_eq!(done["graph"]["critical_path_seconds"], json!(6000.0));
    assert_eq!(world.sentra(&["graph", "big.yaml", "--json"]).json(), done["graph"]);
    world.sentra(&["import", "big.yaml"]).says("Added 200 tasks");
    world.sentra(&["graph"]).says("200 tasks in 10 stages");
    world.sentra(&["graph", "--format", "mermaid"]).says("t0 ==> t20");
    world.sentra(&["graph", "--format", "dot"]).says("\"t179\" -> \"t199\";");
}

#[test]
fn a_planner_that_is_capped_stopped_killed_or_stalled_leaves_nothing_and_is_charged_once() {
    let world = World::new();
    let (study, hang) =
        (read("README.md").pause(Duration::from_millis(150)), say("Late.").delay(LONG));
    planner(&world, vec![study.clone(), study.clone(), hang.clone(), study, hang.clone(), hang]);
    world.sentra(&["budget", "set", "0.01"]);
    for _ in 0..2 {
        world.sentra_exits(1, &["plan", "Goal"]).says("the monthly budget of $0.01 is spent");
        assert_eq!(world.served(), usd("0.016"));
    }
    world.sentra(&["budget", "clear"]);

    for (requests, signal) in [(3, Signal::SIGINT), (5, Signal::SIGKILL)] {
        let plan = world.start(&["plan", "Goal"]);
        wait_for("the request", || world.model.requests(CUE).len() == requests);
        let processes = descendants(plan.pid());
        assert!(processes.iter().any(|(_, command)| command.contains("--resume")), "{processes:?}");
        plan.signal(signal);
        assert!(!plan.wait().unwrap().success());
        wait_for("its processes to end", || !processes.iter().any(|(pid, _)| alive(*pid)));
    }
    // As if the kill had come before that call was written.
    world.sql("DELETE FROM token_usage WHERE scope LIKE '%/plan.3'");
    assert_eq!(world.spent(), usd("0.016"));
    world.sentra(&["costs"]).says("$0.024");

    world.config("[agent]\nstall_timeout = \"2s\"");
    world.sentra_exits(1, &["plan", "Goal"]).says("stalled");
    world.config("");
    let whole = answer(json!({ "tasks": [task("a", "f", &[])], "plans": plans(["a"]) }));
    planner(&world, vec![http_error(500, "api_error", "Down."), whole]);
    world.sentra_exits(1, &["plan", "Goal"]).says("Down.");
    assert_eq!(world.git(&["status", "--porcelain"]), "");

    world.sentra(&["plan", "Goal"]).says("$0.032.").says("sentra run tasks.yaml");
    assert_eq!(world.model.started(CUE), 1);
    world.sentra(&["costs", "import"]);
    world.assert_exact_tokens();
}

#[test]
fn planning_ends_with_an_invalid_plan_a_lost_conversation_or_no_hooks() {
    let world = World::new();
    let cyclic = answer(json!({ "tasks": [task("a", "f", &["a"])] }));
    let mut steps = vec![cyclic; 4];
    steps.push(answer(json!({ "remove": ["a"], "note": "It is done already." })));
    planner(&world, steps);
    world
        .sentra_exits(1, &["plan", "Goal"])
        .says("still invalid after 3 corrections")
        .says("depends on itself");

    std::fs::remove_dir_all(world.root.join("home/.claude/projects")).unwrap();
    world.sentra_exits(1, &["plan", "Goal"]).says("made no tasks: It is done already.");
    let opening = world.model.requests(CUE)[4].opening();
    assert!(opening.contains("\"title\":\"Task a\"") && opening.contains("depends on itself"));
    assert_eq!(world.git(&["status", "--porcelain"]), "");
    world.assert_exact_tokens();

    world.drop_hooks();
    planner(&world, vec![read("README.md"), say("Late.").delay(LONG)]);
    world.sentra_exits(1, &["plan", "Goal", "--budget", "0.005"]).says("is spent");
    world.assert_exact_tokens();

    let example = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/planning/tasks.yaml");
    let shown = world.sentra(&["graph", example]).stdout;
    assert!(include_str!("../../docs/planning.md").contains(&shown), "{shown}");
}
