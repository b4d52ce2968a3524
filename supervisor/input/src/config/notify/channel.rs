//! `[notify.channels.NAME]`.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::path::PathBuf;

use lettre::message::Mailbox;
use sentra_shared::error::Result;
use sentra_shared::id::TaskKey;
use strum::{EnumString, VariantArray, VariantNames};
use url::Url;

use super::{COMMAND, Event, web_url};
use crate::config::secrets::SecretVariable;
use crate::document::fields::{Field, Fields};

#[derive(Debug, Clone, PartialEq)]
pub struct Channel {
    pub target: Target,
    pub events: BTreeSet<Event>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Target {
    Webhook { address: Address, secret: SecretVariable },
    Slack(SecretVariable),
    Email(Box<Email>),
    Command(String),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Address {
    Written(Url),
    Secret(SecretVariable),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Email {
    pub host: String,
    pub port: u16,
    pub encryption: Encryption,
    /// A further certificate to trust, from the top of the checkout.
    pub ca_file: Option<PathBuf>,
    /// The user's name and password.
    pub login: Option<(String, SecretVariable)>,
    pub from: Mailbox,
    pub to: Vec<Mailbox>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum Encryption {
    StartTls,
    Implicit,
    None,
}

#[derive(Clone, Copy, EnumString, VariantNames)]
#[strum(serialize_all = "lowercase")]
enum Kind {
    Webhook,
    Slack,
    Email,
    Command,
}

impl Channel {
    pub(super) fn new(target: Target, events: Option<BTreeSet<Event>>) -> Self {
        let usual = match target {
            Target::Webhook { .. } => Event::VARIANTS,
            _ => &Event::FOR_PEOPLE,
        };
        Self { target, events: events.unwrap_or_else(|| usual.iter().copied().collect()) }
    }
}

impl Target {
    pub(super) fn secrets(&self) -> Vec<&SecretVariable> {
        match self {
            Self::Webhook { address: Address::Secret(url), secret } => vec![url, secret],
            Self::Webhook { secret, .. } | Self::Slack(secret) => vec![secret],
            Self::Email(email) => email.login.iter().map(|(_, password)| password).collect(),
            Self::Command(_) => Vec::new(),
        }
    }
}

pub(super) fn read(name: Field<'_>, keys: Field<'_>) -> Result<(String, Channel)> {
    let own_name = name.id::<TaskKey>()?.to_string();
    if own_name == COMMAND {
        return Err(name.is("the name of notify.command").hint("Give the channel another name."));
    }
    let channel = keys.table(|table| {
        let target = match need(table, keys, "type", Field::variant)? {
            Kind::Webhook => Target::Webhook {
                address: address(table, keys)?,
                secret: need(table, keys, "secret_env", SecretVariable::read)?,
            },
            Kind::Slack => Target::Slack(need(table, keys, "url_env", SecretVariable::read)?),
            Kind::Email => Target::Email(email(table, keys)?.into()),
            Kind::Command => Target::Command(need(table, keys, "command", Field::command)?),
        };
        Ok(Channel::new(target, table.get("events", Event::read_all)?))
    })?;
    Ok((own_name, channel))
}

fn need<'s, T>(
    table: &'s mut Fields<'_>,
    channel: Field<'_>,
    name: &'static str,
    read: impl FnOnce(Field<'s>) -> Result<T>,
) -> Result<T> {
    table.get(name, read)?.ok_or_else(|| {
        channel
            .error(format!("it needs `{name}`"))
            .hint("Add that key; docs/notifications.md has examples.")
    })
}

fn address(table: &mut Fields<'_>, channel: Field<'_>) -> Result<Address> {
    match (table.get("url", web_url)?, table.get("url_env", SecretVariable::read)?) {
        (Some(url), None) => Ok(Address::Written(url)),
        (None, Some(variable)) => Ok(Address::Secret(variable)),
        _ => Err(channel.error("it needs either `url` or `url_env`").hint("Give one of the two.")),
    }
}

fn email(table: &mut Fields<'_>, channel: Field<'_>) -> Result<Email> {
    let (host, port) = (
        need(table, channel, "host", Field::word)?,
        table.get("port", |f| f.number(1..=u16::MAX))?,
    );
    let usual = if port == Some(465) { Encryption::Implicit } else { Encryption::StartTls };
    let encryption = table.get("tls", Field::variant)?.unwrap_or(usual);
    let login =
        match (table.get("user", Field::phrase)?, table.get("password_env", SecretVariable::read)?)
        {
            (Some(user), Some(password)) => Some((user, password)),
            (None, None) => None,
            _ => {
                return Err(channel
                    .error("`user` and `password_env` go together")
                    .hint("Give both, or neither."));
            }
        };
    let is_local = host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
    if login.is_some() && encryption == Encryption::None && !is_local {
        return Err(channel
            .error("its password would be sent unencrypted")
            .hint("Set tls to starttls or implicit."));
    }
    let to = need(table, channel, "to", |f| f.list(mailbox))?;
    if to.is_empty() {
        return Err(channel.error("`to` names nobody").hint("Give at least one address."));
    }
    Ok(Email {
        host,
        port: port.unwrap_or(match encryption {
            Encryption::StartTls => 587,
            Encryption::Implicit => 465,
            Encryption::None => 25,
        }),
        encryption,
        ca_file: table.get("ca_file", Field::phrase)?.map(PathBuf::from),
        login,
        from: need(table, channel, "from", mailbox)?,
        to,
    })
}

fn mailbox(field: Field<'_>) -> Result<Mailbox> {
    field.phrase()?.parse().map_err(|_| {
        field
            .is("not an email address")
            .hint("Write it as ops@example.com, or Ops <ops@example.com>.")
    })
}
