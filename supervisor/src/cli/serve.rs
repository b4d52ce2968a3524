//! `serve`. The doc comments are the `--help` text.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use clap::Args;
use sentra_engine::project::Project;
use sentra_os::runtime::Signals;
use sentra_shared::error::Result;

use crate::screen::{self, Screen};
use crate::terminal;
use crate::web::Server;

#[derive(Args, Clone, Copy)]
#[group(id = "address")]
pub struct Address {
    /// The dashboard's port; by default the first free one from 7070, and 0 for any
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// Listen on this address in place of 127.0.0.1; 0.0.0.0 lets other devices in
    #[arg(long, value_name = "ADDRESS", value_parser = ip_address)]
    bind: Option<IpAddr>,
}

fn ip_address(text: &str) -> Result<IpAddr, &'static str> {
    match text.eq_ignore_ascii_case("localhost") {
        true => Ok(Ipv4Addr::LOCALHOST.into()),
        false => text.parse().map_err(|_| "give an IP address of this machine, or 0.0.0.0 for all"),
    }
}

pub async fn serve(address: Address) -> Result<()> {
    let project = Project::here().await?;
    let mut signals = Signals::catch()?;
    let server = listen(&project, address).await?;
    terminal::out(server.link());
    terminal::note("Open that link for the dashboard. Ctrl-C stops.");
    let screen = Screen::plain()?;
    tokio::select! {
        never = server.serve() => never,
        () = sentra_engine::notify::serve(&project, screen::note, signals.next()) => {}
    }
    // A terminal that takes nothing must not keep a server from stopping.
    tokio::time::timeout(Duration::from_secs(1), screen.clear()).await.ok();
    Ok(())
}

pub async fn listen(project: &Project, Address { port, bind }: Address) -> Result<Server> {
    let host = bind.unwrap_or(Ipv4Addr::LOCALHOST.into());
    let server = Server::listen(project, host, port.or(project.config.serving.port)).await?;
    server.warnings().iter().for_each(|warning| terminal::note(format!("warning: {warning}")));
    Ok(server)
}
