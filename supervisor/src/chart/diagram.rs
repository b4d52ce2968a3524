//! A chart in the languages of Mermaid and Graphviz. Arrows point from a task to what it frees.

use std::collections::HashSet;

use sentra_shared::format;
use sentra_shared::state::Status;
use sentra_shared::text::one_line;

use super::{Chart, Node};

const LONGEST_TITLE: usize = 80;

pub(super) struct Arrow {
    from: usize,
    to: usize,
    /// From a subtask to its parent.
    is_part: bool,
    is_critical: bool,
}

#[derive(Clone, Copy, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Tint {
    Finished,
    Running,
    Stuck,
    Waiting,
}

impl Tint {
    const ALL: [Self; 4] = [Self::Finished, Self::Running, Self::Stuck, Self::Waiting];

    fn of(node: &Node) -> Self {
        match node.status {
            _ if node.is_done() => Self::Finished,
            Some(Status::Running) => Self::Running,
            Some(Status::Failed | Status::Cancelled) => Self::Stuck,
            _ => Self::Waiting,
        }
    }

    fn colour(self) -> &'static str {
        match self {
            Self::Finished => "#d3f0d3",
            Self::Running => "#d3e3fa",
            Self::Stuck => "#f8d3d3",
            Self::Waiting => "#f4f4f4",
        }
    }
}

impl Chart {
    pub fn mermaid(&self) -> String {
        let mut lines = vec!["flowchart LR".to_owned()];
        // Nodes are numbered, since a key may be a word of the language, such as `end`.
        for (at, node) in self.nodes.iter().enumerate() {
            let label = label(node).map(|line| for_mermaid(&line)).join("<br>");
            let (open, close) = if node.is_parent() { ("[[", "]]") } else { ("[", "]") };
            lines.push(format!("t{at}{open}\"{label}\"{close}:::{}", Tint::of(node)));
        }
        lines.extend(self.arrows().into_iter().map(|Arrow { from, to, is_part, is_critical }| {
            let line = match (is_critical, is_part) {
                (true, _) => "==>",
                (false, true) => "-.->",
                (false, false) => "-->",
            };
            format!("t{from} {line}{} t{to}", if is_part { "|part of|" } else { "" })
        }));
        lines.extend(self.critical_path.iter().map(|at| format!("class t{at} critical")));
        lines.extend(
            Tint::ALL.map(|tint| format!("classDef {tint} fill:{},color:#000", tint.colour())),
        );
        lines.push("classDef critical stroke-width:3px".to_owned());
        lines.join("\n  ")
    }

    pub fn dot(&self) -> String {
        let mut lines = ["digraph tasks {", "rankdir=LR;", "node [shape=box, style=filled];"]
            .map(String::from)
            .to_vec();
        let only = |holds: bool, attribute: &'static str| if holds { attribute } else { "" };
        for node in &self.nodes {
            lines.push(format!(
                "\"{}\" [label=\"{}\", fillcolor=\"{}\"{}{}];",
                node.spec.key,
                label(node).map(|line| for_dot(&line)).join("\\n"),
                Tint::of(node).colour(),
                only(node.is_parent(), ", shape=folder"),
                only(node.is_critical, ", penwidth=3"),
            ));
        }
        lines.extend(self.arrows().into_iter().map(|arrow| {
            format!(
                "\"{}\" -> \"{}\"{}{};",
                self.nodes[arrow.from].spec.key,
                self.nodes[arrow.to].spec.key,
                only(arrow.is_part, " [style=dashed, label=\"part of\"]"),
                only(arrow.is_critical, " [penwidth=3]"),
            )
        }));
        lines.join("\n  ") + "\n}"
    }

    pub(super) fn arrows(&self) -> Vec<Arrow> {
        let critical: HashSet<_> =
            self.critical_path.windows(2).map(|pair| (pair[0], pair[1])).collect();
        let mut arrows = Vec::new();
        for (to, node) in self.nodes.iter().enumerate() {
            for (sources, is_part) in [(&node.dependencies, false), (&node.subtasks, true)] {
                let arrow = |&from| Arrow {
                    from,
                    to,
                    is_part,
                    is_critical: critical.contains(&(from, to)),
                };
                arrows.extend(sources.iter().map(arrow));
            }
        }
        arrows
    }
}

fn label(node: &Node) -> [String; 3] {
    let state = match node.is_parent() {
        true => node.state(),
        false => format!("{}, {}", node.state(), format::duration(node.duration)),
    };
    [node.spec.key.to_string(), one_line(&node.spec.title, LONGEST_TITLE), state]
}

/// A label is read as Markdown and as HTML, so nearly all punctuation goes by its code.
fn for_mermaid(text: &str) -> String {
    let escape = |c: char| match c.is_ascii_punctuation() && !matches!(c, ',' | '-' | '.') {
        true => format!("#{};", u32::from(c)),
        false => c.to_string(),
    };
    // Mermaid takes any line with "direction LR" in it for that statement.
    text.chars().map(escape).collect::<String>().replace("direction ", "direction#32;")
}

fn for_dot(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
