//! `man`: the `--help` of every command, as man pages.

use std::path::Path;
use std::{fs, io};

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use sentra_shared::error::{Error, Result};

use super::args::Cli;
use crate::terminal;

pub fn write_pages(folder: &Path) -> Result<()> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let written = fs::create_dir_all(folder)
        .and_then(|()| write_tree(command, folder))
        .and_then(|()| fs::write(folder.join("sentra-supervisor.1"), ".so man1/sentra.1\n"));
    written.map_err(|cause| {
        Error::input(format!("cannot write in {}: {cause}", folder.display()))
            .hint("Name a folder that you can write to, such as ~/.local/share/man/man1.")
    })?;
    terminal::note(format!("Wrote the pages in {}.", folder.display()));
    Ok(())
}

fn write_tree(mut command: Command, folder: &Path) -> io::Result<()> {
    for below in command.get_subcommands().filter(|below| !below.is_hide_set()) {
        write_tree(below.clone(), folder)?;
    }
    // Left to itself, the synopsis would list flags without their values.
    let usage = command.render_usage().to_string();
    let command = command.override_usage(usage.trim_start_matches("Usage: ").to_owned());
    let page = Man::new(command).source(concat!("sentra ", env!("CARGO_PKG_VERSION")));
    page.generate_to(folder).map(drop)
}
