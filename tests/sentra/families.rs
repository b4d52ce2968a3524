//! Parents and subtasks, tasks that come in finished, and follow-ups.

use serde_json::json;

use crate::world::World;

#[test]
fn a_parent_hands_its_dependencies_down_and_completes_with_its_subtasks() {
    let world = World::new();
    let tasks = json!([
        { "id": "base", "run": "touch base" },
        { "id": "epic", "dependencies": ["base"] },
        { "id": "story", "parent": "epic" },
        { "id": "a", "parent": "story", "run": "cp base a" },
        { "id": "b", "parent": "story", "status": "completed" },
        { "id": "c", "parent": "epic", "run": "test -e $OUT/mended && touch c", "max_retries": 0 },
        { "id": "after", "dependencies": ["epic"], "run": "cat a c > after" },
    ]);
    world.import(tasks.clone());
    world.sentra(&["hold", "epic"]).says("3 subtasks");
    world.sentra(&["release", "epic"]);
    world.run(1, tasks.clone()).says("7 unchanged");
    let progress =
        || json!(["epic", "story"].map(|key| world.task(key)["progress_percent"].clone()));
    assert_eq!(
        (progress(), &world.task("epic")["blocked_reason"]),
        (json!([66, 100]), &json!("dependency_failed"))
    );

    world.write("../out/mended", "");
    world.sentra(&["retry", "epic"]);
    world.sentra(&["run"]);
    assert_eq!((progress(), &world.task("epic")["attempt_count"]), (json!([100, 100]), &json!(0)));
    assert_eq!(world.changed_by("after"), ["a", "after", "base", "c"]);
}

#[test]
fn subtasks_take_their_parents_settings_and_follow_its_edits() {
    let world = World::new();
    world.import(json!([
        { "id": "first" },
        { "id": "p", "queue": "urgent", "locks": ["db"], "budget_usd": 2, "on_failure": "notify" },
        { "id": "mid", "parent": "p" },
        { "id": "own", "parent": "mid", "queue": "normal", "locks": ["cache"], "run": "true" },
    ]));
    world.sentra(&["add", "late", "--parent", "mid"]);
    let settings = |key: &str| {
        let task = world.task(key);
        json!(
            ["queue", "locks", "budget_usd", "dependencies", "status"]
                .map(|field| task[field].clone())
        )
    };
    assert_eq!(settings("own"), json!(["normal", ["cache", "db"], null, [], "pending"]));
    assert_eq!(settings("late"), json!(["urgent", ["db"], 2.0, [], "pending"]));
    assert_eq!(world.task("late")["on_failure"], json!([{ "notify": [] }]));
    world.sentra(&[
        "edit",
        "p",
        "--queue",
        "backlog",
        "--unset",
        "locks",
        "--after",
        "first",
        "--scheduled-for",
        "2h",
    ]);
    assert_eq!(settings("own"), json!(["normal", ["cache"], null, ["first"], "scheduled"]));
    assert_eq!(settings("late"), json!(["backlog", null, 2.0, ["first"], "scheduled"]));
}

#[test]
fn a_family_that_cannot_work_is_refused() {
    let world = World::new();
    world.import(json!([{ "id": "p" }, { "id": "child", "parent": "p" }, { "id": "other" }]));
    for (tasks, words) in [
        (json!([{ "id": "x", "parent": "nobody" }]), "no task \"nobody\""),
        (json!([{ "id": "x", "parent": "y" }, { "id": "y", "parent": "x" }]), "cycle"),
        (json!([{ "id": "x", "parent": "p", "dependencies": ["p"] }]), "cycle"),
        (
            json!([{ "id": "x", "parent": "y" }, { "id": "y", "verify": "true" }]),
            "a check of its own",
        ),
        (json!([{ "id": "p", "locks": "db" }]), "does not fit its subtask"),
        (json!([{ "id": "p", "run": "true" }]), "does not fit its subtask"),
        (json!([{ "id": "p", "dependencies": ["other"] }]), "does not fit its subtask"),
    ] {
        world.sentra_exits(2, &["import", &world.task_file(tasks)]).says(words);
    }
    assert_eq!(world.tasks().len(), 3);
}

#[test]
fn a_file_can_finish_a_task_and_never_starts_one_again() {
    let world = World::new();
    let with = |status: &str| json!([{ "id": "a", "status": status, "on_success": "notify" }, { "id": "b", "dependencies": ["a"], "run": "true" }]);
    world.import(with("pending"));
    world.import(with("completed")).says("1 updated");
    world.import(with("pending")).says("2 unchanged");
    assert_eq!(world.statuses(), json!({ "a": "completed", "b": "pending" }));
    world.sentra(&["run"]);
    assert_eq!(world.column("SELECT event FROM outbox"), [""; 0]);
}

#[test]
fn reactions_happen_once_and_chains_are_bounded() {
    let world = World::new();
    world.config(
        "[retry]\nmax_retries = 0\n[notify]\ncommand = \"test -e $OUT/up && cat >> $OUT/news\"",
    );
    let last = json!({ "add": { "title": "Last", "run": "cp b c" } });
    world.run(1, json!([
        { "id": "good", "run": "touch a", "on_success": [{ "notify": "ops" }, { "add": { "title": "Next", "run": "cp a b", "on_success": last } }] },
        { "id": "bad", "run": "echo boom; false", "on_failure": ["notify", { "add": { "id": "look", "title": "Look", "run": "true" } }] },
    ])).says("notify.command ended with");
    world.sentra(&["retry", "bad"]);
    world.sentra_exits(1, &["run"]);
    assert_eq!(
        world.tasks().keys().collect::<Vec<_>>(),
        ["bad", "bad-look", "good", "good-next", "good-next-last"]
    );
    assert_eq!(world.changed_by("good-next-last"), ["a", "b", "c"]);
    assert!(world.task("bad-look")["description"].as_str().unwrap().ends_with("boom"));

    world.sentra(&["status"]).says("Not delivered yet");
    world.write("../out/up", "");
    world.set_clock("2040-01-01Z");
    (0..2).for_each(|_| drop(world.sentra_exits(1, &["run"])));
    let news =
        world.lines("news").into_iter().map(|line| line.parse::<serde_json::Value>().unwrap());
    let mut news: Vec<_> = news
        .filter(|each| each["event"] != "escalation.raised")
        .map(|each| json!([each["key"], each["event"], each["to"]]).to_string())
        .collect();
    news.sort();
    assert_eq!(news, [r#"["bad","task.failed",[]]"#, r#"["good","task.completed",["ops"]]"#]);

    let chain = (0..6).fold(
        json!({ "title": "End" }),
        |inner, _| json!({ "title": "Link", "on_success": { "add": inner } }),
    );
    world.sentra_exits(2, &["import", &world.task_file(json!([chain]))]).says("may be 5 long");
}

#[test]
fn a_follow_up_takes_no_key_that_another_task_has_in_other_letters() {
    let world = World::new();
    let next = json!({ "add": { "title": "Next", "run": "true" } });
    world.run(0, json!([{ "id": "a", "run": "true", "on_success": next }, { "id": "A-Next", "status": "skipped" }]));
    assert_eq!(world.tasks().keys().collect::<Vec<_>>(), ["A-Next", "a", "a-next-2"]);
}
