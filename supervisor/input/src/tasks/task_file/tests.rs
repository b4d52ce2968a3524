use std::time::Duration;

use sentra_shared::id::TaskKey;
use sentra_shared::task::{Priority, TaskOptions};

use super::*;
use crate::config::TypeSettings;

fn parse(text: &str) -> Result<TaskFile> {
    let source = Source::File("t.yaml".into());
    let mut config = Config::default();
    config.types.insert("docs".parse().unwrap(), TypeSettings::default());
    TaskFile::parse(text, source, &Reading::default(), &config)
}

/// One task, with these further fields on line 3.
fn task_with(fields: &str) -> Result<TaskSpec> {
    parse(&format!("tasks:\n- title: T\n  {fields}\n")).map(|mut file| file.tasks.remove(0))
}

/// A task to a line, from line 2: "a:b,c d" is a, which depends on b and c, and d.
fn graph(tasks: &str) -> Result<TaskFile> {
    let line = |task: &str| {
        let (id, on) = task.split_once(':').unwrap_or((task, ""));
        format!("- {{id: {id}, title: T, dependencies: [{on}]}}\n")
    };
    parse(&format!("tasks:\n{}", tasks.split(' ').map(line).collect::<String>()))
}

fn keys(names: &[&str]) -> Vec<TaskKey> {
    names.iter().map(|name| name.parse().unwrap()).collect()
}

fn stored(key: &str, dependencies: &[&str], started: bool) -> StoredTask {
    StoredTask {
        key: key.parse().unwrap(),
        dependencies: keys(dependencies),
        started,
        parent: None,
        idempotency_key: None,
        heritage: None,
        has_own_work: started,
    }
}

#[track_caller]
fn assert_refused<T>(result: Result<T>, cause: &str, hint: &str) {
    let error = result.map(drop).unwrap_err();
    assert!(error.message.trim_start_matches("t.yaml:").starts_with(cause), "{error}");
    assert!(error.hint.as_ref().unwrap().contains(hint), "{error}");
    assert_eq!(error.exit_code(), 2);
}

#[test]
fn every_field_is_read_in_any_letter_case() {
    let file = parse(
        "TASKS:
  - ID: Auth
    Title: >
      Add
      login
    description: |
      Two
        lines
    type: Docs
    priority: HIGH
    dependencies: [a, b, a]
    tags: web
    verify: true
    run: make
    model: haiku
    escalationModel: opus
    timeout: 30M
    budget_usd: $2.50
    estimated-duration: 1.5h
    Max Retries: 0.0
    machine: box 1
    e2e: Yes
    issue: 12
",
    );
    let some = |text: &str| Some(text.to_owned());
    let expected = TaskSpec {
        key: "Auth".parse().unwrap(),
        title: "Add login".into(),
        description: "Two\n  lines\n".into(),
        kind: "docs".parse().unwrap(),
        priority: Priority::High,
        dependencies: keys(&["a", "b"]),
        tags: vec!["web".into()],
        options: TaskOptions {
            verify: some("true"),
            run: some("make"),
            model: some("haiku"),
            escalation_model: some("opus"),
            timeout: Some(Duration::from_mins(30)),
            estimated_duration: Some(Duration::from_mins(90)),
            max_retries: Some(0),
            budget_usd: "2.5".parse().ok(),
            machine: some("box 1"),
            e2e: true,
            issue: Some(12),
            ..TaskOptions::default()
        },
        status: None,
    };
    assert_eq!(file.unwrap().tasks, [expected]);
}

#[test]
fn empty_values_are_absent() {
    let empty = task_with("id:\n  type: ''\n  verify: ' '\n  timeout: null\n  tags: [~, '']");
    assert_eq!(empty.unwrap(), task_with("").unwrap());
    assert_eq!(task_with("").unwrap().key.as_str(), "t");
    assert!(parse("tasks: []").unwrap().tasks.is_empty());
}

#[test]
fn ids_stay_as_typed() {
    let json = r#"{"tasks": [{"id": 1.10, "title": "T"}, {"id": "007", "title": "T"},
        {"id": 5, "title": "T"}, {"id": 1.1, "title": "T", "dependencies": ["5", 1.10]}]}"#;
    for file in [graph("1.10 007 5 1.1:'5',1.10").unwrap(), parse(json).unwrap()] {
        let ids: Vec<_> = file.tasks.iter().map(|task| task.key.as_str()).collect();
        assert_eq!(ids, ["1.10", "007", "5", "1.1"]);
        assert_eq!(file.tasks[3].dependencies, keys(&["5", "1.10"]));
        file.check_graph(&[]).unwrap();
    }
}

#[test]
fn anchors_can_be_defined_under_an_x_key() {
    let file = parse("x-all: &all {priority: low}\ntasks:\n- {<<: *all, title: T}").unwrap();
    assert_eq!(file.tasks[0].priority, Priority::Low);
}

#[test]
fn a_bad_field_gets_a_line_a_cause_and_a_hint() {
    for (field, cause, hint) in [
        ("priorty: high", "unknown field \"priorty\"", "\"priority\""),
        ("priority: hihg", "priority: \"hihg\" is unknown", "\"high\""),
        ("type: chore", "type: \"chore\" is unknown", "investigation, docs."),
        ("TITLE: again", "\"TITLE\" is given twice, first on line 2", "Remove"),
        ("id: ../up", "id: \"../up\" is not a safe name", "Choose"),
        ("id: \"\\e[31ma\\nb\"", "id: \"a b\" is not a safe name", "Choose"),
        ("dependencies: a, b", "dependencies: \"a, b\" is not a safe name", "[a, b]"),
        ("timeout: 30", "timeout: \"30\" is not a duration", "30m"),
        ("timeout: 0s", "timeout: \"0s\" is out of range", "1ms to 365d"),
        ("timeout: 18446744073709551615s 1000ms", "timeout: ", ""),
        ("max_retries: -1", "max_retries: \"-1\" is not a whole number", "range"),
        ("e2e: maybe", "e2e: \"maybe\" is neither", "true"),
        ("model: --help", "model: \"--help\" is not a name", "one word"),
        ("verify: [ -f x ]", "verify: expected a single value, found a list", "quotes"),
        ("tags: {a: b}", "tags: expected a list", "[a, b]"),
        ("description: \"a\\0\"", "description: the text holds a NUL", "Remove"),
        (&format!("run: {}", "x".repeat(100_001)), "run: the text is over the limit", "file"),
    ] {
        assert_refused(task_with(field), &format!("3: {cause}"), hint);
    }
}

#[test]
fn a_file_of_the_wrong_shape_is_refused() {
    for text in ["", "# nothing", "- title: T", "tasks:", "{}"] {
        assert_refused(parse(text), "1: there is no \"tasks\" list", "tasks:");
    }
    assert_refused(parse("task: []"), "1: unknown field \"task\"", "\"tasks\"");
    assert_refused(parse("tasks:\n- Fix it"), "2: tasks: expected a set of fields", "- title:");
    assert_refused(parse("tasks:\n- id: a"), "2: title: every task needs one", "Add");
    assert_refused(parse("tasks:\n- titel: a"), "2: unknown field \"titel\"", "\"title\"");
    assert_refused(parse("{\"tasks\": [],\n\"tasks\": []}"), "2: \"tasks\" is given twice", "");
}

#[test]
fn repeated_ids_are_refused() {
    assert_refused(graph("5 b '5'"), "4: id: \"5\" is a duplicate of the id on line 2", "own");
    assert_refused(graph("auth Auth"), "3: id: \"Auth\" is a duplicate", "macOS");
    assert_refused(parse("tasks:\n- title: A\n- title: a!"), "3: id: \"a\"", "from its title");
    let against_stored =
        graph("Auth").unwrap().check_graph(&[stored("auth", &[], false)]).map(drop);
    assert_refused(against_stored, "2: id: \"Auth\" differs only in letter case", "\"auth\"");
}

#[test]
fn cycles_name_their_members_up_to_a_bound() {
    assert_refused(graph("a b:b"), "3: dependencies: \"b\" depends on itself", "Remove");
    let cause = "3: dependencies: these tasks form a cycle: a -> b -> c -> a";
    assert_refused(graph("x:a a:b b:c c:a"), cause, "Remove");
    let ring: Vec<_> = (0..500).map(|n| format!("t{n}:t{}", (n + 1) % 500)).collect();
    let error = graph(&ring.join(" ")).unwrap_err();
    assert!(error.message.ends_with("t8 -> t9 -> (490 more) -> t0"), "{error}");
}

#[test]
fn a_dependency_must_be_in_the_file_or_stored() {
    let file = parse("tasks:\n- title: A\n  dependencies:\n  - db\n  - auht").unwrap();
    let known = [stored("db", &[], true), stored("auth", &[], false)];
    let cause = "5: dependencies: \"a\" depends on the unknown task \"auht\"";
    assert_refused(file.check_graph(&known), cause, "\"auth\"");
    graph("a:db,auth").unwrap().check_graph(&known).unwrap();
}

#[test]
fn only_a_started_task_keeps_its_stored_dependencies() {
    let turned = graph("a b:a").unwrap();
    let before = |started| [stored("a", &["b"], started), stored("b", &[], false)];
    turned.check_graph(&before(false)).unwrap();
    let cause = "3: dependencies: these tasks form a cycle: b -> a -> b";
    assert_refused(turned.check_graph(&before(true)), cause, "Remove");

    let closing = graph("b:a").unwrap();
    assert!(closing.check_graph(&before(false)).is_err());
    closing.check_graph(&[stored("a", &["b"], false), stored("b", &[], true)]).unwrap();
}

#[test]
fn flags_give_the_same_task_and_errors_name_the_flag() {
    let add = |title: &str, name, values: &[&str]| {
        let values = values.iter().map(|&value| value.to_owned()).collect();
        let fields = vec![("title", vec![title.to_owned()]), ("run", vec![]), (name, values)];
        TaskFile::from_fields(fields, &Config::default())
    };
    let file = add("T", "dependencies", &["a", "b"]).unwrap();
    assert_eq!(file.tasks, [task_with("dependencies: [a, b]").unwrap()]);
    assert_refused(file.check_graph(&[]), "--after: \"t\" depends on the unknown", "Add");
    assert_refused(add("T", "dependencies", &["t"]), "--after: \"t\" depends on itself", "");
    assert_refused(add("T", "max_retries", &["x"]), "--max-retries: \"x\" is not", "");
    assert_refused(add("T", "tags", &["a\0"]), "--tag: the text holds a NUL", "");
    assert_refused(add(" ", "id", &[]), "TITLE: every task needs one", "");
}

#[test]
fn a_long_chain_on_one_line_of_json_is_read_from_a_file() {
    let task = |n: u32| format!(r#"{{"id":{n},"title":"T","dependencies":[{}]}}"#, n + 1);
    let tasks: Vec<_> = (0..10_000).map(task).collect();
    let path = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&path, format!("{{\"tasks\":[{}]}}", tasks.join(","))).unwrap();
    let file = TaskFile::read_as(path.path(), &Reading::default(), &Config::default()).unwrap();
    assert_eq!(file.tasks.len(), 10_000);
    file.check_graph(&[stored("10000", &[], true)]).unwrap();
}

#[test]
fn a_pipeline_needs_an_agent_only_for_a_prompt_that_it_takes() {
    let steps =
        "steps: [{run: make}, {name: Plan, prompt: Think, skill: /ops:plan, optional: yes}]";
    let options = task_with(steps).unwrap().options;
    assert_eq!(
        serde_json::json!(options)["steps"],
        serde_json::json!([
            { "name": "step-1", "run": "make", "optional": false },
            { "name": "plan", "prompt": "Think", "optional": true, "skill": "ops:plan" },
        ])
    );
    assert!(options.needs_agent() && options.has_own_work());

    use sentra_shared::pipeline::Skippable::{Plan, Setup};
    let options = task_with(&format!("{steps}\n  skipPhases: [PLAN, setup]")).unwrap().options;
    assert!(!options.needs_agent() && options.skips(Setup) && !options.skips(Plan));
}

#[test]
fn steps_and_skills_that_make_no_sense_are_refused() {
    let many = format!("steps: [{}]", ["{run: a}"; 101].join(", "));
    for (fields, cause) in [
        ("steps: [make]", "3: steps: expected a set of fields"),
        ("steps: [{name: a}]", "3: steps: step 1 needs either prompt or run"),
        ("steps: [{run: a, prompt: b}]", "3: steps: step 1 needs either"),
        ("steps: [{run: a, model: b}]", "3: steps: step 1 runs a command"),
        ("steps: [{rnu: a}]", "3: unknown field \"rnu\""),
        ("steps: [{name: a, run: a}, {name: A, run: a}]", "3: steps: two steps are named"),
        ("steps: [{name: verify, run: a}]", "3: name: \"verify\" is the name of"),
        ("steps: [{run: a}]\n  run: b", "4: run: a task with steps"),
        (&many, "3: steps: there are more than 100"),
        ("skip_phases: Verify", "3: skip_phases: \"Verify\" is never skipped"),
        ("skip_phases: code", "3: skip_phases: \"code\" is no step"),
        ("skill: tidy up", "3: skill: \"tidy up\" is not the name of a skill"),
        ("agent: nobody", "3: agent: \"nobody\" is unknown"),
    ] {
        let error = task_with(fields).unwrap_err();
        assert!(error.message.starts_with(&format!("t.yaml:{cause}")), "{fields}: {error}");
        assert!(error.hint.is_some() && error.exit_code() == 2);
    }
}

#[test]
fn only_the_command_line_takes_a_time_that_counts_from_now() {
    let fields = vec![("title", vec!["T".to_owned()]), ("deadline", vec!["2h".to_owned()])];
    let span = Duration::from_hours(2);
    let earliest = chrono::Utc::now() + span;
    let file = TaskFile::from_fields(fields, &Config::default()).unwrap();
    assert!(
        (earliest..=chrono::Utc::now() + span).contains(&file.tasks[0].options.deadline.unwrap())
    );
    assert_refused(task_with("deadline: 2h"), "3: deadline: \"2h\" is a span", "2026-03-14");
    assert_refused(
        task_with("deadline: 17:00"),
        "3: deadline: \"17:00\" is a time with no date",
        "2026-03-14",
    );
    let with = |text: &str| {
        let fields = vec![("title", vec!["T".to_owned()]), ("deadline", vec![text.to_owned()])];
        TaskFile::from_fields(fields, &Config::default())
    };
    assert!(with("tomorrow").unwrap().tasks[0].options.deadline.unwrap() > earliest);
    assert!(with("next week").unwrap_err().hint.unwrap().contains("17:00, today, tomorrow"));
    assert_refused(
        task_with("deadline: 3/4/2026"),
        "3: deadline: \"3/4/2026\" is ambiguous",
        "year first",
    );
}

#[test]
fn the_schema_has_the_fields_and_choices_that_the_reader_knows() {
    use std::collections::BTreeSet;

    let schema: serde_json::Value =
        serde_json::from_str(include_str!("../../../../../schema/tasks.schema.json")).unwrap();
    // The reader lists what it knows when it meets something that is near none of it.
    let known = |field: &str| -> BTreeSet<String> {
        let hint = task_with(field).unwrap_err().hint.unwrap();
        let list = hint.strip_prefix("Use one of: ").unwrap().split('.').next().unwrap();
        list.split(", ").map(str::to_owned).collect()
    };
    let names =
        |of: &serde_json::Value| of["properties"].as_object().unwrap().keys().cloned().collect();
    let task = &schema["$defs"]["task"];
    assert_eq!(known("zzzzzz: 1"), names(task));
    assert_eq!(known("on_failure: {zzzzzz: 1}"), names(&schema["$defs"]["reaction"]["anyOf"][1]));
    assert_eq!(known("steps: [{zzzzzz: 1}]"), names(&schema["$defs"]["step"]));
    for field in ["priority", "status"] {
        let listed = serde_json::from_value(task["properties"][field]["enum"].clone()).unwrap();
        assert_eq!(known(&format!("{field}: zzzzzz")), listed);
    }
    parse(r#"{"$schema": "tasks.schema.json", "tasks": []}"#).unwrap();
}

#[test]
fn exponents_are_read_and_a_no_break_space_is_named() {
    let written_out = task_with("budget_usd: 2.5\n  max_retries: 10").unwrap();
    assert_eq!(task_with("budget_usd: 2.5E+00\n  max_retries: 1e1").unwrap(), written_out);
    for number in ["1e99", "1e-4294967295", "0.1e-4294967295", "1e"] {
        assert_refused(task_with(&format!("budget_usd: {number}")), "3: budget_usd: ", "amount");
    }
    assert_refused(task_with("id:\u{a0}a\n  type: bug"), "", "Line 3 has a no-break space");
}

#[test]
fn two_locks_are_not_taken_for_one_and_empty_json_is_named() {
    assert_refused(
        task_with("locks: db, cache"),
        "3: locks: \"db, cache\" is one name",
        "[db, cache]",
    );
    let empty = TaskFile::from_text("\n", Source::File("a.json".into()), &Config::default());
    assert_eq!(empty.unwrap_err().message, "a.json:1: it is empty");
}
