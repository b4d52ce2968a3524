//! `schema/schema.sql` is what the migrations make.
//!
//! Tables are read from the catalogs. Views and functions are quoted from the migration that last
//! defines them, since Postgres drops their comments and each of its versions prints them differently.

use std::collections::BTreeMap;
use std::fs;

use crate::world::World;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const HEADING: &str = "\
-- The schema after all migrations: types, tables, views and functions, each in the order of their names.
-- It is for reading, and is not run. To change it, add a migration and run `scripts/write-schema`.";
const NAMES: &str = "
    SELECT 'VIEW ' || viewname FROM pg_views WHERE schemaname = 'public'
    UNION ALL
    SELECT 'FUNCTION ' || proname FROM pg_proc WHERE pronamespace = 'public'::regnamespace";

/// Each statement, with the comment above it. One ends with a line that ends in `;`, outside `$$`.
fn statements(script: &str) -> Vec<(String, String)> {
    let (mut found, mut comment, mut code) = (Vec::new(), String::new(), String::new());
    for line in script.split_inclusive('\n') {
        let is_comment = line.trim_start().starts_with("--");
        if code.is_empty() && is_comment {
            comment += line;
        } else if code.is_empty() && line.trim().is_empty() {
            comment.clear();
        } else {
            code += line;
            if !is_comment
                && line.trim_end().ends_with(';')
                && code.matches("$$").count().is_multiple_of(2)
            {
                found.push((std::mem::take(&mut comment), std::mem::take(&mut code)));
            }
        }
    }
    assert_eq!(code, "", "a statement does not end");
    found
}

/// The last definition of each view and function, under a name such as `VIEW figures`.
fn definitions() -> BTreeMap<String, String> {
    let files = fs::read_dir(format!("{ROOT}/migrations")).unwrap();
    let mut files: Vec<_> = files.map(|file| file.unwrap().path()).collect();
    files.sort();
    let mut last = BTreeMap::new();
    for (comment, code) in
        files.iter().flat_map(|file| statements(&fs::read_to_string(file).unwrap()))
    {
        let code = code.replacen("CREATE OR REPLACE ", "CREATE ", 1);
        if let [verb, kind @ ("VIEW" | "FUNCTION"), name, ..] =
            code.split([' ', '(', '\n']).collect::<Vec<_>>()[..]
        {
            assert_ne!(verb, "ALTER", "define {name} anew, so that it can be quoted whole");
            last.insert(format!("{kind} {name}"), comment + code.trim_end());
        }
    }
    last
}

#[test]
fn the_committed_schema_is_what_the_migrations_make() {
    let (world, mut definitions) = (World::new(), definitions());
    let mut blocks = vec![HEADING.to_owned()];
    blocks.extend(world.column(include_str!("catalog.sql")));
    let mut names = world.column(NAMES);
    names.sort_by_key(|name| (name.starts_with("FUNCTION"), name.clone()));
    for name in names {
        blocks.push(
            definitions
                .remove(&name)
                .unwrap_or_else(|| panic!("{name} needs a definition and a name of its own")),
        );
    }
    let (schema, path) = (blocks.join("\n\n") + "\n", format!("{ROOT}/schema/schema.sql"));
    if std::env::var_os("SENTRA_WRITE_SCHEMA").is_some() {
        fs::write(&path, &schema).unwrap();
    }
    let committed = fs::read_to_string(path).unwrap();
    let difference = committed.lines().zip(schema.lines()).find(|(old, new)| old != new);
    assert!(
        committed == schema,
        "schema/schema.sql is stale, so run scripts/write-schema: {difference:#?}"
    );
}
