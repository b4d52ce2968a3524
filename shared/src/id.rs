//! Names of projects and tasks, checked once so that they are safe as paths and git refs.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::text::slug;

pub const MAX_NAME_LENGTH: usize = 100;

/// Why a text cannot be a name.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum UnsafeName {
    #[error("it is empty")]
    Empty,
    #[error("it is longer than {MAX_NAME_LENGTH} characters")]
    TooLong,
    #[error("it holds {0:?}, and only letters, digits, '.', '_' and '-' are allowed")]
    Character(char),
    #[error("it starts with {0:?}")]
    Start(char),
    #[error("git does not allow \"..\" in a name, nor \".\" or \".lock\" at its end")]
    GitRef,
}

fn check_name(name: &str) -> Result<(), UnsafeName> {
    let allowed = |c: &char| c.is_ascii_alphanumeric() || matches!(c, '.' | '_' | '-');
    if let Some(bad) = name.chars().find(|c| !allowed(c)) {
        return Err(UnsafeName::Character(bad));
    }
    match name.chars().next() {
        None => Err(UnsafeName::Empty),
        Some(first @ ('.' | '-')) => Err(UnsafeName::Start(first)),
        _ if name.len() > MAX_NAME_LENGTH => Err(UnsafeName::TooLong),
        _ if name.contains("..") || name.ends_with('.') || name.ends_with(".lock") => {
            Err(UnsafeName::GitRef)
        }
        _ => Ok(()),
    }
}

macro_rules! safe_name {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, utoipa::ToSchema)]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl TryFrom<String> for $name {
            type Error = UnsafeName;

            fn try_from(name: String) -> Result<Self, UnsafeName> {
                check_name(&name).map(|()| Self(name))
            }
        }

        impl FromStr for $name {
            type Err = UnsafeName;

            fn from_str(name: &str) -> Result<Self, UnsafeName> {
                name.to_owned().try_into()
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

safe_name!(
    /// A task's name, unique in its project.
    TaskKey
);
safe_name!(
    /// A project's name.
    ProjectId
);
safe_name!(
    /// A kind of task, built in or from the config.
    TaskType
);

/// A short mark that tells apart texts whose slugs are empty (FNV-1a).
fn fingerprint(text: &str) -> u32 {
    text.bytes()
        .fold(0x811c_9dc5, |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

impl TaskKey {
    /// The key of a task that names none. The same title always gives the same key.
    pub fn from_title(title: &str) -> Self {
        const LONGEST: usize = 48;
        let short = slug(title, LONGEST);
        let drops_letters = title.chars().any(|c| c.is_alphanumeric() && !c.is_ascii());
        if short.is_empty() {
            Self(format!("task-{:08x}", fingerprint(title)))
        } else if drops_letters || short != slug(title, usize::MAX) {
            Self(format!("{short}-{:04x}", fingerprint(title) >> 16))
        } else {
            Self(short)
        }
    }

    /// The key of a task that comes of this one. A higher `number` gives another.
    pub fn followed_by(&self, suffix: &str, number: u32) -> Self {
        let name = Some(slug(suffix, 24)).filter(|name| !name.is_empty()).unwrap_or("next".into());
        Self(if number > 1 {
            format!("{:.60}-{name}-{number}", self.0)
        } else {
            format!("{:.60}-{name}", self.0)
        })
    }
}

impl ProjectId {
    /// The default name for a repository in a folder of this name.
    pub fn from_folder(folder: &str) -> Self {
        folder.parse().unwrap_or_else(|_| match slug(folder, 60) {
            short if short.is_empty() => Self(format!("project-{:08x}", fingerprint(folder))),
            short => Self(short),
        })
    }

    pub fn task(&self, key: &TaskKey) -> TaskId {
        TaskId { project: self.clone(), key: key.clone() }
    }
}

impl TaskType {
    pub const BUILT_IN: [&str; 7] =
        ["feature", "bug", "test", "ui", "maintenance", "consolidation", "investigation"];

    pub fn is_ui(&self) -> bool {
        self.0 == "ui"
    }

    pub fn is_investigation(&self) -> bool {
        self.0 == "investigation"
    }
}

impl Default for TaskType {
    fn default() -> Self {
        Self("feature".to_owned())
    }
}

/// A task's name over all projects, written `<project>/<key>`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct TaskId {
    pub project: ProjectId,
    pub key: TaskKey,
}

impl fmt::Display for TaskId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.project, self.key)
    }
}

/// One attempt at one task: the row of `task_execution` that holds the lease.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
)]
pub struct AttemptId(pub i64);

/// A Claude Code conversation.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
pub struct SessionId(pub String);

/// A git commit or tree.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, utoipa::ToSchema)]
pub struct ObjectId(pub String);

impl ObjectId {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn refuses_names_that_are_unsafe_as_paths_or_refs() {
        for name in ["", "../up", "a/b", "-rf", ".hidden", "a..b", "a.", "a.lock", "a b", "é"] {
            assert!(name.parse::<TaskKey>().is_err(), "{name:?}");
        }
        for name in ["a", "1.10", "T001", "_x", "a-b_c.d"] {
            assert_eq!(name.parse::<TaskKey>().unwrap().as_str(), name);
        }
    }

    #[test]
    fn different_titles_keep_different_safe_keys() {
        assert_eq!(TaskKey::from_title("Add token login!").as_str(), "add-token-login");
        let long = "word ".repeat(40);
        let titles =
            ["登录", "注册", "API 登录", "API 注册", &format!("{long}a"), &format!("{long}b")];
        let keys: std::collections::HashSet<_> =
            titles.iter().map(|t| TaskKey::from_title(t)).collect();
        assert_eq!(keys.len(), titles.len());
        assert!(keys.iter().all(|key| check_name(key.as_str()).is_ok()));
    }
}
