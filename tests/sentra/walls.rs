//! What one crate alone may do, as `docs/architecture.md` says, where the compiler cannot hold it.

use std::fs;
use std::path::{Path, PathBuf};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const CRATES: [&str; 7] = ["os", "input", "git", "store", "agents", "engine", "."];

fn sources(place: &Path) -> Vec<PathBuf> {
    match fs::read_dir(place) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => vec![place.into()],
    }
}

/// The crates of `supervisor/` whose source, or list of dependencies, has this text.
fn crates_with(text: &str) -> Vec<&'static str> {
    let has_it = |name: &&str| {
        let folder = Path::new(ROOT).join("supervisor").join(name);
        let manifest = fs::read_to_string(folder.join("Cargo.toml")).unwrap();
        let code = |file: PathBuf| fs::read_to_string(file).unwrap();
        manifest.split("[dev-dependencies]").next().unwrap().contains(text)
            || sources(&folder.join("src")).into_iter().any(|file| code(file).contains(text))
    };
    CRATES.into_iter().filter(has_it).collect()
}

#[test]
fn one_crate_alone_has_each_power() {
    let powers = [
        ("allow(unsafe_code)", "os"),
        ("git2", "git"),
        ("Command::new(\"git\")", "git"),
        ("\nsqlx", "store"),
        ("--session-id", "agents"),
        ("\"message_delta\")", "agents"),
    ];
    for (mark, owner) in powers {
        assert_eq!(crates_with(mark), [owner], "{mark}");
    }
    assert_eq!(crates_with("deny(clippy::print_stdout, clippy::print_stderr)"), CRATES[..6]);
}

#[test]
fn the_engine_starts_programs_only_through_the_os_crate() {
    let bare = crates_with("Command::new(");
    assert!(!bare.iter().any(|name| ["store", "agents", "engine"].contains(name)), "{bare:?}");
}
