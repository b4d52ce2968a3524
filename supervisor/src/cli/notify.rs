//! `notify` and `alerts`.

use clap::Subcommand;
use futures_util::future::join_all;
use sentra_engine::notify;
use sentra_engine::project::{Checkout, Project};
use sentra_input::config;
use sentra_os::local_time;
use sentra_shared::error::{Error, Result};
use sentra_shared::text::{count, list, one_line};
use sentra_store::OpenAlert;

use super::args::Format;
use crate::terminal;

#[derive(Subcommand)]
pub enum Action {
    /// Send a test message now, and say whether it arrived
    Test {
        /// One channel, in place of all; `command` is notify.command
        channel: Option<String>,
        #[command(flatten)]
        format: Format,
    },
}

pub async fn notify(Action::Test { channel, format }: Action) -> Result<()> {
    let checkout = Checkout::here().await?;
    let all = checkout.config.notify.channel_names();
    let chosen = match channel.map(|name| name.to_lowercase()) {
        _ if all.is_empty() => {
            return Err(Error::input("the config has no channel")
                .hint(format!("Add a [notify.channels.NAME] table to {}.", config::PATH)));
        }
        Some(name) if !all.contains(&name) => {
            return Err(Error::input(format!("there is no channel {}", one_line(&name, 100)))
                .hint(format!("The config has {}.", list(&all))));
        }
        Some(name) => vec![name],
        None => all,
    };
    let project = checkout.open().await?;
    let results = join_all(chosen.iter().map(|name| notify::send_test(&project, name))).await;
    if format.json {
        let row = |(name, result): (&String, &Result<()>)| serde_json::json!({ "channel": name, "sent": result.is_ok(), "error": result.as_ref().err().map(|error| &error.message) });
        terminal::json(&chosen.iter().zip(&results).map(row).collect::<Vec<_>>());
    }
    for (name, result) in chosen.iter().zip(&results).filter(|_| !format.json) {
        match result {
            Ok(()) => terminal::out(format!("{name}: sent")),
            Err(error) => terminal::note(&error.message),
        }
    }
    match results.iter().filter(|result| result.is_err()).count() {
        0 => Ok(()),
        failed => Err(Error::failed(format!("{} failed", count(failed, "channel")))),
    }
}

pub async fn alerts(format: Format) -> Result<()> {
    let Project { store, config, .. } = Project::here().await?;
    store.review_alerts(&config.notify.alerts).await?;
    store.review_escalations(&config.scheduling).await?;
    let open = store.alerts().await?;
    let row = |alert: &OpenAlert| {
        vec![
            local_time::date_and_clock(alert.raised_at),
            alert.kind.to_string(),
            one_line(&alert.message, 400),
        ]
    };
    match format.json {
        true => terminal::json(&open),
        false if open.is_empty() => terminal::note("No alert is open."),
        false => terminal::out(terminal::table(&open.iter().map(row).collect::<Vec<_>>())),
    }
    Ok(())
}
