//! Tasks that are not one conversation of Claude Code in a worktree.

mod checkout;
mod other_agents;
mod pipelines;
mod types;

use crate::world::World;

/// Each step as "name status attempt".
fn steps(world: &World, command: &str, key: &str) -> Vec<String> {
    let shown = world.sentra(&[command, key, "--json"]).json();
    let line = |step: &serde_json::Value| {
        assert_eq!(step["duration_seconds"].is_number(), step["attempt"].is_number());
        format!("{} {} {}", step["name"], step["status"], step["attempt"]).replace('"', "")
    };
    shown["steps"].as_array().unwrap().iter().map(line).collect()
}
