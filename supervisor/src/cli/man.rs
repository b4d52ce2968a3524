//! `man`: the `--help` of every command, as man pages.

use std::fs;
use std::path::Path;

use clap::CommandFactory;

use super::args::Cli;
use crate::error::{Error, Result};

pub fn write_pages(folder: &Path) -> Result<()> {
    let written =
        fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(Cli::command(), folder));
    written.map_err(|cause| {
        Error::input(format!("cannot write in {}: {cause}", folder.display()))
            .hint("Name a folder that you can write to, such as ~/.local/share/man/man1.")
    })
}
