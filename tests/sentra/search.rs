//! `logs --search`.

use serde_json::{Value, json};

use crate::world::World;

fn found(world: &World, arguments: &[&str]) -> Vec<Value> {
    let output = world.sentra(&[&["logs", "--json", "--search"], arguments].concat());
    output.json().as_array().cloned().unwrap()
}

#[test]
fn words_paths_phrases_and_beginnings_are_found_newest_first() {
    let world = World::new();
    world.import(json!([{ "id": "a" }, { "id": "b" }]));
    // Ids far apart lie in different blocks of the index.
    world.sql(
        "INSERT INTO execution_logs (id, project_id, task_id, level, message) OVERRIDING SYSTEM VALUE VALUES
             (1, 'shop', 'shop/a', 'error', 'connect ECONNREFUSED 127.0.0.1:5432'),
             (2, 'shop', 'shop/a', 'info', 'Edit /work/src/auth.rs:12'),
             (4095, 'shop', 'shop/b', 'info', 'Read tests/auth.rs, then src/main.rs'),
             (4096, 'shop', 'shop/b', 'error', E'Error: Module not\\nfound: ‘left-pad’'),
             (4097, 'shop', NULL, 'warn', 'found it: not a module. Échec'),
             (9000, 'other', 'other/a', 'error', 'ECONNREFUSED'),
             (9001, 'shop', 'shop/b', 'info', repeat('x', 50) || 'end'),
             (9002, 'shop', 'shop/b', 'info', repeat('y', 3000000)),
             (9003, 'shop', 'shop/b', 'info', ''),
             (9000000000000000000, 'shop', 'shop/b', 'info',
              (SELECT string_agg(chr(n), ' ') FROM generate_series(131072, 330000) n)),
             (9000000000000000001, 'shop', 'shop/b', 'info', 'oauth.rs')",
    );
    let (long, other_long) = ("x".repeat(50) + "e", "x".repeat(50) + "z");
    for (arguments, wanted) in [
        (&["econnrefused"][..], &[1][..]),
        (&["ECONN 127.0.0.1"], &[1]),
        (&["auth.rs"], &[4095, 2]),
        (&["src/auth.rs"], &[2]),
        (&["module not found"], &[4097, 4096]),
        (&["\"module not found\""], &[4096]),
        (&["\"modul\""], &[]),
        (&["left-pad"], &[4096]),
        (&["échec"], &[4097]),
        (&[&long], &[9001]),
        (&[&other_long], &[]),
        (&["auth", "a"], &[2]),
        (&["found", "--level", "error"], &[4096]),
        (&["auth", "--limit", "1"], &[4095]),
        (&["auth", "--before", "4095"], &[2]),
        (&["-- '); & | ! \\ :* ( [a \" ß \u{130}"], &[]),
        (&["()"], &[]),
    ] {
        let ids: Vec<_> = found(&world, arguments).iter().map(|line| line["id"].clone()).collect();
        assert_eq!(ids, wanted, "{arguments:?}");
    }
    assert_eq!(found(&world, &["échec"])[0]["key"], Value::Null);
    let page = world.sentra(&["logs", "--search", "auth", "--limit", "1"]);
    page.says(" b info: Read tests/auth.rs").says("--before 4095");
    world.sentra_exits(2, &["logs", "--search", &"a".repeat(501)]).says("500 characters");
    world.sentra_exits(2, &["logs"]).says("KEY");
    let two = world.sentra_exits(2, &["logs", "--search", "module", "not"]);
    two.says("no task \"not\"").says("`sentra logs --search 'module not'`");
    let three = world.sentra_exits(2, &["logs", "--search", "found", "a", "module"]);
    three.says("`sentra logs --search 'found a module'`");
}
