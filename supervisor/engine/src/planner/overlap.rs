//! Tasks that would edit the same file are put in order, whatever the planner said.
//!
//! A lock would not do. It keeps two tasks apart in time, but their branches would still start from
//! the same commit, and conflict when they are merged. A dependent starts from the other's work.

use std::collections::{BTreeMap, HashMap};

use sentra_shared::graph::dependencies_first;
use serde::Serialize;

use super::outline::Task;
use super::pattern::{extent, may_meet, spellings};

/// A dependency that was added.
#[derive(Debug, Serialize)]
pub struct Ordered {
    pub task: String,
    pub after: String,
    pub file: String,
}

/// The path from the top of the checkout, with no needless parts.
pub fn tidy_path(path: &str, checkout: &str) -> String {
    let path = path.replace('\\', "/");
    let inside =
        path.strip_prefix(checkout).filter(|rest| rest.is_empty() || rest.starts_with('/'));
    let root = if inside.is_none() && path.starts_with('/') { "/" } else { "" };
    let parts = inside.unwrap_or(&path).split('/').filter(|part| !matches!(*part, "" | "."));
    Some(root.to_owned() + &parts.collect::<Vec<_>>().join("/"))
        .filter(|path| !path.is_empty())
        .unwrap_or(".".to_owned())
}

/// The same valid tasks, with the dependencies that their files call for.
pub fn order(tasks: &[Task]) -> (Vec<Task>, Vec<Ordered>) {
    let places: HashMap<_, _> = tasks.iter().map(|task| &task.id).zip(0..).collect();
    let find =
        |task: &Task| task.dependencies.iter().filter_map(|id| places.get(id).copied()).collect();
    let needs: Vec<Vec<usize>> = tasks.iter().map(find).collect();
    // Of two that share a file, the one that could start sooner goes first. So no cycle can form.
    let (mut sequence, mut depths) =
        (dependencies_first(&needs).unwrap_or_default(), vec![0; tasks.len()]);
    for &at in &sequence {
        depths[at] = needs[at].iter().map(|&needed| depths[needed] + 1).max().unwrap_or(0);
    }
    sequence.sort_by_key(|&at| (depths[at], at));

    let (mut ordered, mut added) = (tasks.to_vec(), Vec::new());
    let mut comes_after = vec![vec![false; tasks.len()]; tasks.len()];
    // By extent and path. A path's earlier editors all come before its last one, so only that is kept.
    let mut last_editors = BTreeMap::<String, BTreeMap<String, usize>>::new();
    for (step, &at) in sequence.iter().enumerate() {
        let follow = |comes_after: &mut [Vec<bool>], earlier: usize| {
            let inherited = comes_after[earlier].clone();
            comes_after[at].iter_mut().zip(inherited).for_each(|(own, theirs)| *own |= theirs);
            comes_after[at][earlier] = true;
        };
        needs[at].iter().for_each(|&needed| follow(&mut comes_after, needed));
        let mut rivals = BTreeMap::new();
        let paths = || {
            tasks[at]
                .files
                .iter()
                .flat_map(|file| spellings(file).into_iter().map(move |path| (file, path)))
        };
        for (file, path) in paths() {
            let extent = extent(&path);
            let folders = [0].into_iter().chain(extent.match_indices('/').map(|(end, _)| end + 1));
            let above = folders.filter_map(|end| last_editors.get(&extent[..end]));
            let below = last_editors
                .range(extent.clone()..)
                .take_while(|(path, _)| path.starts_with(&extent));
            let near = above.chain(below.map(|(_, editors)| editors)).flatten();
            rivals.extend(
                near.filter(|(other, _)| may_meet(&path, other)).map(|(_, &step)| (step, file)),
            );
        }
        for (earlier, file) in rivals.into_iter().rev().map(|(step, file)| (sequence[step], file)) {
            if !comes_after[at][earlier] {
                follow(&mut comes_after, earlier);
                let (task, after) = (tasks[at].id.clone(), tasks[earlier].id.clone());
                ordered[at].dependencies.push(after.clone());
                added.push(Ordered { task, after, file: file.clone() });
            }
        }
        for (_, path) in paths() {
            last_editors.entry(extent(&path)).or_default().insert(path, step);
        }
    }
    (ordered, added)
}
