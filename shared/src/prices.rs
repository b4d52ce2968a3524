//! What tokens cost. The rates themselves are data, in `templates/prices.toml` and the config.

use std::collections::BTreeMap;

use rust_decimal::Decimal;

use crate::money::Usd;
use crate::usage::{Tier, Tokens};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Rates {
    /// Dollars per million tokens, as are the next four.
    pub input: Decimal,
    pub output: Decimal,
    pub cache_write_5m: Decimal,
    pub cache_write_1h: Decimal,
    pub cache_read: Decimal,
    /// Dollars per thousand searches.
    pub web_search: Decimal,
    /// Factors on the token rates, as are the next three.
    pub fast: Decimal,
    pub us_only: Decimal,
    pub long_context_input: Decimal,
    pub long_context_output: Decimal,
    /// A prompt of more tokens than this puts the whole request at the long-context rates.
    pub long_context_above: Option<u64>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Prices {
    /// When the shipped rates were taken.
    pub date: String,
    /// Stands in for a model of no known family, so that its calls still count toward a cap.
    pub fallback: String,
    /// By `plain_name`.
    pub models: BTreeMap<String, Rates>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Charge {
    pub cost: Usd,
    /// What the same prompt would have cost more without the cache. Writing it is a loss.
    pub cache_savings: Usd,
    /// False when a stand-in's rates were used.
    pub priced: bool,
}

/// A model's name without what Bedrock, Vertex, a gateway or a date adds to it.
pub fn plain_name(model: &str) -> String {
    let model = model.trim().to_lowercase();
    let model = model.split('[').next().unwrap_or_default();
    let Some(at) = model.rfind("claude-") else { return model.to_owned() };
    let name = model[at..].split(['@', ':']).next().unwrap_or_default().replace('.', "-");
    let is_suffix = |word: &&str| {
        let digits =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        (word.len() == 8 && digits(word))
            || word.strip_prefix('v').is_some_and(digits)
            || ["latest", "0"].contains(word)
    };
    name.split('-').filter(|word| !is_suffix(word)).collect::<Vec<_>>().join("-")
}

/// Of a plain name: `sonnet` and 4, 5 for `claude-sonnet-4-5`.
fn family_and_version(name: &str) -> Option<(&str, Vec<u32>)> {
    let words = name.strip_prefix("claude-")?.split('-');
    let family = words.clone().find(|word| word.parse::<u32>().is_err())?;
    Some((family, words.filter_map(|word| word.parse().ok()).collect()))
}

impl Prices {
    fn own_rates(&self, model: &str) -> Option<&Rates> {
        self.models.get(model).or_else(|| self.models.get(&plain_name(model)))
    }

    pub fn has(&self, model: &str) -> bool {
        self.own_rates(model).is_some()
    }

    /// Whose rates are the best guess for a model that has none: those of the newest of its family.
    pub fn stand_in(&self, model: &str) -> &str {
        let name = plain_name(model);
        let family = family_and_version(&name).map(|(family, _)| family);
        let relatives = self.models.keys().filter_map(|other| {
            let (its_family, version) = family_and_version(other)?;
            (Some(its_family) == family).then_some((version, other))
        });
        relatives.max().map_or(&self.fallback, |(_, newest)| newest)
    }

    fn rates(&self, model: &str) -> Option<(&Rates, bool)> {
        let own = self.own_rates(model).map(|rates| (rates, true));
        own.or_else(|| Some((self.models.get(self.stand_in(model))?, false)))
    }

    /// Whether one request with these tokens is past the model's long-context threshold.
    pub fn is_long(&self, model: &str, tokens: Tokens) -> bool {
        self.rates(model)
            .and_then(|(rates, _)| rates.long_context_above)
            .is_some_and(|most| tokens.prompt() > most)
    }

    pub fn charge(&self, model: &str, tokens: Tokens, tier: Tier) -> Charge {
        let Some((rates, priced)) = self.rates(model) else { return Charge::default() };
        let factor = |applies: bool, factor: Decimal| if applies { factor } else { Decimal::ONE };
        let per_token = factor(tier.fast, rates.fast)
            * factor(tier.us_only, rates.us_only)
            * Decimal::new(1, 6);
        let for_prompt = per_token * factor(tier.long_context, rates.long_context_input);
        let for_output = per_token * factor(tier.long_context, rates.long_context_output);

        let at = |count: u64, rate: Decimal| Decimal::from(count) * rate;
        let kept_long = tokens.cache_write_1h_tokens.min(tokens.cache_write_tokens);
        let prompt = at(tokens.input_tokens, rates.input)
            + at(tokens.cache_write_tokens - kept_long, rates.cache_write_5m)
            + at(kept_long, rates.cache_write_1h)
            + at(tokens.cache_read_tokens, rates.cache_read);
        let searches = at(tokens.web_searches, rates.web_search) * Decimal::new(1, 3);
        Charge {
            cost: Usd((prompt * for_prompt
                + at(tokens.output_tokens, rates.output) * for_output
                + searches)
                .normalize()),
            cache_savings: Usd(
                ((at(tokens.prompt(), rates.input) - prompt) * for_prompt).normalize()
            ),
            priced,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_newest_of_its_family_stands_in_for_a_model() {
        let known =
            ["claude-3-7-sonnet", "claude-sonnet-4-10", "claude-sonnet-4-9", "claude-opus-5"];
        let models = known.map(|name| (name.to_owned(), Rates::default())).into();
        let prices = Prices { fallback: "default".into(), models, ..Prices::default() };
        let new = ["us.anthropic.claude-sonnet-6-v1:0", "claude-opus-6", "claude-epic-1", "gpt"];
        assert_eq!(
            new.map(|model| prices.stand_in(model)),
            ["claude-sonnet-4-10", "claude-opus-5", "default", "default"]
        );
    }

    #[test]
    fn every_spelling_of_a_model_has_one_plain_name() {
        let spellings = [
            "claude-sonnet-4-5-20250929",
            "Claude-Sonnet-4-5[1m]",
            "claude-sonnet-4-5@20250929",
            "anthropic/claude-sonnet-4.5",
            "us.anthropic.claude-sonnet-4-5-20250929-v1:0",
            "arn:aws:bedrock:us-east-1:1:inference-profile/global.anthropic.claude-sonnet-4-5-20250929-v1:0",
            "projects/p/locations/l/publishers/anthropic/models/claude-sonnet-4-5@20250929",
        ];
        assert_eq!(spellings.map(plain_name), ["claude-sonnet-4-5"; 7]);
        assert_eq!(plain_name("claude-opus-4-0"), plain_name("claude-opus-4-20250514"));
        assert_eq!(plain_name("claude-opus-4-9"), "claude-opus-4-9");
    }
}
