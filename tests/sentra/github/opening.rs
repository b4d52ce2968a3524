//! One pull request for each task, whoever opens it and whatever fails.

use sentra_supervisor::scripted::{Script, bash, say};
use serde_json::json;

use super::*;
use crate::recovery::{run_with_fault, sabotage_git};
use crate::world::gate;

#[test]
fn verified_work_gets_one_request_that_tells_of_it_through_limits_and_lost_answers() {
    let (world, server) = proposing("draft = true");
    let limit = Fault {
        request: "GET /pulls",
        status: 429,
        headers: &[("retry-after", "1")],
        takes_effect: false,
    };
    server.state().faults = vec![limit, lost_answer("POST /pulls")];
    world.git(&["push", "--quiet", "origin", "main:refs/heads/feature/a-task-a"]);
    push_as_another(&world, "feature/a-task-a", "theirs", "x");
    world.agent("a", [bash("echo a > a"), say("Wrote a. Ask @everyone.")]);
    let tasks = json!([
        { "id": "a", "verify": "test -s a" },
        { "id": "red", "run": "touch red", "verify": "false" },
        { "id": "idle", "run": "true" },
    ]);
    world.run(1, tasks).says("https://code.example/acme/shop/pull/1");

    let pulls = server.state().pulls();
    let [pull] = &pulls[..] else { panic!("{pulls:?}") };
    let task = world.task("a");
    assert_eq!(
        json!([
            pull["title"],
            pull["draft"],
            pull["base"]["ref"],
            pull["head"]["ref"],
            pull["head"]["sha"]
        ]),
        json!(["Task a", true, "main", task["branch"], task["commit"]])
    );
    for words in ["> Wrote a.", "test -s a", "$0.016"] {
        assert!(body(pull).contains(words), "{pull}");
    }
    assert!(!body(pull).contains("@everyone"));
    assert_eq!((&task["retry_count"], &task["pr_state"]), (&json!(0), &json!("open")));
    let state = server.state();
    assert_eq!(state.git(&["show", "feature/a-task-a:theirs"]).unwrap(), "x");
    assert_eq!(state.git(&["branch"]).unwrap().lines().count(), 3);
    assert!(state.faults.is_empty());
}

#[test]
fn a_crash_at_any_step_opens_one_request() {
    let (world, server) = proposing("");
    sabotage_git(&world, "ls-remote");
    for step in 1.. {
        let key = format!("t{step}");
        world.import(json!([{ "id": key, "run": "touch $SENTRA_TASK_KEY" }]));
        // Past the task's end, each request of the steps before adds calls of its own.
        let was_hit =
            run_with_fault(&world, "after", step) && world.task(&key)["status"] != "completed";
        world.sentra(&["run"]);
        assert_eq!((server.pull_count(), shown(&world, &server, &key)), (step, key));
        if !was_hit {
            assert!(step > 5, "only {step} steps");
            break;
        }
    }
}

#[test]
fn a_refusal_shows_before_any_work_or_keeps_the_work_for_a_retry() {
    let (mut world, server) = proposing("");
    let tasks = json!([{ "id": "a", "run": "echo ran >> $OUT/runs; touch a" }]);
    world.env.insert("GH_ENTERPRISE_TOKEN", "wrong-token".into());
    world.run(2, tasks.clone()).says("Bad credentials").says("gh auth login");
    world.env.remove("GH_ENTERPRISE_TOKEN");
    // This one is for github.com.
    world.env.insert("GH_TOKEN", TOKEN.into());
    world.write("../bin/gh", "#!/bin/sh\nexit 1");
    world.run(2, tasks.clone()).says("no GitHub token");
    assert_eq!(world.statuses(), json!({}));

    world.write(
        "../bin/gh",
        &format!("#!/bin/sh\ntest \"$1 $2 $3\" = 'auth token --hostname' && echo {TOKEN}"),
    );
    let headers = &[("x-accepted-github-permissions", "pull_requests=write")];
    server.state().faults =
        vec![Fault { request: "POST /pulls", status: 403, headers, takes_effect: false }];
    world.commit("unpushed", "x");
    world.run(1, tasks).says("needs pull_requests=write").says("origin/main lacks");
    assert_eq!(world.task("a")["blocked_reason"], "permission");
    world.sentra(&["retry", "a"]);
    world.write(
        ".sentra/config.toml",
        &world.read(".sentra/config.toml").replace("deliver = \"pr\"", ""),
    );
    world.sentra(&["run"]).says("the last run delivered by pr");
    assert_eq!((number(&world, "a"), world.lines("runs").len()), (1, 1));
}

#[test]
fn an_agents_own_request_counts_by_its_branch_and_never_in_place_of_the_check() {
    let (world, server) = hosted("max_iterations = 1", "");
    let link = "https://code.example/acme/shop/pull/1";
    world.git(&["push", "--quiet", "origin", "main:refs/heads/other"]);
    server.state().open_pull(&json!({ "head": "other", "base": "main" }));
    world.agent("reads", [bash(format!("touch r; echo {link}")), say(format!("See {link}"))]);
    // It pushes, and the test opens the request for it, so that no link is printed.
    let opens = |key: &'static str| {
        Script::from_fn(move |request| match request.turn() {
            0 if request.opening().contains("refs/sentra/attempts") => bash("touch mended"),
            0 => bash(format!(
                "touch {key}; git add .; git commit -qm Mine; git push -q origin HEAD; {}",
                gate(key)
            )),
            _ => say("Done."),
        })
    };
    let open_for = |key: &str| {
        world.reached(key);
        let branch = world.branch(key);
        server
            .state()
            .open_pull(&json!({ "head": branch, "base": "main", "body": "The agent's." }));
        world.open(key);
    };
    ["quiet", "early"].into_iter().for_each(|key| world.agent(key, opens(key)));
    let run = world.start_run(
        json!([{ "id": "reads" }, { "id": "quiet", "verify": "false", "max_retries": 0 }]),
    );
    open_for("quiet");
    run.exits(1);
    assert_eq!(world.statuses(), json!({ "reads": "completed", "quiet": "failed" }));
    assert_eq!((world.task("reads")["pr_url"].clone(), number(&world, "quiet")), (json!(null), 2));

    world.import(json!([{ "id": "early", "verify": "test -e mended" }]));
    let run = world.start(&["run", "--deliver", "pr", "--task", "early"]);
    open_for("early");
    run.exits(0);
    assert_eq!((server.pull_count(), shown(&world, &server, "early")), (3, "mended".into()));
    let text = body(&pull(&world, &server, "early")).to_owned();
    assert!(text.starts_with("The agent's.") && text.contains("test -e mended"), "{text}");
}
