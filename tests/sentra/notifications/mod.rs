//! Notifications and alerts, with receivers on loopback.

mod alerts;
mod channels;
mod mail_server;
mod web_server;
