//! `init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};

use sentra_engine::project::current_dir;
use sentra_git::Repository;
use sentra_input::config;
use sentra_shared::error::{Context, Result};

use crate::terminal;

const EXAMPLE_PATH: &str = ".sentra/tasks.example.yaml";
const EXAMPLE: &str = include_str!("../../../templates/tasks.example.yaml");

pub async fn init() -> Result<()> {
    let repository = Repository::around(&current_dir()?).await?;
    for (name, text) in [(config::PATH, config::TEMPLATE), (EXAMPLE_PATH, EXAMPLE)] {
        let file = repository.checkout().join(name);
        file.parent().map_or(Ok(()), fs::create_dir_all).cannot("create the folder of", &file)?;
        match File::create_new(&file).and_then(|mut new| new.write_all(text.as_bytes())) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                terminal::out(format!("Kept {name}"))
            }
            written => {
                written.cannot("write", &file).map(|()| terminal::out(format!("Wrote {name}")))?
            }
        }
    }
    terminal::out(format!(
        "\nNext: set `verify` in {} to the command that runs your tests,\nwrite tasks.yaml like the example, and type `sentra run tasks.yaml`.",
        config::PATH
    ));
    Ok(())
}
