//! Token counts, as the API and the client report them.

use std::collections::BTreeMap;
use std::iter::Sum;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use strum::IntoStaticStr;

use crate::text::one_line;

/// Far above any real count, and low enough that no sum or price overflows.
const MOST_TOKENS: u64 = 1 << 40;
const MOST_ITERATIONS: usize = 1000;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tokens {
    /// Neither read from the cache nor written to it.
    pub input_tokens: u64,
    pub output_tokens: u64,
    /// Both kinds together.
    pub cache_write_tokens: u64,
    /// The part of those that is kept for an hour.
    pub cache_write_1h_tokens: u64,
    pub cache_read_tokens: u64,
    pub web_searches: u64,
}

/// What makes one request dearer than the usual rates.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tier {
    pub fast: bool,
    pub us_only: bool,
    pub long_context: bool,
}

/// Why a row is in the ledger.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Kind {
    Call,
    /// Another model's call inside a call.
    Advisor,
    /// A summary that the API made inside a call. It is billed, but the client does not count it.
    Compaction,
    /// What only the client's totals show.
    Adjustment,
}

/// One reply's `usage`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Usage {
    pub tokens: Tokens,
    pub tier: Tier,
    /// The iterations that `tokens` leaves out.
    pub inner: Vec<Inner>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Inner {
    pub kind: Kind,
    pub model: Option<String>,
    pub tokens: Tokens,
}

/// The client's own running count, by model.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Totals(pub BTreeMap<String, Tokens>);

fn count(value: &Value) -> u64 {
    value.as_u64().unwrap_or(0).min(MOST_TOKENS)
}

/// A model's name, or an id, fit to store.
pub fn name(value: &Value) -> Option<String> {
    Some(one_line(value.as_str()?, 300)).filter(|name| !name.is_empty())
}

impl Tokens {
    fn of_usage(usage: &Value) -> Self {
        let [short, long] = ["ephemeral_5m_input_tokens", "ephemeral_1h_input_tokens"]
            .map(|kind| count(&usage["cache_creation"][kind]));
        Self {
            input_tokens: count(&usage["input_tokens"]),
            output_tokens: count(&usage["output_tokens"]),
            cache_write_tokens: count(&usage["cache_creation_input_tokens"]).max(short + long),
            cache_write_1h_tokens: long,
            cache_read_tokens: count(&usage["cache_read_input_tokens"]),
            web_searches: count(&usage["server_tool_use"]["web_search_requests"]),
        }
    }

    pub(crate) fn of_model_usage(usage: &Value) -> Self {
        Self {
            input_tokens: count(&usage["inputTokens"]),
            output_tokens: count(&usage["outputTokens"]),
            cache_write_tokens: count(&usage["cacheCreationInputTokens"]),
            cache_write_1h_tokens: count(&usage["cacheCreationEphemeral1hInputTokens"]),
            cache_read_tokens: count(&usage["cacheReadInputTokens"]),
            web_searches: count(&usage["webSearchRequests"]),
        }
    }

    fn combine(self, other: Self, each: fn(u64, u64) -> u64) -> Self {
        Self {
            input_tokens: each(self.input_tokens, other.input_tokens),
            output_tokens: each(self.output_tokens, other.output_tokens),
            cache_write_tokens: each(self.cache_write_tokens, other.cache_write_tokens),
            cache_write_1h_tokens: each(self.cache_write_1h_tokens, other.cache_write_1h_tokens),
            cache_read_tokens: each(self.cache_read_tokens, other.cache_read_tokens),
            web_searches: each(self.web_searches, other.web_searches),
        }
    }

    #[must_use]
    pub fn plus(self, other: Self) -> Self {
        self.combine(other, u64::saturating_add)
    }

    /// Each count's surplus over the other's, never below zero.
    #[must_use]
    pub fn beyond(self, other: Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }

    #[must_use]
    pub fn at_least(self, other: Self) -> Self {
        self.combine(other, u64::max)
    }

    #[must_use]
    pub fn at_most(self, other: Self) -> Self {
        self.combine(other, u64::min)
    }

    pub fn prompt(self) -> u64 {
        self.input_tokens + self.cache_write_tokens + self.cache_read_tokens
    }

    /// Older clients do not split cache writes, so that split alone is nothing.
    pub fn is_nothing(self) -> bool {
        self.prompt() + self.output_tokens + self.web_searches == 0
    }
}

impl Sum for Tokens {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), Self::plus)
    }
}

impl Usage {
    pub fn read(usage: &Value) -> Self {
        let inner = |iteration: &Value| {
            let kind = match iteration["type"].as_str()? {
                "advisor_message" => Kind::Advisor,
                "compaction" => Kind::Compaction,
                _ => return None,
            };
            Some(Inner {
                kind,
                model: name(&iteration["model"]),
                tokens: Tokens::of_usage(iteration),
            })
        };
        Self {
            tokens: Tokens::of_usage(usage),
            tier: Tier {
                fast: usage["speed"] == "fast",
                us_only: usage["inference_geo"] == "us",
                long_context: false,
            },
            inner: usage["iterations"]
                .as_array()
                .into_iter()
                .flatten()
                .take(MOST_ITERATIONS)
                .filter_map(inner)
                .collect(),
        }
    }

    /// Adds another report on the same reply. Counts only grow, so the order does not matter.
    pub fn merge(&mut self, other: Self) {
        self.tokens = self.tokens.at_least(other.tokens);
        self.tier.fast |= other.tier.fast;
        self.tier.us_only |= other.tier.us_only;
        for (at, inner) in other.inner.into_iter().enumerate() {
            match self.inner.get_mut(at) {
                Some(known) => known.tokens = known.tokens.at_least(inner.tokens),
                None => self.inner.push(inner),
            }
        }
    }
}

impl Totals {
    /// From the `modelUsage` of a result or of a transcript's `cost-state`.
    pub fn read(model_usage: &Value) -> Option<Self> {
        let entry = |(model, usage): (&String, &Value)| {
            (one_line(model, 300), Tokens::of_model_usage(usage))
        };
        Some(Self(model_usage.as_object()?.iter().map(entry).collect()))
    }

    pub fn all(&self) -> Tokens {
        self.0.values().copied().sum()
    }

    /// Adds another reading of the same running count.
    pub fn merge(&mut self, other: &Self) {
        for (model, tokens) in &other.0 {
            let known = self.0.entry(model.clone()).or_default();
            *known = known.at_least(*tokens);
        }
    }

    /// What was added since `earlier`. A count that is below it has started again from zero.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        if !earlier.all().beyond(self.all()).is_nothing() {
            return self.clone();
        }
        let added = |(model, tokens): (&String, &Tokens)| {
            (model.clone(), tokens.beyond(earlier.0.get(model).copied().unwrap_or_default()))
        };
        Self(self.0.iter().map(added).collect())
    }
}
