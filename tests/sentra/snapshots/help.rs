//! How the program describes itself: `--help` and the OpenAPI description.

use super::assert_snapshots;
use crate::world::World;

/// Each command's words, as `sentra budget set`, with its help. Parents come first.
pub fn pages(world: &World) -> Vec<(String, String)> {
    let (mut pages, mut unread) = (Vec::new(), vec!["sentra".to_owned()]);
    while let Some(command) = unread.pop() {
        let arguments: Vec<_> = command.split(' ').skip(1).chain(["--help"]).collect();
        let help = world.sentra(&arguments).stdout;
        let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
        let names: Vec<_> = listed.map_while(|line| line.split_whitespace().next()).collect();
        let below = names.iter().rev().filter(|name| **name != "help");
        unread.extend(below.map(|name| format!("{command} {name}")));
        pages.push((command, help));
    }
    pages
}

#[test]
fn the_help_of_every_command() {
    let pages = pages(&World::with_no_database());
    let pages = pages.iter().map(|(command, help)| format!("$ {command} --help\n{help}\n"));
    assert_snapshots(&[], &[("help", pages.collect())]);
}

#[test]
fn the_openapi_description() {
    let mut description = World::new().serve().get("/api/openapi.json");
    let version = &mut description["info"]["version"];
    assert_eq!(version, env!("CARGO_PKG_VERSION"));
    *version = "[version]".into();
    assert_snapshots(&[], &[("openapi", format!("{description:#}"))]);
}
