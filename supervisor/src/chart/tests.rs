use sentra_input::config::Config;
use sentra_input::document::Source;

use super::*;

fn nodes(yaml: &str) -> Vec<Node> {
    let file = TaskFile::from_text(yaml, Source::File("tasks".into()), &Config::default()).unwrap();
    file.tasks.into_iter().map(|spec| Node::of(Entry { spec, stored: None })).collect()
}

fn chart(yaml: &str) -> Chart {
    Chart::new(nodes(yaml), &Estimates::default())
}

const FAMILY: &str = "tasks:
  - {id: ship, title: Ship, dependencies: [api, old], estimated_duration: 5m}
  - {id: api, title: API}
  - {id: quick, title: Quick, parent: api, estimated_duration: 1m}
  - {id: slow, title: Slow, parent: api, dependencies: [quick], estimated_duration: 20m}
  - {id: old, title: Old, status: completed, estimated_duration: 9h}";

#[test]
fn the_critical_path_goes_through_a_parent_and_leaves_out_what_is_done() {
    let expected = "\
STAGE    KEY      STATE      TAKES       TITLE  AFTER
1        old      completed  9h00m       Old
2      * api      new        2 subtasks  API
1      *   quick  new        1m00s       Quick
2      *   slow   new        20m00s      Slow   quick
3      * ship     new        5m00s       Ship   api, old

5 tasks in 3 stages. The critical path (*) has 4 tasks, and takes about 26m00s:
  quick -> slow -> api -> ship";
    let chart = chart(FAMILY);
    assert_eq!(chart.terminal(), expected);
    for arrow in ["t2 -.->|part of| t1", "t3 ==>|part of| t1", "t1 ==> t0", "t4 --> t0"] {
        assert!(chart.mermaid().contains(arrow), "{arrow}");
    }
    assert!(chart.dot().contains(r#""quick" -> "api" [style=dashed, label="part of"];"#));
}

#[test]
fn a_title_stays_text_in_each_language() {
    let chart = chart(r#"tasks: [{id: end, title: "\"]; <b>&lt; `x` \\N \e]0; direction LR\\"}]"#);
    let mermaid =
        "#34;#93;#59; #60;b#62;#38;lt#59; #96;x#96; #92;N \u{fffd}#93;0#59; direction#32;LR#92;";
    assert!(chart.mermaid().contains(&format!("t0[\"end<br>{mermaid}<br>new, 45m00s\"]")));
    let dot = "\\\"]; <b>&amp;lt; `x` \\\\N \u{fffd}]0; direction LR\\\\";
    assert!(chart.dot().contains(&format!("label=\"end\\n{dot}\\nnew, 45m00s\"")));
    assert!(!chart.terminal().contains('\x1b'));
}

#[test]
fn a_file_is_shown_with_what_it_waits_for_as_far_as_finished_work() {
    let all = nodes(
        "tasks: [{title: a}, {title: b, status: skipped, dependencies: [a]}, {title: c, dependencies: [b]},
                 {title: d, dependencies: [c]}, {title: other}]",
    );
    let written = [all[3].spec.clone()];
    let shown: Vec<_> = around(all, &written).into_iter().map(|node| node.spec.title).collect();
    assert_eq!(shown, ["b", "c", "d"]);
}

#[test]
fn cycles_that_were_made_by_sql_are_still_drawn() {
    let mut all =
        nodes("tasks: [{title: a}, {title: b, dependencies: [a]}, {title: c, parent: b}]");
    all[1].spec.options.parent = Some(all[2].spec.key.clone());
    let rows = Chart::new(all, &Estimates::default()).terminal();
    assert_eq!(rows.lines().take_while(|line| !line.is_empty()).count(), 4);
}

#[test]
fn a_chain_100_000_deep_is_drawn() {
    let pattern = nodes("tasks: [{title: Step}]").remove(0).spec;
    let key = |n: usize| format!("t{n}").parse().unwrap();
    let node = |n| {
        let spec = TaskSpec { key: key(n), dependencies: vec![key(n + 1)], ..pattern.clone() };
        Node::of(Entry { spec, stored: None })
    };
    let chart = Chart::new((0..100_000).map(node).collect(), &Estimates::default());
    assert_eq!((chart.critical_path.len(), chart.nodes[0].stage), (100_000, 100_000));
    assert!(chart.terminal().contains("(99960 more)"));
    assert_eq!(chart.arrows().len(), 99_999);
}
