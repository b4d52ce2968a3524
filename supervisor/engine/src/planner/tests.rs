use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use sentra_input::config::Config;
use sentra_input::document::Source;
use sentra_input::tasks::{StoredTask, TaskFile};

use super::*;

fn task(id: &str, fields: Value) -> Value {
    let mut task = json!({ "id": id, "title": "T", "estimated_duration": "5m", "verify": "true", "files": [id] });
    fields.as_object().unwrap().iter().for_each(|(name, value)| task[name] = value.clone());
    task
}

fn outline(answers: impl IntoIterator<Item = Value>) -> Outline {
    let mut outline = Outline::default();
    answers.into_iter().for_each(|answer| outline.take(Some(answer), "/repo"));
    outline
}

fn problems(outline: &Outline) -> String {
    let stored = [StoredTask {
        key: "Old".parse().unwrap(),
        dependencies: Vec::new(),
        started: false,
        parent: None,
        idempotency_key: None,
        heritage: None,
        has_own_work: false,
    }];
    let rules = Rules {
        config: &Config::default(),
        stored: &stored,
        kept_plans: &BTreeSet::from(["mine".to_owned()]),
    };
    match next_request(outline, &rules) {
        Some(Request::Correction(problems)) => problems.join("\n"),
        _ => String::new(),
    }
}

#[test]
fn every_faulty_task_is_named_at_once() {
    let cases = [
        ("../up", json!({ "files": ["f"] }), "is not a safe name"),
        ("", json!({ "files": ["f"] }), "it needs an id"),
        ("old", json!({}), "the project has a task or a plan file"),
        ("Mine", json!({}), "the project has a task or a plan file"),
        ("a", json!({ "verify": " " }), "it needs a verify command"),
        ("b", json!({ "estimated_duration": "soon" }), "is not a duration"),
        ("c", json!({ "estimated_duration": "41m", "type": "bug" }), "time limit of 40m"),
        ("d", json!({ "files": [" "] }), "it needs the files"),
        ("e", json!({ "files": ["/repository/f"] }), "not a path inside"),
        ("f", json!({ "files": ["a/../../f"] }), "not a path inside"),
        ("g", json!({ "dependencies": ["Old", "ghost"] }), "unknown task \"ghost\""),
        ("h", json!({ "type": "featur" }), "feature"),
    ];
    let tasks: Vec<_> = cases.iter().map(|(id, fields, _)| task(id, fields.clone())).collect();
    let found = problems(&outline([json!({ "tasks": tasks })]));
    assert_eq!(found.lines().count(), cases.len(), "{found}");
    for (line, (id, _, words)) in found.lines().zip(cases) {
        assert!(line.starts_with(&format!("task \"{id}\": ")) && line.contains(words), "{line}");
    }
}

#[test]
fn answers_add_up_and_amend() {
    let after = |id: &str, on: &str| task(id, json!({ "dependencies": [on] }));
    let first = json!({ "tasks": [after("a", "b"), after("c", "Old")], "more": true });
    let cyclic = [first.clone(), json!({ "tasks": [after("b", "a")] })];
    assert_eq!(problems(&outline([first.clone()])), "");
    assert!(problems(&outline(cyclic.clone())).contains("cycle: a -> b -> a"));

    let mend = json!({ "tasks": [after("b", "Old")], "remove": ["c"], "plans": [{ "id": "a", "plan": "P" }] });
    let mended = outline(cyclic.into_iter().chain([mend]));
    assert_eq!(
        (problems(&mended), mended.progress()),
        (String::new(), "2 tasks and 1 plan".into())
    );

    let too_many: Vec<_> = (0..500).map(|n| task(&format!("t{n}"), json!({}))).collect();
    for (answer, words) in [
        (json!({ "tasks": [after("a", "Old")], "more": true }), "two tasks have the id \"a\""),
        (json!({ "more": true }), "added no task"),
        (json!({ "tasks": [task("x", json!({ "run": "rm -r ." }))] }), "unknown field `run`"),
        (json!({ "plans": [{ "id": "z", "plan": "P" }], "more": true }), "no such task"),
        (json!({ "tasks": too_many, "more": true }), "at most 500 tasks"),
    ] {
        assert!(problems(&outline([first.clone(), answer])).contains(words), "{words}");
    }
}

#[test]
fn tasks_that_share_a_file_are_ordered_with_no_needless_dependency() {
    let editing = |id, files: &[&str], after: &[&str]| {
        task(id, json!({ "files": files, "dependencies": after }))
    };
    let tasks = json!([
        editing("late", &["src/a.rs"], &["first"]),
        editing("first", &["/repo/src/a.rs", "docs/x.md"], &[]),
        editing("second", &[".\\SRC//a.rs"], &[]),
        editing("folder", &["src/"], &["late"]),
        editing("pattern", &["docs/*.md"], &[]),
        editing("apart", &["src2/a.rs", "doc"], &[]),
    ]);
    let (_, added) = overlap::order(&outline([json!({ "tasks": tasks })]).tasks);
    let added: Vec<_> = added.iter().map(|each| (&*each.task, &*each.after)).collect();
    assert_eq!(added, [("second", "first"), ("pattern", "first"), ("late", "second")]);
}

#[test]
fn any_text_survives_the_task_file() {
    for text in [
        "null",
        "1.10",
        "a: b # c",
        "- [x]",
        "'\"\\n",
        "one\n\n  two",
        "é\u{2028}😀\u{feff}\u{ffff}.",
        "*a &b !c",
        "a -",
    ] {
        let fields = json!({ "verify": text, "description": text, "locks": ["a -", "b c"] });
        let yaml = files::yaml(&outline([json!({ "tasks": [task("1.10", fields)] })]).tasks);
        let read =
            TaskFile::from_text(&yaml, Source::Flags, &Config::default()).unwrap().tasks.remove(0);
        assert_eq!((read.key.as_str(), &*read.description), ("1.10", text));
        assert_eq!(read.options.verify.as_deref(), Some(text));
    }
}

#[test]
fn a_file_that_appears_meanwhile_is_kept_and_nothing_is_written() {
    let folder = tempfile::tempdir().unwrap();
    let (checkout, out) = (folder.path(), folder.path().join("out.json"));
    let tasks = outline([json!({ "tasks": [task("a", json!({}))] })]).tasks;
    let write = |to: &Destination| to.write(&tasks, &BTreeMap::new(), checkout, &Config::default());
    let careful = Destination::new(Some(out.clone()), false, checkout).unwrap();
    fs::write(&out, "mine").unwrap();
    assert!(write(&careful).is_err());
    assert_eq!(
        (checkout.read_dir().unwrap().count(), &*fs::read_to_string(&out).unwrap()),
        (1, "mine")
    );

    write(&Destination::new(Some(out.clone()), true, checkout).unwrap()).unwrap();
    assert_eq!(
        serde_json::from_slice::<Value>(&fs::read(&out).unwrap()).unwrap()["tasks"][0]["id"],
        "a"
    );
}

#[test]
fn a_pattern_meets_only_what_it_can_match() {
    for (one, other, meet) in [
        ("*.md", "src/a.rs", false),
        ("*.md", "README.MD", true),
        ("*.{md,txt}", "src", false),
        ("*.{md,txt}", "a.txt", true),
        ("**/*.md", "src/a.rs", false),
        ("**/*.md", "docs/a/b.md", true),
        ("**/*.md", "docs", true),
        ("src/*.rs", "src/*.py", false),
        ("src/a*", "src/*.py", true),
        ("src/**", "src/a/b.rs", true),
        (".", "a/b", true),
    ] {
        for files in [[one, other], [other, one]] {
            let tasks = [
                task("a", json!({ "files": [files[0]] })),
                task("b", json!({ "files": [files[1]] })),
            ];
            let (_, added) = overlap::order(&outline([json!({ "tasks": tasks })]).tasks);
            assert_eq!(!added.is_empty(), meet, "{files:?}");
        }
    }
}

#[test]
fn a_cycle_is_named_beside_other_faults() {
    let a = task("a", json!({ "dependencies": ["b"], "files": ["../f"] }));
    let found =
        problems(&outline([json!({ "tasks": [a, task("b", json!({ "dependencies": ["a"] }))] })]));
    assert!(found.contains("not a path inside") && found.contains("cycle: a -> b -> a"), "{found}");
}
