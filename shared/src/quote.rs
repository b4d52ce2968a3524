//! Learning the price of a model from what the client says that it cost.

use std::collections::BTreeMap;

use rust_decimal::Decimal;
use serde_json::Value;

use crate::money::Usd;
use crate::prices::{Prices, plain_name};
use crate::text::one_line;
use crate::usage::{Tier, Tokens};

/// A model is taken to cost at most this many times as much as another, or as little.
const LARGEST_FACTOR: Decimal = Decimal::ONE_THOUSAND;

/// What the client makes some tokens of one model cost.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Quote {
    /// Its plain name.
    pub model: String,
    pub tokens: Tokens,
    pub cost: Usd,
}

/// A model's tokens cost `factor` times those of `like`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct LearnedPrice {
    pub like: String,
    pub factor: Decimal,
}

impl Quote {
    /// From a `modelUsage`. `is_known` says of an entry that the client did not guess its price.
    pub fn read(model_usage: &Value, is_known: impl Fn(&Value) -> bool) -> Vec<Self> {
        let mut sums = BTreeMap::<String, (Tokens, Usd)>::new();
        for (model, usage) in model_usage.as_object().into_iter().flatten() {
            let cost = usage["costUSD"].as_f64().filter(|cost| (0.0..1e9).contains(cost));
            if let Some(cost) = cost.and_then(|cost| Decimal::try_from(cost).ok())
                && is_known(usage)
            {
                let sum = sums.entry(plain_name(&one_line(model, 300))).or_default();
                *sum = (sum.0.plus(Tokens::of_model_usage(usage)), sum.1 + Usd(cost));
            }
        }
        sums.into_iter().map(|(model, (tokens, cost))| Self { model, tokens, cost }).collect()
    }

    /// A price that gives this cost, if all the calls were of `tier`. One sum cannot tell five rates
    /// apart, so it is the `earlier` price or a known model's if that fits, and else the stand-in's, scaled.
    pub fn price(
        &self,
        tier: Tier,
        earlier: Option<&LearnedPrice>,
        prices: &Prices,
    ) -> Option<LearnedPrice> {
        let same_as = |like: &str| LearnedPrice { like: like.to_owned(), factor: Decimal::ONE };
        // The cost of the tokens at a model's rates, and what is left of the quote for them.
        let compare = |like: &str| {
            let cost = |tokens| prices.charge(like, tokens, tier).cost.0;
            let of_tokens = cost(Tokens { web_searches: 0, ..self.tokens });
            (of_tokens, self.cost.0 - (cost(self.tokens) - of_tokens))
        };
        let fits = |price: &LearnedPrice| {
            let (ours, theirs) = compare(&price.like);
            // The client adds up floating-point numbers.
            let tolerance = theirs * Decimal::new(1, 9);
            prices.has(&price.like) && (ours * price.factor - theirs).abs() < tolerance
        };
        let stand_in = prices.stand_in(&self.model);
        let known = [stand_in].into_iter().chain(prices.models.keys().map(String::as_str));
        earlier.cloned().into_iter().chain(known.map(same_as)).find(fits).or_else(|| {
            let (ours, theirs) = compare(stand_in);
            let factor = theirs.checked_div(ours)?.round_dp(12).normalize();
            let is_likely = (Decimal::ONE / LARGEST_FACTOR..=LARGEST_FACTOR).contains(&factor);
            is_likely.then(|| LearnedPrice { factor, ..same_as(stand_in) })
        })
    }
}

impl Prices {
    /// With these too, for the models that have no rates of their own.
    #[must_use]
    pub fn with_learned(&self, learned: &BTreeMap<String, LearnedPrice>) -> Self {
        let mut all = self.clone();
        for (model, LearnedPrice { like, factor }) in learned {
            let Some(mut rates) = self.models.get(like).cloned() else { continue };
            rates.input *= factor;
            rates.output *= factor;
            rates.cache_write_5m *= factor;
            rates.cache_write_1h *= factor;
            rates.cache_read *= factor;
            // The quote was matched with no such surcharge, so the factor has any that there was.
            rates.long_context_above = None;
            all.models.entry(model.clone()).or_insert(rates);
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::prices::Rates;

    #[test]
    fn a_learned_price_gives_the_clients_own_figure() {
        let rates = |input: u32, output: u32| Rates {
            input: input.into(),
            output: output.into(),
            web_search: Decimal::TEN,
            fast: Decimal::TWO,
            ..Rates::default()
        };
        let models =
            [("claude-opus-5".into(), rates(4, 20)), ("claude-sonnet-5".into(), rates(2, 10))];
        let prices =
            Prices { fallback: "claude-opus-5".into(), models: models.into(), ..Prices::default() };
        // For 1,000 tokens in and 200 out: the cost, the searches, and whether it was fast.
        let cases = [
            (0.004, 0, false, Some("claude-sonnet-5 1")),
            (0.008_000_000_000_000_002, 0, false, Some("claude-opus-5 1")),
            (0.008, 0, true, Some("claude-sonnet-5 1")),
            (0.006, 0, false, Some("claude-sonnet-5 1.5")),
            (0.026, 2, false, Some("claude-sonnet-5 1.5")),
            (0.0, 0, false, None),
            (-1.0, 0, false, None),
            (5.0, 0, false, None),
            (1e300, 0, false, None),
        ];
        for (cost, searches, fast, expected) in cases {
            let usage = json!({ "inputTokens": 1000, "outputTokens": 200, "webSearchRequests": searches, "costUSD": cost });
            let (usage, tier) =
                (json!({ "claude-sonnet-6[1m]": usage }), Tier { fast, ..Tier::default() });
            assert_eq!(Quote::read(&usage, |_| false), []);
            let quote = Quote::read(&usage, |_| true).pop();
            let price = quote.as_ref().and_then(|quote| quote.price(tier, None, &prices));
            let shown = price.as_ref().map(|price| format!("{} {}", price.like, price.factor));
            assert_eq!(shown.as_deref(), expected, "{cost}");
            if let Some((quote, price)) = quote.zip(price) {
                let all = prices.with_learned(&[(quote.model, price)].into());
                let charge = all.charge("claude-sonnet-6", quote.tokens, tier);
                assert_eq!((charge.cost.0, charge.priced), (quote.cost.0.round_dp(9), true));
            }
        }
    }
}
