//! Git's "no" is a value, and its failure an error.

use sentra_shared::error::{Kind, Result};
use sentra_shared::id::{ObjectId, TaskKey};

use super::{Fixture, absent};
use crate::{Repository, Side};

const KILLED: &str = "kill -9 $$";
const DISK_FULL: &str = "echo fatal: no space left >&2; exit 128";

async fn ask(question: &str, repository: &Repository, [a, d]: &[ObjectId; 2]) -> Result<bool> {
    let (git, key) = (&repository.git, "k".parse::<TaskKey>().unwrap());
    match question {
        "is_ancestor" => git.is_ancestor(a, d).await,
        "commit_of" => git.commit_of("main").await.map(|found| found.is_some()),
        "has_whole" => git.has_whole(d, a).await,
        "create_branch" => repository.create_branch("new", a).await,
        "kept_tree" => repository.kept_tree(&key, 1, Side::Before).await.map(|it| it.is_some()),
        "has_been_at" => repository.has_been_at("main", a).await,
        "is_saved_for" => repository.is_saved_for(&key, a).await,
        "remote_url" => repository.remote_url("origin").await.map(|url| url.is_some()),
        "uses_lfs" => repository.uses_lfs("HEAD").await,
        "checked_out" => repository.checked_out().await.map(|_| true),
        "fingerprint" => repository.checkout_for(&key).fingerprint().await.map(|_| true),
        _ => unreachable!(),
    }
}

#[tokio::test]
async fn a_git_that_fails_gives_no_answer() {
    // libgit2 cannot read this one, so each question goes to the program.
    let fixture = Fixture::made_with("--object-format=sha256").unwrap();
    fixture.sh("mkdir -p .git/sentra/checkout/k");
    let ids = [fixture.id("a"), fixture.id("d")];
    let cases = [
        ("is_ancestor", "merge-base", true),
        ("commit_of", "cat-file", true),
        ("has_whole", "rev-list", true),
        ("create_branch", "update-ref", true),
        ("kept_tree", "rev-parse", false),
        ("has_been_at", "rev-list", true),
        ("is_saved_for", "for-each-ref", false),
        ("remote_url", "get-url", false),
        ("uses_lfs", "grep", false),
        ("checked_out", "symbolic-ref", true),
        ("fingerprint", "--ignore-errors", true),
    ];
    for (question, word, answer) in cases {
        for (fault, said) in [(KILLED, "signal"), (DISK_FULL, "no space left")] {
            let asked = ask(question, &fixture.failing(word, fault).await, &ids).await;
            assert!(asked.is_err_and(|error| error.message.contains(said)), "{question}: {fault}");
        }
        assert_eq!(ask(question, &fixture.open().await, &ids).await.unwrap(), answer, "{question}");
    }
}

#[tokio::test]
async fn what_is_not_here_is_a_no() {
    let fixture = Fixture::new();
    let (repository, a) = (fixture.open().await, fixture.id("a"));
    for other in [absent(), fixture.id("a^{tree}")] {
        assert!(!repository.git.is_ancestor(&other, &a).await.unwrap());
        assert!(!repository.git.is_ancestor(&a, &other).await.unwrap());
        assert_eq!(repository.git.commit_of(other.as_str()).await.unwrap(), None);
    }
    assert!(!repository.git.has_whole(&absent(), &a).await.unwrap());
    assert!(!repository.has_been_at("gone", &a).await.unwrap());
    assert!(!repository.is_saved_for(&"k".parse().unwrap(), &absent()).await.unwrap());
    assert!(!repository.uses_lfs("gone").await.unwrap());
}

#[tokio::test]
async fn a_missing_object_is_a_no_and_a_corrupt_one_an_error() {
    for (lost, is_ancestor) in [("b", false), ("b^{tree}", true), ("b:b", true)] {
        let fixture = Fixture::new();
        let (git, [a, c]) = (fixture.open().await.git, ["a", "c"].map(|name| fixture.id(name)));
        fixture.sh(&format!("rm -f {}", fixture.file_of(lost)));
        assert!(!git.has_whole(&c, &a).await.unwrap(), "{lost}");
        assert_eq!(git.is_ancestor(&a, &c).await.unwrap(), is_ancestor, "{lost}");
    }
    let fixture = Fixture::new();
    let (git, [a, b, c]) = (fixture.open().await.git, ["a", "b", "c"].map(|name| fixture.id(name)));
    fixture.sh(&format!("rm -f {0}; echo junk >{0}", fixture.file_of("b")));
    assert!(git.has_whole(&c, &a).await.is_err());
    assert!(git.is_ancestor(&a, &c).await.is_err());
    assert!(git.commit_of(b.as_str()).await.is_err());
}

#[tokio::test]
async fn a_name_that_cannot_be_had_makes_no_branch() {
    let fixture = Fixture::new();
    fixture.sh("git branch up/down; git pack-refs --all; touch .git/refs/heads/held.lock");
    let (repository, a) = (fixture.open().await, fixture.id("a"));
    for name in ["side", "side/below", "up", "held", "a..b"] {
        assert!(!repository.create_branch(name, &a).await.unwrap(), "{name}");
    }
    assert!(repository.create_branch("up/other", &a).await.unwrap());
    assert!(repository.create_branch("new", &absent()).await.is_err());
}

#[tokio::test]
async fn a_fast_forward_is_refused_only_by_commits_or_files_in_its_way() {
    let fixture = Fixture::new();
    fixture.sh("git branch work a");
    let (repository, [b, c, d]) = (fixture.open().await, ["b", "c", "d"].map(|it| fixture.id(it)));
    let place = repository.worktrees().join("k");
    let worktree = repository.add_worktree(&place, "work").await.unwrap();
    worktree.check_out().await.unwrap();
    assert!(worktree.fast_forward(&b).await.unwrap());
    assert!(!worktree.fast_forward(&d).await.unwrap());
    let failing = fixture.failing("--ff-only", DISK_FULL).await.worktree(&place).unwrap();
    assert!(failing.fast_forward(&c).await.is_err());
    std::fs::write(place.join("c"), "in the way").unwrap();
    assert!(!worktree.fast_forward(&c).await.unwrap());
    assert_eq!(worktree.head().await.unwrap(), b);
}

#[tokio::test]
async fn a_push_is_judged_by_its_report_and_told_in_the_usual_words() {
    let fixture = Fixture::new();
    fixture.sh("git init -q --bare ../remote; git push -q ../remote a:refs/heads/x");
    let (repository, [a, b, c]) = (fixture.open().await, ["a", "b", "c"].map(|it| fixture.id(it)));
    fixture.sh("cd ../remote; mkdir -p hooks; cd hooks
        printf '#!/bin/sh\\necho Not today; exit 1\\n' >pre-receive; chmod +x pre-receive");
    let stale = repository.push_branch("../remote", "x", Some(&b), &c).await.unwrap_err();
    assert_eq!(stale.kind, Kind::Transient);

    let declined = repository.push_branch("../remote", "x", Some(&a), &c).await.unwrap_err();
    let usual = fixture.try_sh(&format!("git push -q ../remote {}:refs/heads/x", c.0)).unwrap_err();
    assert_eq!(declined.kind, Kind::Failed);
    assert_eq!(
        declined.message,
        format!("cannot push to ../remote: {}", crate::remote::cause(&usual))
    );
}
