//! `[serve]` and `[webhooks.NAME]`. `docs/api.md` and `docs/webhooks.md` describe each key.

use std::collections::BTreeMap;

use sentra_shared::error::Result;
use sentra_shared::task::TaskSpec;

use super::Config;
use super::secrets::SecretVariable;
use super::task::read_pattern;
use crate::document::fields::{Field, Fields};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Serving {
    /// `None` for the first free one from the usual port on.
    pub port: Option<u16>,
    /// Names, in lower case, by which a proxy or a tunnel reaches the server.
    pub hosts: Vec<String>,
    pub webhooks: BTreeMap<String, Webhook>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Webhook {
    pub trigger: Trigger,
    pub secret: SecretVariable,
    /// Its title and description are templates.
    pub task: TaskSpec,
    pub repository: Option<String>,
    pub label: String,
    /// Empty for any.
    pub workflows: Vec<String>,
    /// Empty for the repository's default branch.
    pub branches: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub enum Trigger {
    #[default]
    Generic,
    GithubIssue,
    GithubWorkflow,
}

impl Serving {
    pub(super) fn read(top: &mut Fields<'_>, config: &Config) -> Result<Self> {
        let mut serving = Self::default();
        top.table("serve", |table| {
            serving.port = table.get("port", |f| f.number(0..=u16::MAX))?;
            table.set("hosts", &mut serving.hosts, |f| f.list(host))
        })?;
        top.set("webhooks", &mut serving.webhooks, |all| {
            all.named(|name, keys| {
                Ok((name.id::<sentra_shared::id::TaskKey>()?.to_string(), webhook(keys, config)?))
            })
        })?;
        Ok(serving)
    }
}

fn host(field: Field<'_>) -> Result<String> {
    let name = field.word()?.to_lowercase();
    match name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c)) {
        true => Ok(name),
        false => Err(field
            .is("not a host name")
            .hint("Write it like sentra.example.com, with no scheme or port.")),
    }
}

fn webhook(keys: Field<'_>, config: &Config) -> Result<Webhook> {
    let (mut secret_env, mut task) = (None, None);
    let rest = keys.table(|table| {
        secret_env = table.get("secret_env", SecretVariable::read)?;
        task = table.get("task", |f| pattern(f, config))?;
        Ok((
            table.get("on", Field::variant)?.unwrap_or_default(),
            table.get("repository", Field::word)?,
            table.get("label", Field::phrase)?.unwrap_or_else(|| "sentra".to_owned()),
            table.get("workflows", |f| f.list(Field::phrase))?.unwrap_or_default(),
            table.get("branches", |f| f.list(Field::word))?.unwrap_or_default(),
        ))
    })?;
    let (Some(secret), Some(task)) = (secret_env, task) else {
        return Err(keys
            .error("a webhook needs secret_env and task")
            .hint("Name the variable that holds its secret, and give task.title at least."));
    };
    let (trigger, repository, label, workflows, branches) = rest;
    Ok(Webhook { trigger, secret, task, repository, label, workflows, branches })
}

fn pattern(field: Field<'_>, config: &Config) -> Result<TaskSpec> {
    let task = read_pattern(field, config)?;
    for text in [&task.title, &task.description] {
        if let Err(mistake) = minijinja::Environment::new().template_from_str(text) {
            return Err(field
                .error(format!("its template is wrong: {mistake}"))
                .hint("Write a value like {{ payload.name }}."));
        }
    }
    let options = &task.options;
    let mut commands = options.run.iter().chain(&options.verify);
    if commands.any(|command| command.replace(' ', "").contains("{{payload")) {
        return Err(field
            .error("a command is no template")
            .hint("Only title and description can use the payload."));
    }
    Ok(task)
}
