//! Tests with real git, and with stand-ins for a git that fails.

mod answers;
mod library;

use std::path::{Path, PathBuf};
use std::process::Command;

use sentra_shared::id::ObjectId;
use tempfile::TempDir;

use crate::{FALLBACK_IDENTITY, Repository};

/// `main` has `a`, `b` and `c`. `side` has `a` and `d`. Each is a tag, and adds a file of its name.
const HISTORY: &str = "add() { echo $1 >$1 && git add $1 && git commit -qm $1 && git tag $1; }
    add a; git switch -qc side; add d; git switch -q main; add b; add c";

struct Fixture {
    root: TempDir,
}

impl Fixture {
    fn new() -> Self {
        Self::made_with("").unwrap()
    }

    /// `None` if this git lacks the options.
    fn made_with(options: &str) -> Option<Self> {
        let fixture = Self { root: tempfile::tempdir().unwrap() };
        std::fs::create_dir(fixture.folder()).unwrap();
        fixture.try_sh(&format!("git init -qb main {options}")).ok()?;
        fixture.sh(HISTORY);
        Some(fixture)
    }

    fn folder(&self) -> PathBuf {
        self.root.path().join("repo")
    }

    fn try_sh(&self, script: &str) -> Result<String, String> {
        let mut sh = Command::new("sh");
        sh.args(["-ec", script]).current_dir(self.folder()).env_clear().envs(FALLBACK_IDENTITY);
        sh.env("PATH", std::env::var_os("PATH").unwrap()).env("GIT_CONFIG_NOSYSTEM", "1");
        let output = sh.output().unwrap();
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
        if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
    }

    fn sh(&self, script: &str) -> String {
        self.try_sh(script).unwrap()
    }

    fn id(&self, name: &str) -> ObjectId {
        ObjectId(self.sh(&format!("git rev-parse {name}")))
    }

    fn file_of(&self, name: &str) -> String {
        let id = self.id(name).0;
        format!(".git/objects/{}/{}", &id[..2], &id[2..])
    }

    async fn open(&self) -> Repository {
        Repository::around(&self.folder()).await.unwrap()
    }

    /// The repository, with a git that does `fault` when its arguments hold `word`.
    async fn failing(&self, word: &str, fault: &str) -> Repository {
        let mut repository = self.open().await;
        let script = format!("case \"$*\" in *{word}*) {fault};; esac; exec git \"$@\"");
        // A file that this process had open for writing could be busy when it is run.
        let program = self.sh(&format!(
            "file=$(mktemp \"$PWD/../git.XXXXXX\"); chmod +x \"$file\"; echo \"$file\"
             printf '#!/bin/sh\\n%s\\n' '{script}' >\"$file\""
        ));
        repository.git.program = Path::new(&program).into();
        repository
    }
}

fn absent() -> ObjectId {
    ObjectId("1".repeat(40))
}
