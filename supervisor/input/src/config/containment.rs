//! `agent.sandbox` and `[guard]`. `docs/security.md` describes each key.

use std::path::PathBuf;

use sentra_shared::error::Result;
use sentra_shared::guard::Rule;

use crate::document::fields::{Field, Fields};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Containment {
    pub sandbox: bool,
    pub off: Vec<Rule>,
    /// As written: absolute, from `~`, or from the top of the checkout.
    pub writable: Vec<PathBuf>,
    /// Each is a program, and words that follow it.
    pub refuse: Vec<Vec<String>>,
}

/// Reads `sandbox` from the `[agent]` table.
pub(super) fn read_agent(table: &mut Fields<'_>, containment: &mut Containment) -> Result<()> {
    table.set("sandbox", &mut containment.sandbox, Field::flag)
}

/// Reads this module's own tables.
pub(super) fn read(top: &mut Fields<'_>, containment: &mut Containment) -> Result<()> {
    top.table("guard", |table| {
        table.set("off", &mut containment.off, |f| f.list(Field::variant))?;
        table.set("writable", &mut containment.writable, |f| f.list(path))?;
        table.set("refuse", &mut containment.refuse, |f| f.list(command))
    })
}

fn path(field: Field<'_>) -> Result<PathBuf> {
    let path = field.phrase()?;
    if path.contains(['*', '$']) {
        let hint = "Name one file or folder, with no wildcard or variable. It may start with ~/.";
        return Err(field.is("not a plain path").hint(hint));
    }
    Ok(path.into())
}

fn command(field: Field<'_>) -> Result<Vec<String>> {
    shlex::split(&field.phrase()?).filter(|words| !words.is_empty()).ok_or_else(|| {
        field
            .is("not a command")
            .hint("Name a program and any words after it, and close every quote.")
    })
}
