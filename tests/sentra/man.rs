//! `man`, which a release archive is made with.

use crate::world::World;

#[test]
fn every_command_has_a_page_with_its_flags() {
    let world = World::with_no_database();
    world.sentra(&["man", "new/man1"]);

    let help = world.sentra(&["--help"]).stdout;
    let listed = help.lines().skip_while(|line| *line != "Commands:").skip(1);
    let names = listed.map_while(|line| line.split_whitespace().next());
    let names: Vec<_> = names.filter(|name| *name != "help").collect();
    assert!(names.contains(&"run"), "{help}");
    for name in names {
        assert!(world.read(format!("new/man1/sentra-{name}.1")).contains(".SH SYNOPSIS"));
    }
    assert!(world.read("new/man1/sentra-service-install.1").contains(r"\-\-print"));
    world.sentra_exits(2, &["man", "README.md"]).says("cannot write in README.md");
}
