//! The files of a large worktree go to the next task, which must not be able to tell.

use serde_json::json;

use crate::world::World;

/// Notes which file `same` is, and then all that a task could see of its files.
const LOOK: &str = "stat -c '%i %z' same >> $OUT/inodes; find . -path ./.git -prune -o -printf '%p %y %m\\n' | sort > $OUT/$SENTRA_TASK_KEY; \
                    cat many/f1 many/f2 many/f3 | od -c >> $OUT/$SENTRA_TASK_KEY; git ls-files -v | grep -cv ^H >> $OUT/$SENTRA_TASK_KEY";

#[test]
fn a_worktree_that_is_used_again_is_like_a_new_one() {
    if !cfg!(target_os = "linux") {
        return;
    }
    let w = World::new();
    (0..1000).for_each(|n| w.write(format!("many/f{n}"), "one\n"));
    w.write("same", "");
    w.write(".gitignore", "target/\n");
    w.git(&["add", "."]);
    w.config("max_parallel = 1");
    let messes = [
        "echo two > many/f1; rm many/f2; touch new; mkdir -p target/deep empty; touch target/deep/x",
        "git update-index --skip-worktree many/f1; cp -p many/f1 $OUT/t; echo two > many/f1; touch -r $OUT/t many/f1",
        "chmod 444 many/f3",
        "git init -q many",
        "mkfifo many/pipe",
        "true",
    ];
    let task = |(n, mess)| json!({ "id": format!("t{n}"), "run": format!("{LOOK}; {mess}") });
    w.run(0, messes.iter().enumerate().map(task).collect());
    for later in ["t1", "t2", "t3", "t4", "t5"] {
        assert_eq!(w.lines(later), w.lines("t0"), "{later}");
    }
    let inodes = w.lines("inodes");
    assert!(inodes[0] == inodes[1] && inodes[1] == inodes[2], "{inodes:?}");
    assert_eq!(w.changed_by("t5"), [""; 0]);
    assert!(!w.repo.join(".sentra/worktrees/.spare").exists());

    let attributes = json!({ "id": "crlf", "run": "echo 'many/* text eol=crlf' > .gitattributes" });
    w.run(0, json!([attributes, { "id": "after", "dependencies": ["crlf"], "run": "wc -c < many/f9 > $OUT/size" }]));
    assert_eq!(w.lines("size"), ["5"]);
}
