use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::*;
use crate::tasks::{StoredTask, TaskFile};

fn read_as(text: &str, how: &Reading) -> Result<TaskFile> {
    let mut file = TaskFile::parse(text, Source::File("f".into()), how, &Config::default())?;
    file.fit_to(&[]);
    file.check_graph(&[])?;
    Ok(file)
}

#[track_caller]
fn read(text: &str) -> TaskFile {
    read_as(text, &Reading::default()).unwrap()
}

#[track_caller]
fn refusal(text: &str) -> String {
    let error = read_as(text, &Reading::default()).unwrap_err();
    assert_eq!(error.exit_code(), 2);
    error.to_string()
}

fn example_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../examples/import").join(name)
}

fn example(name: &str) -> String {
    std::fs::read_to_string(example_path(name)).unwrap()
}

/// "b:a,c ^p =completed" is b, which depends on a and c, is part of p, and is completed.
fn outline(file: &TaskFile) -> Vec<String> {
    let line = |task: &sentra_shared::task::TaskSpec| {
        let needs: Vec<_> = task.dependencies.iter().map(|key| key.as_str()).collect();
        let parts = [
            Some(task.key.to_string()),
            (!needs.is_empty()).then(|| format!(":{}", needs.join(","))),
            task.options.parent.as_ref().map(|parent| format!(" ^{parent}")),
            task.status.map(|status| format!(" ={status}")),
        ];
        parts.into_iter().flatten().collect()
    };
    file.tasks.iter().map(line).collect()
}

fn lost(file: &TaskFile) -> Vec<String> {
    file.left_out()
        .iter()
        .map(|lost| format!("{} x{} {}", lost.what, lost.count, lost.first))
        .collect()
}

#[track_caller]
fn assert_fields(file: &TaskFile, at: usize, wanted: Value) {
    let task = json!(file.tasks[at]);
    for (name, value) in wanted.as_object().unwrap() {
        assert_eq!(task.get(name).unwrap_or(&task["options"][name]), value, "{name}");
    }
}

#[test]
fn task_master_has_tags_and_subtasks() {
    let file = read(&example("taskmaster.json"));
    assert_eq!(
        outline(&file),
        ["1 =completed", "2:1", "2.1 ^2", "2.2:2.1 ^2", "search-1 =on_hold"]
    );
    assert_fields(&file, 3, json!({ "priority": "high", "tags": ["master"], "verify": null }));
    assert!(file.tasks[3].description.ends_with("## Test strategy\n\nAn expired token gets 401."));
    assert!(lost(&file).contains(&"complexity x1 f:14".to_owned()));
}

#[test]
fn an_id_is_the_same_as_a_number_and_as_text() {
    let file = read(
        r#"{"tasks": [{"id": 5, "title": "A", "status": "cancelled"},
            {"id": "6", "title": "B", "dependencies": ["5"], "subtasks": [
                {"id": 1, "title": "C", "dependencies": [5, 6]},
                {"id": "2", "title": "D", "dependencies": ["1"], "status": "cancelled"},
                {"id": 10, "title": "E", "dependencies": [2, "6.1"]}]},
            {"id": 7, "title": "F", "dependencies": [6.10]}]}"#,
    );
    let wanted =
        ["5 =cancelled", "6:5", "6.1:5 ^6", "6.2:6.1 ^6 =skipped", "6.10:6.2,6.1 ^6", "7:6.10"];
    assert_eq!(outline(&file), wanted);
    assert_eq!(lost(&file), ["a subtask's dependency on its parent x1 f:3"]);
}

#[test]
fn other_records_among_beads_are_skipped_and_counted() {
    let more = r#"{"_type": "memory"}
        {"id": "gone", "title": "G", "status": "tombstone"}
        {"id": "b", "title": "B", "status": "deferred", "defer_until": "2030-01-01T00:00:00Z",
         "dependencies": [{"depends_on_id": "shop-a1", "type": "related"}]}"#;
    let file = read(&(example("beads.jsonl") + more));
    let wanted = ["shop-a1", "shop-a1.1 ^shop-a1 =completed", "shop-a1.2:shop-a1.1 ^shop-a1", "b"];
    assert_eq!(outline(&file), wanted);
    assert_fields(
        &file,
        2,
        json!({ "kind": "bug", "priority": "critical", "estimated_duration": 1800.0 }),
    );
    assert_fields(&file, 3, json!({ "scheduled_for": "2030-01-01T00:00:00Z" }));
    let wanted = [
        "a deleted issue x1 f:6",
        "a record of type \"memory\" x2 f:3",
        "a link of type \"related\" x1 f:8",
    ];
    assert_eq!(lost(&file), wanted);
    assert!(refusal(&(example("beads.jsonl") + "{\"id\": }\n")).starts_with("f:5: invalid JSON"));
}

#[test]
fn spec_kit_tasks_follow_each_other_unless_marked_parallel() {
    let file = read(&example("spec-kit.md"));
    assert_eq!(outline(&file), ["T001 =completed", "T002:T001", "T003:T001", "T004:T002,T003"]);
    assert_fields(
        &file,
        3,
        json!({ "title": "Add the album service in src/service.py", "tags": ["US1"] }),
    );
    let odd = "- [ ] T001 A\n- [x] T002 B\n- [ ] T003 C (depends on T004)\n- [ ] T004 [P] D\n# Next\n- [ ] T005 [P] E";
    let wanted =
        ["T001", "T002:T001 =completed", "T003:T004,T001,T002", "T004:T001,T002", "T005:T004"];
    assert_eq!(outline(&read(odd)), wanted);
}

#[test]
fn a_checklist_nests_and_leaves_code_and_comments_alone() {
    let file = read(&example("checklist.md"));
    assert_fields(
        &file,
        1,
        json!({ "description": "Keep product names in English.", "tags": ["release"] }),
    );
    assert_eq!(
        outline(&file)[3..],
        ["translate-the-site-german ^translate-the-site", "announce-it:translate-the-site"]
    );
    let text = "Tasks:\n1. [ ] A\n\t* [X] B\n```\n- [ ] code\n```\n<!--\n- [ ] hidden\n-->\n- [x](url)\n+ [-] A\n- [ ] C (depends on luck)";
    assert_eq!(outline(&read(text)), ["a =on_hold", "a-b ^a =completed", "a.2 =skipped", "c"]);
    assert_eq!(read(text).tasks[3].title, "C (depends on luck)");
}

#[test]
fn jira_and_linear_columns_are_known() {
    let jira = read(&example("jira.csv"));
    assert_eq!(
        outline(&jira),
        ["SHOP-1", "SHOP-2 ^SHOP-1", "SHOP-3:SHOP-2 ^SHOP-1", "SHOP-4 =skipped"]
    );
    assert_fields(
        &jira,
        1,
        json!({ "priority": "critical", "tags": ["api", "money"], "estimated_duration": 7200.0 }),
    );
    let due = jira.tasks[1].options.deadline.unwrap().with_timezone(&chrono::Local);
    assert_eq!(due.naive_local().to_string(), "2030-03-14 23:59:59");
    assert_eq!(lost(&jira), ["Sprint x4 f:2"]);

    let linear = read(&example("linear.csv"));
    assert_eq!(outline(&linear), ["ENG-1 =completed", "ENG-2:ENG-1"]);
    let description = "- [ ] at start\n- [ ] after a deploy";
    assert_fields(
        &linear,
        1,
        json!({ "description": description, "deadline": "2030-03-14T16:00:00Z", "estimated_duration": null }),
    );
}

#[test]
fn scheduler_and_orchestrator_files_keep_their_times_and_queues() {
    let wanted = json!({
        "kind": "maintenance", "machine": "builder", "scheduled_for": "2030-03-14T02:00:00Z", "timeout": 2400.0,
        "max_retries": 2, "tags": ["risk:low"], "on_failure": [{ "escalate": ["on-call"] }], "model": null,
    });
    assert_fields(&read(&example("scheduler.json")), 0, wanted);
    let file = read(&example("orchestrator.json"));
    assert_eq!(outline(&file), ["TASK-41", "TASK-42:TASK-41"]);
    assert_fields(
        &file,
        0,
        json!({ "kind": "investigation", "priority": "high", "queue": "high_priority", "estimated_duration": 5400.0 }),
    );
    let alone = read(
        r#"{"task": {"id": "a", "definition": {"title": "A"}, "dependencies": {"blocks": ["b"]}}}"#,
    );
    assert_eq!(lost(&alone), ["a link to \"b\", which is not here x1 f:1"]);
}

#[test]
fn every_example_reads_the_same_however_it_was_saved() {
    let saved = tempfile::NamedTempFile::new().unwrap();
    for entry in example_path("").read_dir().unwrap() {
        let text = std::fs::read_to_string(entry.unwrap().path()).unwrap();
        let windows = text.replace('\n', "\r\n");
        for bytes in [
            format!("\u{feff}{windows}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            encoding_rs::WINDOWS_1252.encode(&windows).0.into_owned(),
            format!("\u{feff}\n```text\n{text}```\n").into_bytes(),
        ] {
            std::fs::write(&saved, bytes).unwrap();
            assert_eq!(
                TaskFile::read_as(saved.path(), &Reading::default(), &Config::default())
                    .unwrap()
                    .tasks,
                read(&text).tasks
            );
        }
    }
}

#[test]
fn a_sheet_reads_the_same_however_it_is_laid_out() {
    let wanted = read("ID,Title,Status,Depends on\n007,\"A, \"\"b\"\"\",Done,\n1.10,C,To Do,007\n");
    assert_eq!(outline(&wanted), ["007 =completed", "1.10:007"]);
    for text in [
        "sep=;\nSprint 4;;;\n\nid;TITLE;state;DEPENDS_ON;\n007;\"A, \"\"b\"\"\";DONE;\n;;;\n1.10;C;todo;007;\nTotal;2",
        "Blocked by\tSummary\tKey\tDone\n-\tA, \"b\"\t007\tTRUE\n007\tC\t1.10\tFALSE\n",
        "ID, Title, Status, Depends on\n007, \"A, \"\"b\"\"\" , done\n1.10, C, open, 007",
        "| ID | Task | Status | Depends on |\n|---|:--|---|---|\n| 007 | A, \"b\" | done | |\n| 1.10 | C | | 007 |",
    ] {
        assert_eq!(read(text).tasks, wanted.tasks, "{text}");
    }
    let titled = read("Title,Depends on\nSet up,\n\"Save\" fails,set up\n");
    assert_eq!(outline(&titled), ["set-up", "save-fails:set-up"]);
}

#[test]
fn a_faulty_sheet_is_refused_at_its_line() {
    for (rows, wanted) in [
        ("a,\"Two\nlines\",\nb,\"Open,\nc,C,", "f:4: a quote opens here"),
        ("a,\"Open,\nb,\"B\",", "f:2: a quote opens here"),
        ("a,One, two,2030-01-01", "f:2: this row has more cells"),
        ("a,,", "f:2: title: every task needs one"),
        (
            "a,A,03/04/2030",
            "f:2: Due: \"03/04/2030\" is ambiguous: 2030-04-03 or 2030-03-04\nAdd --dates",
        ),
    ] {
        let refusal = refusal(&format!("ID,Title,Due\n{rows}"));
        assert!(refusal.starts_with(wanted), "{refusal}");
    }
    assert!(refusal("ID,Title,Depends on\na,A,z").contains("unknown task \"z\""));
    let how = Reading { dates: Some(DateOrder::DayFirst), prefix: Some("x-".into()), format: None };
    assert!(read_as("ID,Title,Due\na,A,3/14/2030", &how).is_err());
    let file = read_as("ID,Title,Due\na,A,03/04/2030 10:00Z", &how).unwrap();
    assert_fields(&file, 0, json!({ "key": "x-a", "deadline": "2030-04-03T10:00:00Z" }));
}

#[test]
fn unknown_values_are_reported_and_an_unknown_status_starts_nothing() {
    let file = read("Title,Status,Priority,Estimate\nA,In QA,2,5");
    assert_eq!(outline(&file), ["a =on_hold"]);
    let wanted = [
        "the estimated_duration \"5\" x1 f:2",
        "the priority \"2\" x1 f:2",
        "the status \"In QA\", which comes in as on_hold x1 f:2",
    ];
    assert_eq!(lost(&file), wanted);
}

#[test]
fn a_blocker_outside_an_export_holds_its_task_unless_it_is_stored() {
    let text = "Issue key,Summary,Parent,Inward issue link (Blocks)\nA-1,A,99,B-1";
    assert_eq!(outline(&read(text)), ["A-1 =on_hold"]);
    let source = Source::File("f".into());
    let mut file = TaskFile::parse(text, source, &Reading::default(), &Config::default()).unwrap();
    file.fit_to(&[StoredTask {
        key: "B-1".parse().unwrap(),
        dependencies: Vec::new(),
        started: true,
        parent: None,
        idempotency_key: None,
        heritage: None,
        has_own_work: true,
    }]);
    assert_eq!(outline(&file), ["A-1:B-1"]);
    assert_eq!(lost(&file), ["the parent \"99\", which is not here x1 f:2"]);
}

#[test]
fn no_other_format_sets_a_command() {
    let fields = r#""id": 1, "title": "A", "run": "x", "verify": "x", "onFailure": {"add": {"title": "B", "run": "x"}}"#;
    for (format, text) in [
        (FileFormat::Taskmaster, format!("{{\"tasks\": [{{{fields}}}]}}")),
        (FileFormat::Scheduler, format!("{{\"tasks\": [{{{fields}}}]}}")),
        (FileFormat::Beads, format!("{{{fields}}}")),
        (FileFormat::Orchestrator, format!("{{{fields}, \"definition\": {{\"title\": \"A\"}}}}")),
        (FileFormat::Csv, "title,run,verify,on_failure\nA,x,x,x".to_owned()),
    ] {
        let file = read_as(&text, &Reading { format: Some(format), ..Reading::default() }).unwrap();
        assert_eq!(file.tasks[0].options, Default::default(), "{format}");
        assert!(lost(&file).iter().any(|lost| lost.starts_with("verify ")), "{format}");
    }
}

#[test]
fn a_task_file_with_a_slip_is_not_taken_for_another_tools() {
    for (text, field) in [
        (r#"{"tasks": [{"id": 1, "title": "A", "details": "d"}]}"#, "details"),
        (
            r#"{"tasks": [{"id": "a", "title": "A", "status": "pending", "subtasks": []}]}"#,
            "subtasks",
        ),
        (
            r#"{"tasks": [{"id": 1, "title": "A", "status": "pending", "details": "d", "verify": "x"}]}"#,
            "details",
        ),
        (r#"{"tasks": [{"title": "A", "category": "bug"}]}"#, "category"),
        (r#"{"task": [{"title": "A"}]}"#, "task"),
        (r#"{"project": {"tasks": [{"title": "A"}]}}"#, "project"),
        ("taks:\n- title: A\n  description: |\n    - [ ] step\n    id, title, status", "taks"),
        ("tasks:\n- titel: A\n  notes: |\n    - [ ] step", "titel"),
        ("x-a: &a |\n  - [ ] step\ntasks:\n- titel: A", "titel"),
    ] {
        assert!(refusal(text).contains(&format!("unknown field \"{field}\"")), "{text}");
    }
}

fn named(text: &str) -> TaskFile {
    TaskFile::parse(text, Source::File("f".into()), &Reading::default(), &Config::default())
        .unwrap()
}

fn known(text: &str) -> crate::tasks::KnownTasks {
    let known = |spec: sentra_shared::task::TaskSpec| {
        let (status, said) = (sentra_shared::state::Status::Pending, Some(spec.clone()));
        (
            spec.key.clone(),
            crate::tasks::Known { spec, status, started: false, file: None, hold: None, said },
        )
    };
    read(text).tasks.into_iter().map(known).collect()
}

#[test]
fn another_backlog_is_told_from_a_few_new_titles() {
    let plan = known("- [ ] T001 A\n- [ ] T002 B\n- [ ] T003 C");
    assert!(named("- [ ] T001 a\n- [ ] T002 B\n- [ ] T003 New").check_same_tasks(&plan).is_ok());
    assert!(named("- [ ] T001 A\n- [ ] T002 X\n- [ ] T003 Y").check_same_tasks(&plan).is_err());
    let jira = known("Issue key,Summary\nA-1,Old");
    assert!(named("Issue key,Summary\nA-1,New").check_same_tasks(&jira).is_ok());
}

#[test]
fn a_family_that_would_surprise_is_held_and_reported() {
    let file = read(
        "Issue key,Summary,Issue Type,Status,Parent\na,A,Story,To Do,\nb,B,,Done,a\nc,C,,Done,\n\
         d,D,,To Do,c\ne,E,Epic,To Do,\nf,F,Epic,To Do,\ng,G,,To Do,f",
    );
    let wanted = [
        "a =on_hold",
        "b ^a =completed",
        "c =completed",
        "d ^c =on_hold",
        "e =on_hold",
        "f",
        "g ^f",
    ];
    assert_eq!(outline(&file), wanted);
    assert_eq!(lost(&file).len(), 3);
}

#[test]
fn a_heading_tells_repeated_titles_apart_and_a_stored_id_stays() {
    let (api, ui) = ("## API\n- [ ] Test\n", "## UI\n- [ ] Test\n- [ ] Ship (depends on Test)\n");
    let mut both = read(&format!("{api}{ui}"));
    assert_eq!(outline(&both), ["api-test", "ui-test", "ship:ui-test"]);
    let mut alone = read(ui);
    alone.keep_ids(&known(&format!("{api}{ui}")));
    assert_eq!(outline(&alone), ["ui-test", "ship:ui-test"]);
    both.keep_ids(&known(ui));
    assert_eq!(outline(&both), ["api-test", "test", "ship:test"]);
}

#[test]
fn a_note_names_ranges_titles_and_other_things() {
    let plan = "- [ ] T001 [P] A\n- [ ] T002 [P] B\n- [ ] T003 [P] C\n- [ ] T004 [P] D (depends on";
    for range in ["T001-T003", "t001 – t003", "T001 through T003"] {
        assert_eq!(outline(&read(&format!("{plan} {range})")))[3], "T004:T001,T002,T003");
    }
    let file = read(&format!("{plan} T002, T003 and the design review)"));
    assert_eq!(outline(&file)[3], "T004:T002,T003");
    assert!(lost(&file)[0].contains("the design review"));

    let list =
        "- [ ] Build\n- [ ] Cut and paste\n- [ ] Ship (depends on Build, cut and paste, luck)";
    assert_eq!(outline(&read(list))[2], "ship:build,cut-and-paste");
    let text = example("checklist.md");
    assert_eq!(outline(&read(&text.to_uppercase())), outline(&read(&text)));
}

#[test]
fn a_sheet_survives_pipes_words_for_dates_and_an_end_mark() {
    let text = example("linear.csv");
    assert_eq!(read(&text.replace(',', "|")).tasks, read(&text).tasks);
    assert_eq!(outline(&read("Task | Status\n--|--\nA | done\n\n- [ ] B")), ["b"]);

    let file = read("Title,Due,Start date\nA,TBD,\nB,,soon\nC,2030-02-30,");
    assert_eq!(outline(&file), ["a", "b =on_hold", "c"]);
    assert_eq!(lost(&file).len(), 3);

    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, b"ID,Title\r\na,Caf\xe9\r\n\x1a").unwrap();
    assert_eq!(
        outline(&TaskFile::read_as(saved.path(), &Reading::default(), &Config::default()).unwrap()),
        ["a"]
    );
}

#[test]
fn a_done_column_is_understood_or_holds_its_task() {
    let status = |cell: &str| {
        read(&format!("Title,Done\nA,{cell}\n")).tasks[0].status.map(|status| status.as_str())
    };
    for cell in ["TRUE", "[x]", "☑", "100%", "1.0", "2026-03-14", "Closed"] {
        assert_eq!(status(cell), Some("completed"), "{cell}");
    }
    for cell in ["", "FALSE", "[ ]", "☐", "25.00%", "0.0", "n/a", "To do"] {
        assert_eq!(status(cell), None, "{cell}");
    }
    let file = read("Title,Done\nA,WAHR\n");
    assert_eq!(outline(&file), ["a =on_hold"]);
    assert!(lost(&file)[0].contains("WAHR"));
    assert_eq!(outline(&read("- [✓] a\n- [✔️] b\n- [ ] c")), ["a =completed", "b =completed", "c"]);
}

#[test]
fn links_and_estimates_are_read_as_spreadsheets_write_them() {
    let file = read(
        "ID;Title;Depends on;Hours\n1;Set up;;1,5\n2;B;1.0;1,500\n2.0;C;#1 #2\n4;D;2.0, Set up (https://notes.example/1)",
    );
    assert_eq!(outline(&file), ["1", "2:1", "2.0:1,2", "4:2.0,1"]);
    let estimate = |at: usize| file.tasks[at].options.estimated_duration.map(|span| span.as_secs());
    assert_eq!([estimate(0), estimate(1)], [Some(5400), None]);
}
