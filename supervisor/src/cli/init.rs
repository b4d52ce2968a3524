//! `init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};

use crate::error::{Context, Result};
use crate::git::Repository;
use crate::project::current_dir;
use crate::{config, show};

const EXAMPLE_PATH: &str = ".sentra/tasks.example.yaml";
const EXAMPLE: &str = include_str!("../../../templates/tasks.example.yaml");

pub async fn init() -> Result<()> {
    let repository = Repository::around(&current_dir()?).await?;
    for (name, text) in [(config::PATH, config::TEMPLATE), (EXAMPLE_PATH, EXAMPLE)] {
        let file = repository.checkout().join(name);
        file.parent().map_or(Ok(()), fs::create_dir_all).cannot("create the folder of", &file)?;
        match File::create_new(&file).and_then(|mut new| new.write_all(text.as_bytes())) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                show::out(format!("Kept {name}"))
            }
            written => {
                written.cannot("write", &file).map(|()| show::out(format!("Wrote {name}")))?
            }
        }
    }
    show::out(format!(
        "\nNext: set `verify` in {} to the command that runs your tests,\nwrite tasks.yaml like the example, and type `sentra run tasks.yaml`.",
        config::PATH
    ));
    Ok(())
}
