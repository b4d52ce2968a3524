//! libgit2 says what the program would, or leaves the question to it.

use std::process::Command;

use super::Fixture;
use crate::Repository;

const FAILS: &str = "exit 99";

#[tokio::test]
async fn frequent_reads_start_no_program() {
    for packing in ["", "git gc -q; git commit-graph write --reachable"] {
        let fixture = Fixture::new();
        fixture.sh(&format!("git worktree add -q .sentra/worktrees/k side; {packing}"));
        let repository = fixture.failing("", FAILS).await;
        let (git, [a, b, c, d]) = (&repository.git, ["a", "b", "c", "d"].map(|it| fixture.id(it)));

        let found = git.commits(&["refs/heads/main", "refs/heads/gone", a.as_str()]).await;
        assert_eq!(found.unwrap(), [Some(c.clone()), None, Some(a.clone())]);
        assert_eq!(repository.checked_out().await.unwrap(), "refs/heads/main");
        for (older, newer, answer) in [(&a, &c, true), (&c, &a, false), (&d, &c, false)] {
            assert_eq!(git.is_ancestor(older, newer).await.unwrap(), answer);
        }
        let all = [&a, &d, &b, &c, &d].map(Clone::clone).to_vec();
        assert_eq!(repository.independent(all).await.unwrap(), [d.clone(), c]);

        let worktree = repository.worktree(&repository.worktrees().join("k")).unwrap();
        assert_eq!(worktree.head().await.unwrap(), d);
        assert!(worktree.is_on("side") && !worktree.is_on("main"));
        fixture.sh("git branch -f other b; git -C .sentra/worktrees/k switch -q other");
        assert_eq!(worktree.head().await.unwrap(), b);
    }
}

#[tokio::test]
async fn trees_differ_as_the_program_says() {
    let fixture = Fixture::new();
    fixture.sh("mkdir -p same x/deep; touch same/f x/deep/f x.y x0; git add .; git commit -qm e
        git rm -rq a x; mkdir a; touch a/f a.b x \"$(printf 'caf\\303\\251')\"; chmod +x b
        rm c; ln -s b c; echo more >x0; git add .
        git update-index --add --cacheinfo 160000,$(git rev-parse d),module; git commit -qm f");
    let key = "k".parse().unwrap();
    let library = fixture.failing("", FAILS).await.checkout_for(&key);
    let mut program = fixture.open().await.checkout_for(&key);
    program.git.dir = None;
    let [old, new] = ["HEAD~", "HEAD^{tree}"].map(|name| fixture.id(name));
    for (from, to) in [(&old, &new), (&new, &old)] {
        let expected = program.changes(from, to).await.unwrap();
        assert_eq!(expected.len(), 10);
        assert_eq!(library.changes(from, to).await.unwrap(), expected);
    }
}

/// The program alone is asked whether `older` is in `main`, and gives `answer`.
async fn assert_falls_back(fixture: &Fixture, older: &str, answer: bool, case: &str) {
    let (older, newer) = (fixture.id(older), fixture.id("main"));
    let ask = async |repository: Repository| repository.git.is_ancestor(&older, &newer).await;
    assert!(ask(fixture.failing("", FAILS).await).await.is_err(), "{case}");
    assert_eq!(ask(fixture.open().await).await.unwrap(), answer, "{case}");
}

#[tokio::test]
async fn a_format_that_libgit2_lacks_is_left_to_the_program() {
    for options in ["--object-format=sha256", "--ref-format=reftable"] {
        // Reftable needs git 2.45.
        let Some(fixture) = Fixture::made_with(options) else { continue };
        assert_falls_back(&fixture, "a", true, options).await;
        let repository = fixture.open().await;
        let side = repository.git.commit_of("refs/heads/side").await.unwrap();
        assert_eq!(side, Some(fixture.id("d")), "{options}");
        assert_eq!(repository.checked_out().await.unwrap(), "refs/heads/main", "{options}");
    }
}

#[tokio::test]
async fn an_altered_history_is_left_to_the_program() {
    let extension = "git config core.repositoryFormatVersion 1; git config extensions.noop-v1 true";
    let partial = "git config uploadpack.allowFilter true; mv .git ../full
        git clone -q --bare --filter=blob:none \"file://$PWD/../full\" .git; git config core.bare false";
    let cases = [
        ("git rev-parse b >.git/shallow", "a", false),
        ("mkdir -p .git/info; echo $(git rev-parse b d) >.git/info/grafts", "d", true),
        ("git replace --graft b d", "d", true),
        ("git replace --graft b d; git pack-refs --all", "d", true),
        (partial, "a", true),
        (extension, "a", true),
    ];
    for (script, older, answer) in cases {
        let fixture = Fixture::new();
        fixture.sh(script);
        assert_falls_back(&fixture, older, answer, script).await;
    }
}

#[tokio::test]
async fn a_replace_ref_counts_in_a_worktree_too() {
    let fixture = Fixture::new();
    fixture.sh("git worktree add -q .sentra/worktrees/k side; git replace --graft b d");
    let repository = fixture.open().await;
    let worktree = repository.worktree(&repository.worktrees().join("k")).unwrap();
    assert!(worktree.git.is_ancestor(&fixture.id("d"), &fixture.id("c")).await.unwrap());
}

#[tokio::test]
async fn a_variable_that_redirects_git_leaves_all_to_the_program() {
    const VARIABLE: &str = "GIT_REPLACE_REF_BASE";
    if std::env::var_os(VARIABLE).is_some() {
        let fixture = Fixture::new();
        fixture.sh(&format!("{VARIABLE}=refs/other/ git replace --graft b d"));
        return assert_falls_back(&fixture, "d", true, VARIABLE).await;
    }
    // A process cannot safely change its own environment, so this test starts itself again.
    let mut again = Command::new(std::env::current_exe().unwrap());
    let output =
        again.arg("a_variable_that_redirects").env(VARIABLE, "refs/other/").output().unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(said.contains("ok. 1 passed"), "{said}");
}
