//! Getting word to people and programs: raising alerts and escalations, and delivering the outbox.
//!
//! | Modules | Job |
//! |---|---|
//! | `monitor` | Follows the config, reviews alerts and escalations, prunes |
//! | `dispatch`, `lane` | One lane for each channel that has something due |
//! | `sender`, `message`, `failure` | A channel with its secrets at hand, what it is given, and why it did not take that |
//! | `http`, `signature`, `email`, `command` | The ways to send |

mod command;
mod dispatch;
mod email;
mod failure;
mod http;
mod lane;
mod message;
mod monitor;
mod sender;
pub mod signature;

use std::sync::Arc;

pub use sender::{readiness, send_test};
use tokio::sync::watch;

use crate::project::Project;

/// Works until `stop`, and then delivers what is due, which a dead channel delays by seconds only.
/// Dropping it stops it at once, and loses nothing. `say` gets lines for the user. Any number of
/// processes may do this for one project.
pub async fn serve(project: &Project, say: impl Fn(&str) + Sync, stop: impl Future<Output = ()>) {
    let (config, closing) =
        (watch::Sender::new(Arc::clone(&project.config)), watch::Sender::new(false));
    let monitoring = async {
        monitor::keep_monitoring(project, &config, &say, stop).await;
        closing.send_replace(true);
    };
    let deliver = dispatch::keep_delivering(project, config.subscribe(), closing.subscribe(), &say);
    tokio::join!(Box::pin(monitoring), Box::pin(deliver));
}

type Say<'a> = &'a (dyn Fn(&str) + Sync);
