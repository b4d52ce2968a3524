//! The task files, configs and SQL that the docs show, and the files in `examples/`.

use std::fs;
use std::path::{Path, PathBuf};

use sentra_supervisor::scripted::tool;
use serde_json::json;

use crate::world::World;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

struct Block {
    /// Its page and line.
    place: String,
    text: String,
}

fn files_in(folder: &str) -> Vec<PathBuf> {
    let (mut files, mut folders) = (Vec::new(), vec![Path::new(ROOT).join(folder)]);
    while let Some(folder) = folders.pop() {
        for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() { folders.push(path) } else { files.push(path) }
        }
    }
    files.sort();
    files
}

/// The fenced blocks in this language, over all pages. There is at least one.
fn blocks(language: &str) -> Vec<Block> {
    let pages = [vec![Path::new(ROOT).join("README.md")], files_in("docs"), files_in("examples")];
    let mut found = Vec::new();
    for page in pages.iter().flatten().filter(|file| file.extension().is_some_and(|e| e == "md")) {
        let text = fs::read_to_string(page).unwrap();
        let mut lines = text.lines().zip(1..);
        while let Some((fence, number)) = lines.find(|(line, _)| line.trim().starts_with("```")) {
            let indent = &fence[..fence.len() - fence.trim_start().len()];
            let inside = lines.by_ref().take_while(|(line, _)| line.trim() != "```");
            let text =
                inside.flat_map(|(line, _)| [line.strip_prefix(indent).unwrap_or(line), "\n"]);
            let block =
                Block { place: format!("{}:{number}", page.display()), text: text.collect() };
            found.extend((fence.trim().trim_start_matches('`') == language).then_some(block));
        }
    }
    assert!(!found.is_empty(), "the docs have no {language}");
    found
}

/// Runs `sentra`, and names the example if it is refused.
#[track_caller]
fn accepts(world: &World, place: &str, arguments: &[&str]) -> serde_json::Value {
    let running = world.start(arguments);
    let passed = running.wait().is_some_and(|status| status.success());
    assert!(passed, "{place} is refused\n{}", running.output());
    running.output().json()
}

/// Examples share keys, so each goes into a project of its own.
#[track_caller]
fn imports(world: &World, project: &str, place: &str, file: &Path) {
    world.write(".sentra/config.toml", &format!("project = \"{project}\""));
    let report = accepts(world, place, &["import", "--json", file.to_str().unwrap()]);
    assert!(!report["added"].as_array().unwrap().is_empty(), "{place} adds no task");
}

#[test]
fn every_example_is_accepted() {
    let world = World::new();

    let file = world.root.join("tasks.yaml");
    for (number, Block { place, mut text }) in blocks("yaml").into_iter().enumerate() {
        // A block of comments alone shows how a file begins.
        if text.lines().all(|line| line.starts_with('#')) {
            text += "tasks:\n  - title: One\n";
        }
        world.write(&file, &text);
        let project = if number == 0 { "shop".to_owned() } else { format!("block-{number}") };
        imports(&world, &project, &place, &file);
    }

    let goal = Path::new(ROOT).join("examples/planning/PRD.md");
    for (number, file) in files_in("examples").iter().enumerate() {
        if *file != goal && !file.ends_with("README.md") {
            imports(&world, &format!("file-{number}"), file.to_str().unwrap(), file);
        }
    }
    let task = json!({ "id": "a", "title": "Count", "estimated_duration": "10m",
        "verify": "test -f wordfreq", "files": ["wordfreq"], "dependencies": [] });
    let plan = json!({ "tasks": [task], "plans": [{ "id": "a", "plan": "Write it." }] });
    let first_line = world.read(&goal).lines().next().unwrap().to_owned();
    world.script(first_line, [tool("StructuredOutput", plan)]);
    world.sentra(&["plan", "--file", goal.to_str().unwrap(), "--out", "mine.yaml"]);
    assert!(world.read("mine.yaml").contains("title: Count"));

    for Block { place, text } in blocks("sql") {
        accepts(&world, &place, &["sql", "--json", &text]);
    }

    // `list` reads the whole config, and reaches none of the hosts that an example names.
    for Block { place, text } in blocks("toml") {
        world.write(".sentra/config.toml", &text);
        accepts(&world, &place, &["list", "--json"]);
    }
    world.write(".sentra/config.toml", "[agent]\nmodle = \"opus\"");
    world.sentra_exits(2, &["list", "--json"]).says("modle");
}
