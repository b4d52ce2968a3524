//! An attempt's two ports. The lease keeps other attempts away, and the probe finds other programs.

use std::collections::HashSet;

use sentra_agents::prompt::Ports;
use sentra_input::config;
use sentra_os::ports::is_free;
use sentra_shared::error::{Error, Result};
use sentra_store::Store;
use tokio::sync::Mutex;

use crate::attempt::Live;

/// How far past the first port of a range the search goes.
const RANGE: u16 = 2000;

pub async fn lease(store: &Store, live: &Live) -> Result<Ports> {
    // Attempts that start together would otherwise all try for the same pair.
    static TURN: Mutex<()> = Mutex::const_new(());
    let _turn = TURN.lock().await;
    let (attempt, first) = (live.id, live.config.ports);
    loop {
        let mut taken = store.persist(|| store.leased_ports()).await?;
        let ports = [pick(first.backend, &mut taken)?, pick(first.frontend, &mut taken)?];
        if store.persist(|| store.lease_ports(attempt, &ports)).await? {
            return Ok(Ports { backend: ports[0], frontend: ports[1] });
        }
    }
}

/// The pair that an attempt would get if no other held any.
pub fn first_free_ports(first: config::Ports) -> Result<Ports> {
    let mut taken = HashSet::new();
    Ok(Ports {
        backend: pick(first.backend, &mut taken)?,
        frontend: pick(first.frontend, &mut taken)?,
    })
}

fn pick(first: u16, taken: &mut HashSet<u16>) -> Result<u16> {
    let last = first.saturating_add(RANGE);
    (first..=last).find(|&port| taken.insert(port) && is_free(port)).ok_or_else(|| {
        Error::failed(format!("no port from {first} to {last} is free"))
            .hint(format!("Change [ports] in {}.", config::PATH))
    })
}
