//! The modules of `supervisor/src` depend on each other one way, in the order of `docs/architecture.md`.

use std::fs;
use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The names in the first column of the table under "Layers", highest first.
fn layers() -> Vec<String> {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let section = page.split("\n## ").find(|section| section.starts_with("Layers")).unwrap();
    let cells = section.lines().filter_map(|row| row.strip_prefix('|')?.split('|').next());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).map(str::to_owned).collect()
}

fn sources(place: &Path) -> Vec<PathBuf> {
    match fs::read_dir(place) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => {
            Vec::from_iter(place.extension().filter(|kind| *kind == "rs").map(|_| place.into()))
        }
    }
}

/// The top-level modules that `code` names, if it lies `depth` modules below the crate's root.
fn named_modules(code: &str, depth: usize) -> Vec<&str> {
    // Inline tests lie one module deeper than their file.
    let tests_begin = code.find("mod tests {").unwrap_or(code.len());
    let (own, tests) = code.split_at(tests_begin);
    let roots = [
        (code, "crate::".to_owned()),
        (own, "super::".repeat(depth)),
        (tests, "super::".repeat(depth + 1)),
    ];
    roots
        .iter()
        .flat_map(|(text, root)| text.split(root.as_str()).skip(1))
        .flat_map(first_names)
        .collect()
}

/// `a` of `a::b`, and `a` and `c` of `{a::{b, x}, c}`.
fn first_names(path: &str) -> Vec<&str> {
    let Some(group) = path.strip_prefix('{') else {
        let mut words = path.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_');
        return words.next().filter(|name| !name.is_empty()).into_iter().collect();
    };
    let (mut names, mut depth) = (first_names(group), 0);
    for (at, c) in group.char_indices() {
        match c {
            '{' => depth += 1,
            '}' if depth == 0 => break,
            '}' => depth -= 1,
            ',' if depth == 0 => names.extend(first_names(&group[at + 1..])),
            _ => {}
        }
    }
    names
}

#[test]
fn a_module_uses_only_those_below_it() {
    let (layers, top) = (layers(), Path::new(ROOT).join("supervisor/src"));
    let rank = |name: &str| layers.iter().position(|layer| layer == name);
    let (mut faults, mut found) = (Vec::new(), Vec::new());
    for file in sources(&top).iter().filter(|file| **file != top.join("lib.rs")) {
        let name = file.strip_prefix(&top).unwrap().to_str().unwrap();
        let path: Vec<_> =
            name.trim_end_matches(".rs").trim_end_matches("/mod").split('/').collect();
        let own =
            rank(path[0]).unwrap_or_else(|| panic!("docs/architecture.md lacks `{}`", path[0]));
        found.push(own);
        // A name that is no layer would be a re-export at the root, which could hide a cycle.
        for used in named_modules(&fs::read_to_string(file).unwrap(), path.len()) {
            if rank(used).is_none_or(|used| used < own) {
                faults.push(format!("{name} uses `{used}`, which is not below `{}`", path[0]));
            }
        }
    }
    let stale = layers.iter().enumerate().filter(|(at, _)| !found.contains(at));
    faults.extend(stale.map(|(_, name)| format!("`{name}` is listed twice, or is no module")));
    assert!(faults.is_empty(), "against docs/architecture.md:\n{}", faults.join("\n"));
}

#[test]
fn every_way_to_name_a_module_is_seen() {
    let code =
        "use crate::{a::{x, y}, b,\n}; use super::near; fn f() { crate::c::g(super::super::d::H) }
                mod tests { use super::super::near; use super::super::super::e; }";
    assert_eq!(named_modules(code, 2), ["a", "b", "c", "d", "e"]);
}
