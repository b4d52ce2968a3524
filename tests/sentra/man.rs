//! `man` and `completions`, which a release archive is made with.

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
    let page = world.read("new/man1/sentra-service-install.1");
    assert!(page.contains(r"\-\-print") && page.contains(r"[\-\- RUN_FLAGS"), "{page}");
    assert!(world.read("new/man1/sentra-run.1").contains(env!("CARGO_PKG_VERSION")));
    world.sentra_exits(2, &["man", "README.md"]).says("cannot write in README.md");
}

#[test]
fn bash_completes_flags_and_fixed_values_under_both_names() {
    let world = World::with_no_database();
    world.write("script", &world.sentra(&["completions", "bash"]).stdout);
    // What bash does at a Tab after the last word.
    let tab = r#". ./script; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        function=$(complete -p "$1" | sed 's/.*-F \([^ ]*\).*/\1/')
        $function "$1" "${COMP_WORDS[COMP_CWORD]}" "${COMP_WORDS[COMP_CWORD - 1]}"; echo "${COMPREPLY[*]}""#;
    for (line, offered) in [
        ("sentra run --max", "--max-parallel"),
        // Which leaves it to bash, and so to the names of files.
        ("sentra run ", ""),
        ("sentra import --json ", ""),
        ("sentra run --deliver ", "branch merge pr"),
        ("sentra-supervisor add --priority ", "low medium high critical"),
        ("sentra schedule add --type ma", "maintenance"),
        ("sentra edit --queue ur", "urgent"),
        ("sentra list --status s", "scheduled skipped"),
        ("sentra import --format s", "sentra spec-kit scheduler"),
        ("sentra graph --format m", "mermaid markdown"),
        ("sentra costs --by u", "user"),
    ] {
        let words = Vec::from_iter(["-c", tab, "bash"].into_iter().chain(line.split(' ')));
        let said = world.spawn(&mut world.command("bash", &words)).exits(0).stdout;
        assert_eq!(said.trim(), offered, "{line}");
    }
}
