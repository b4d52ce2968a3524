//! What the scripted model remembers of its work.

use std::iter::Sum;

use serde_json::Value;

use super::Request;

#[derive(Debug, Clone)]
pub struct Received {
    /// The cue of the script that it went to, if any matched.
    pub cue: Option<String>,
    pub request: Request,
}

/// One line of the ledger.
#[derive(Debug, Clone)]
pub struct Served {
    pub cue: Option<String>,
    pub model: String,
    pub message_id: String,
    pub tokens: Tokens,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Tokens {
    pub input: u64,
    pub output: u64,
    pub cache_write: u64,
    pub cache_read: u64,
}

impl Tokens {
    /// Reads the API's `usage` object.
    pub fn from_usage(usage: &Value) -> Self {
        let count = |field: &str| usage[field].as_u64().unwrap_or(0);
        Self {
            input: count("input_tokens"),
            output: count("output_tokens"),
            cache_write: count("cache_creation_input_tokens"),
            cache_read: count("cache_read_input_tokens"),
        }
    }
}

impl Sum for Tokens {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, each| Self {
            input: sum.input + each.input,
            output: sum.output + each.output,
            cache_write: sum.cache_write + each.cache_write,
            cache_read: sum.cache_read + each.cache_read,
        })
    }
}
