//! `graph`.

use std::path::PathBuf;

use clap::Args;
use sentra_engine::project::Checkout;
use sentra_input::tasks::FileFormat;
use sentra_shared::error::{Error, Result};
use strum::VariantNames;

use super::args::{Format, named};
use super::choices::Choices;
use super::import::{self, ReadingFlags};
use crate::chart::Chart;
use crate::terminal;

#[derive(Args)]
pub struct Graph {
    /// A task file or another tool's backlog, or - for stdin, in place of the project's tasks; it is not imported
    file: Option<PathBuf>,
    /// text, mermaid or dot; or what to read FILE as, as for `import`. Give it twice for both
    #[arg(long = "format", value_name = "FORMAT", value_parser = formats(), hide_possible_values = true)]
    formats: Vec<EitherFormat>,
    #[command(flatten)]
    how: ReadingFlags,
    #[command(flatten)]
    output: Format,
}

#[derive(Clone, Copy, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
enum Notation {
    Text,
    Mermaid,
    Dot,
}

#[derive(Clone, Copy)]
enum EitherFormat {
    Output(Notation),
    Input(FileFormat),
}

fn formats() -> Choices<EitherFormat> {
    Choices::new([Notation::VARIANTS, FileFormat::VARIANTS].concat(), either_format)
}

fn either_format(text: &str) -> Result<EitherFormat, String> {
    named(text).map(EitherFormat::Output).or_else(|outputs| {
        named(text)
            .map(EitherFormat::Input)
            .map_err(|inputs| format!("{outputs}; or for FILE, {inputs}"))
    })
}

pub async fn graph(args: Graph) -> Result<()> {
    let (mut notation, mut format) = (None, None);
    for given in args.formats {
        match given {
            EitherFormat::Output(given) => notation = Some(given),
            EitherFormat::Input(given) => format = Some(given),
        }
    }
    if args.output.json && notation.is_some() {
        return Err(Error::input("that --format cannot be used with --json").hint("Leave one out."));
    }
    if args.file.is_none() && (format.is_some() || !args.how.is_empty()) {
        return Err(
            Error::input("these flags say how to read a file").hint("Name one, or leave them out.")
        );
    }
    let checkout = Checkout::here().await?;
    let mut file =
        args.file.map(|file| args.how.read(&file, format, &checkout.config)).transpose()?;
    let project = checkout.open().await?;
    if let Some(file) = &mut file {
        import::fit(file, &project.store).await?;
        import::describe_losses(file).iter().for_each(terminal::note);
    }
    let chart = Chart::of(&project, file.as_ref()).await?;
    match notation.unwrap_or(Notation::Text) {
        _ if args.output.json => terminal::json(&chart.json()),
        Notation::Text if chart.is_empty() => {
            terminal::note("No tasks. `sentra plan GOAL` or `sentra add TITLE` makes some.")
        }
        Notation::Text => terminal::out(chart.terminal()),
        Notation::Mermaid => terminal::out(chart.mermaid()),
        Notation::Dot => terminal::out(chart.dot()),
    }
    Ok(())
}
