//! A chart as a table: one line for each task, stage by stage, with subtasks below their parents.

use std::cmp::Reverse;

use sentra_shared::format;
use sentra_shared::text::{count, list, one_line};

use super::Chart;
use crate::terminal;

const DEEPEST_INDENT: usize = 20;
/// Of a longer critical path, only the two ends are spelled out.
const PATH_ENDS: usize = 20;
const WIDTH: usize = 100;

impl Chart {
    pub fn terminal(&self) -> String {
        let mut last_stage = 0;
        let row = |(at, depth): (usize, usize)| {
            let node = &self.nodes[at];
            let is_new_stage = std::mem::replace(&mut last_stage, node.stage) != node.stage;
            let after: Vec<_> = node.spec.dependencies.iter().map(ToString::to_string).collect();
            vec![
                if is_new_stage { node.stage.to_string() } else { String::new() },
                format!(
                    "{} {}{}",
                    if node.is_critical { '*' } else { ' ' },
                    "  ".repeat(depth.min(DEEPEST_INDENT)),
                    node.spec.key
                ),
                node.state(),
                match node.is_parent() {
                    true => count(node.subtasks.len(), "subtask"),
                    false => format::duration(node.duration),
                },
                one_line(&node.spec.title, 50),
                list(&after),
            ]
        };
        let header = ["STAGE", "  KEY", "STATE", "TAKES", "TITLE", "AFTER"];
        let table = terminal::headed(header, self.reading_order().into_iter().map(row));
        format!("{table}\n\n{}", self.summary())
    }

    /// Each task, with how many parents it has above it.
    fn reading_order(&self) -> Vec<(usize, usize)> {
        let latest_first = |mut places: Vec<usize>, depth: usize| {
            places.sort_by_key(|&at| Reverse((self.nodes[at].stage, at)));
            places.into_iter().map(move |at| (at, depth))
        };
        // Subtasks wait at the bottom of the stack too, in case SQL has made their parents a cycle.
        let (roots, subtasks) =
            (0..self.nodes.len()).partition(|&at| self.nodes[at].parent.is_none());
        let mut stack: Vec<_> = latest_first(subtasks, 0).chain(latest_first(roots, 0)).collect();
        let (mut order, mut is_listed) = (Vec::new(), vec![false; self.nodes.len()]);
        while let Some((at, depth)) = stack.pop() {
            if !std::mem::replace(&mut is_listed[at], true) {
                order.push((at, depth));
                stack.extend(latest_first(self.nodes[at].subtasks.clone(), depth + 1));
            }
        }
        order
    }

    fn summary(&self) -> String {
        let stages = self.nodes.iter().map(|node| node.stage).max().unwrap_or(0);
        let size = format!("{} in {}.", count(self.nodes.len(), "task"), count(stages, "stage"));
        if self.critical_path.is_empty() {
            return format!("{size} No work is left.");
        }
        let mut steps: Vec<_> =
            self.keys(&self.critical_path).iter().map(ToString::to_string).collect();
        let length = steps.len();
        if length > 2 * PATH_ENDS + 1 {
            let gap = format!("({} more)", length - 2 * PATH_ENDS);
            steps.splice(PATH_ENDS..length - PATH_ENDS, [gap]);
        }
        let mut lines: Vec<String> = Vec::new();
        for step in steps {
            match lines.last_mut() {
                Some(line) if line.len() + step.len() < WIDTH => *line += &format!(" -> {step}"),
                Some(_) => lines.push(format!("  -> {step}")),
                None => lines.push(format!("  {step}")),
            }
        }
        format!(
            "{size} The critical path (*) has {}, and takes about {}:\n{}",
            count(length, "task"),
            format::duration(self.critical_time()),
            lines.join("\n")
        )
    }
}
