//! Fifteen worktrees of a large repository: new ones, and then the next fifteen.

use std::time::UNIX_EPOCH;

use serde_json::json;

use crate::Figure;
use crate::graphs::SLOTS;
use crate::measuring::{moments, seconds};
use crate::world::{SENTRA, World};

const FILES: usize = 50_000;

pub fn measure() -> Vec<Figure> {
    let world = World::new();
    (0..FILES).for_each(|n| {
        world.write(format!("part{}/file{n}", n / 100), &format!("This is file {n}.\n"))
    });
    let sh = |script: &str| seconds(&mut world.command("sh", &["-ec", script]));
    sh("git add -A; git -c gc.auto=0 commit -qm Files; git gc -q; sync");
    let plain = sh(&format!("for n in $(seq {SLOTS}); do git worktree add -q ../plain$n; done"));
    sh("sync");

    // No task ends before all of its wave have begun, so the second wave starts all at once too.
    let task = |n: usize| {
        let wave = n / SLOTS;
        let meet = format!(
            "date +%s.%N >> $OUT/wave{wave}; while [ $(wc -l < $OUT/wave{wave}) -lt {SLOTS} ]; do sleep 0.5; done"
        );
        json!({ "id": format!("t{n}"), "run": format!("test -e part499/file49999; {meet}; echo {n} >> part0/file0") })
    };
    world.import((0..2 * SLOTS).map(task).collect());
    let began = UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    seconds(&mut world.command(SENTRA, &["run"]));
    let [first, second] = ["wave0", "wave1"].map(|wave| moments(&world.lines(wave))[SLOTS - 1]);
    let figure = |what: &str, took: f64| Figure {
        line: format!(
            "{SLOTS} worktrees of {FILES} files, {what}: {took:.1} s, against {plain:.1} s in a row; {:.1} times faster (at least 1)",
            plain / took
        ),
        holds: took <= plain,
    };
    vec![figure("new", first - began), figure("after others", second - first)]
}
