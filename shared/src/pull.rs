//! What is known of a pull request.

use serde::{Deserialize, Serialize};

#[derive(
    Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, strum::Display, utoipa::ToSchema,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum PullState {
    Open,
    Merged,
    Closed,
}

/// One thing to put right.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Remark {
    /// The same whenever it is read.
    pub id: String,
    pub heading: String,
    pub text: String,
}

/// The words of a warning, to follow the task's name.
pub fn warning(why: &str) -> String {
    format!("its pull request needs a person: {why}")
}
