//! What the scripted model has each task's agent do. The titles are those of `tasks.yaml`.

use std::time::Duration;

use sentra_shared::error::Result;

use crate::scripted::{Model, Script, bash, edit, read, say, skill, write};

/// Slow enough for a person to follow the live display.
const THINKING: Duration = Duration::from_millis(350);

/// Words that only the prompt of a retry has.
const RETRY_CUE: &str = "The last attempt failed";

macro_rules! work {
    ($name:literal) => {
        include_str!(concat!("../../../templates/demo/work/", $name))
    };
}

pub fn start() -> Result<Model> {
    let model = Model::start()?;
    for (title, script) in [
        ("Fix amounts with one decimal", cents()),
        ("Add a command that checks a ledger", check()),
        ("Test the list command", list_tests()),
        ("Add up the whole ledger", new_command("total", work!("total.sh"))),
        ("Sum spending by category", categories()),
        ("Sum spending by month", new_command("months", work!("months.sh"))),
        ("Join the sums in one report", new_command("report", work!("report.sh"))),
        ("Describe every command in the README", manual()),
    ] {
        let paced = Script::from_fn(move |request| script.answer(request).delay(THINKING));
        model.script(format!("# {title}"), paced);
    }
    Ok(model)
}

fn cents() -> Script {
    Script::from([
        skill("plan"),
        bash("sh tests/cents.sh").saying("First I want to see the test fail."),
        read("lib/money.awk"),
        skill("code"),
        edit("lib/money.awk", "+ parts[2]", r#"+ substr(parts[2] "00", 1, 2)"#),
        skill("test"),
        bash("sh tests/cents.sh"),
        say("cents() now pads the decimals to two digits, so 4.5 is 450 cents."),
    ])
}

fn new_command(name: &str, code: &str) -> Script {
    Script::from([
        skill("plan"),
        read(format!("tests/{name}.sh")),
        skill("code"),
        write(format!("commands/{name}.sh"), code),
        skill("test"),
        bash(format!("sh tests/{name}.sh")),
        skill("review"),
        say(format!("Added `tally {name}`. Its test passes.")),
    ])
}

/// Claims to be done too early. Sentra's check fails, and the same conversation mends it.
fn categories() -> Script {
    let file = "commands/categories.sh";
    Script::from([
        skill("code"),
        write(file, work!("categories-draft.sh")),
        say("Added `tally categories`."),
        read(file).saying("The check shows that Food and food are counted apart."),
        edit(file, "sums[$2]", "sums[tolower($2)]"),
        skill("test"),
        bash("sh tests/categories.sh"),
        say("Added `tally categories`, which ignores letter case. Its test passes."),
    ])
}

/// Fails Sentra's check twice, which ends the attempt. The retry does the whole job.
fn check() -> Script {
    let file = "commands/check.sh";
    let date_rule = r#"$1 !~ /^[0-9-]+$/ { print "line " NR ": bad date"; bad = 1 }"#;
    let first = Script::from([
        skill("code"),
        write(file, work!("check-draft.sh")),
        say("Added `tally check`."),
        read(file).saying("I left out the dates."),
        edit(file, "END {", format!("{date_rule}\n    END {{")),
        say("It checks dates too now."),
    ]);
    let retry = new_command("check", work!("check.sh"));
    Script::from_fn(move |request| {
        if request.opening().contains(RETRY_CUE) { &retry } else { &first }.answer(request)
    })
}

fn list_tests() -> Script {
    Script::from([
        read("tests/lib.sh"),
        skill("code"),
        write("tests/list.sh", work!("list.sh")),
        skill("test"),
        bash("sh tests/list.sh"),
        say("tests/list.sh covers the order of entries, whole amounts and an empty ledger."),
    ])
}

fn manual() -> Script {
    let known = "- `list`: every entry\n";
    Script::from([
        bash("ls commands"),
        read("README.md"),
        skill("code"),
        edit("README.md", known, format!("{known}{}", work!("commands.md"))),
        skill("review"),
        bash("git diff"),
        say("The README describes all six commands."),
    ])
}
