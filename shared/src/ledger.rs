//! From reports on model calls, repeated, partial and in any order, to one charge for each call.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::Deserialize;
use serde_json::Value;

use crate::money::Usd;
use crate::prices::{Charge, Prices, plain_name};
use crate::usage::{self, Kind, Tier, Tokens, Totals, Usage};

/// The model that the client names on a message that it wrote itself.
pub const SYNTHETIC: &str = "<synthetic>";

/// One report on one reply.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Sighting {
    pub id: String,
    pub model: Option<String>,
    pub usage: Usage,
    /// Until the reply has ended, its output count is a placeholder.
    pub is_final: bool,
}

/// A row of the ledger.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry {
    pub id: String,
    pub kind: Kind,
    pub model: String,
    pub tokens: Tokens,
    pub tier: Tier,
    pub is_final: bool,
    pub charge: Charge,
}

/// The replies seen so far, each with a note `N` from its first sighting.
#[derive(Debug)]
pub struct Tally<N> {
    calls: HashMap<String, Call<N>>,
    unwritten: BTreeSet<String>,
    /// The cost of the dearest reply that has been written.
    pub dearest: Usd,
}

#[derive(Debug)]
struct Call<N> {
    known: Sighting,
    note: N,
    written_cost: Usd,
}

/// What the ledger holds for one model, among the rows that some totals speak for.
#[derive(Debug, Clone, Deserialize)]
pub struct Recorded {
    pub model: String,
    #[serde(flatten)]
    pub tokens: Tokens,
    /// That of its calls whose count stayed a placeholder, which an adjustment completes.
    #[serde(flatten)]
    pub unfinished: Tier,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Reconciled {
    pub adjustments: Vec<Entry>,
    /// False if the ledger knows of calls that the totals do not, so they cannot vouch for it.
    pub covered: bool,
}

impl Sighting {
    /// From an API message, as the stream and transcripts hold it.
    pub fn of_message(message: &Value) -> Option<Self> {
        let usage = message["usage"].is_object().then(|| Usage::read(&message["usage"]))?;
        Self::of(&message["id"], &message["model"], &message["stop_reason"], usage)
    }

    /// From those fields of a message.
    pub fn of(id: &Value, model: &Value, stop_reason: &Value, usage: Usage) -> Option<Self> {
        (model != SYNTHETIC).then_some(())?;
        let (id, model) = (usage::name(id)?, usage::name(model));
        Some(Self { id, model, usage, is_final: stop_reason.is_string() })
    }

    pub fn entries(&self, prices: &Prices) -> Vec<Entry> {
        let model = self.model.as_deref().unwrap_or("unknown");
        let entry = |id: String, kind: Kind, model: &str, tokens: Tokens, tier: Tier| {
            let tier = Tier { long_context: prices.is_long(model, tokens), ..tier };
            let charge = prices.charge(model, tokens, tier);
            Entry {
                id,
                kind,
                model: model.to_owned(),
                tokens,
                tier,
                is_final: self.is_final,
                charge,
            }
        };
        let inner = self.usage.inner.iter().enumerate().map(|(at, inner)| {
            let tier = Tier {
                fast: self.usage.tier.fast && inner.kind != Kind::Advisor,
                ..self.usage.tier
            };
            entry(
                format!("{}/{at}", self.id),
                inner.kind,
                inner.model.as_deref().unwrap_or(model),
                inner.tokens,
                tier,
            )
        });
        [entry(self.id.clone(), Kind::Call, model, self.usage.tokens, self.usage.tier)]
            .into_iter()
            .chain(inner)
            .collect()
    }

    fn cost(&self, prices: &Prices) -> Usd {
        self.entries(prices).iter().map(|entry| entry.charge.cost).sum()
    }
}

impl<N> Default for Tally<N> {
    fn default() -> Self {
        Self { calls: HashMap::new(), unwritten: BTreeSet::new(), dearest: Usd::ZERO }
    }
}

impl<N: Clone> Tally<N> {
    pub fn see(&mut self, sighting: Sighting, note: N) {
        let Some(Call { known, .. }) = self.calls.get_mut(&sighting.id) else {
            self.unwritten.insert(sighting.id.clone());
            self.calls.insert(
                sighting.id.clone(),
                Call { known: sighting, note, written_cost: Usd::ZERO },
            );
            return;
        };
        let before = known.clone();
        known.model = known.model.take().or(sighting.model);
        known.usage.merge(sighting.usage);
        known.is_final |= sighting.is_final;
        if *known != before {
            self.unwritten.insert(sighting.id);
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = &str> {
        self.calls.keys().map(String::as_str)
    }

    /// `None` for a reply that has not been seen.
    pub fn is_final(&self, id: &str) -> Option<bool> {
        self.calls.get(id).map(|call| call.known.is_final)
    }

    /// The replies that the ledger lacks, or has an older report on, in the order of their ids.
    pub fn unwritten(&self) -> Vec<(Sighting, N)> {
        self.unwritten_calls().map(|call| (call.known.clone(), call.note.clone())).collect()
    }

    pub fn unwritten_cost(&self, prices: &Prices) -> Usd {
        self.unwritten_calls().map(|call| call.known.cost(prices) - call.written_cost).sum()
    }

    fn unwritten_calls(&self) -> impl Iterator<Item = &Call<N>> {
        self.unwritten.iter().filter_map(|id| self.calls.get(id))
    }

    /// The ledger now holds this. If more was seen meanwhile, that is still to be written.
    pub fn written(&mut self, sighting: &Sighting, prices: &Prices) {
        if let Some(call) = self.calls.get_mut(&sighting.id) {
            call.written_cost = sighting.cost(prices);
            self.dearest = self.dearest.max(call.written_cost);
            if call.known == *sighting {
                self.unwritten.remove(&sighting.id);
            }
        }
    }
}

/// What `totals` show beyond `recorded`, with `scope` in each adjustment's id.
pub fn reconcile(
    scope: &str,
    totals: &Totals,
    recorded: &[Recorded],
    prices: &Prices,
) -> Reconciled {
    let all_recorded: Tokens = recorded.iter().map(|each| each.tokens).sum();
    // The totals may name a model otherwise than its replies do. That must not double its tokens.
    let mut missing = totals.all().beyond(all_recorded);
    let mut by_name = BTreeMap::<String, (&str, Tokens)>::new();
    for (model, tokens) in &totals.0 {
        let (_, sum) = by_name.entry(plain_name(model)).or_insert((model, Tokens::default()));
        *sum = sum.plus(*tokens);
    }
    let mut adjustments = Vec::new();
    for (name, (model, reported)) in by_name {
        let same: Vec<_> = recorded.iter().filter(|each| plain_name(&each.model) == name).collect();
        let tokens = reported.beyond(same.iter().map(|each| each.tokens).sum()).at_most(missing);
        missing = missing.beyond(tokens);
        if !tokens.is_nothing() {
            let (model, tier) = same
                .first()
                .map_or((model, Tier::default()), |each| (&each.model, each.unfinished));
            let (id, charge) = (format!("{scope}/{name}"), prices.charge(model, tokens, tier));
            adjustments.push(Entry {
                id,
                kind: Kind::Adjustment,
                model: model.to_owned(),
                tokens,
                tier,
                is_final: true,
                charge,
            });
        }
    }
    Reconciled { adjustments, covered: all_recorded.beyond(totals.all()).is_nothing() }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::*;
    use crate::json::leading_fields;
    use crate::prices::Rates;

    fn prices() -> Prices {
        let rates = Rates { input: 4.into(), output: 20.into(), ..Rates::default() };
        Prices { fallback: "m".into(), models: [("m".into(), rates)].into(), ..Prices::default() }
    }

    /// A call's start with its placeholder, its end with no model, and its line in a transcript.
    fn reports(id: usize, (input, output): (u64, u64)) -> [String; 3] {
        [
            json!({ "id": format!("c{id}"), "model": "m", "usage": { "input_tokens": input, "output_tokens": 1 } }),
            json!({ "id": format!("c{id}"), "usage": { "output_tokens": output }, "stop_reason": "end_turn" }),
            json!({ "id": format!("c{id}"), "model": "m", "usage": { "input_tokens": input, "output_tokens": output }, "stop_reason": "end_turn" }),
        ]
        .map(|report| report.to_string())
    }

    /// The rows after these reports, written whenever `write` says so, and at the end.
    fn ledger<'a>(reports: impl Iterator<Item = (&'a str, bool)>) -> BTreeMap<String, Entry> {
        let (mut tally, mut rows) = (Tally::default(), BTreeMap::new());
        for (report, write) in reports.chain([("", true)]) {
            Sighting::of_message(&leading_fields(report).into())
                .into_iter()
                .for_each(|seen| tally.see(seen, ()));
            for (call, ()) in tally.unwritten().into_iter().filter(|_| write) {
                rows.extend(
                    call.entries(&prices()).into_iter().map(|entry| (entry.id.clone(), entry)),
                );
                tally.written(&call, &prices());
            }
        }
        assert_eq!(tally.unwritten_cost(&prices()), Usd::ZERO);
        rows
    }

    fn recorded(model: &str, tokens: Tokens) -> Recorded {
        Recorded { model: model.into(), tokens, unfinished: Tier::default() }
    }

    #[test]
    fn totals_under_another_name_add_only_what_is_missing() {
        let tokens = |input_tokens| Tokens { input_tokens, ..Tokens::default() };
        let totals = Totals([("arn:profile".into(), tokens(3000))].into());
        let reconciled = reconcile("s", &totals, &[recorded("m", tokens(2000))], &prices());
        assert_eq!((reconciled.adjustments[0].tokens, reconciled.covered), (tokens(1000), true));
        assert_eq!(
            reconcile("s", &totals, &[recorded("m", tokens(3001))], &prices()),
            Reconciled { adjustments: vec![], covered: false }
        );
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn repeats_reordering_and_cut_off_copies_leave_the_ledger_unchanged(
            calls in prop::collection::vec((0..9000u64, 1..900u64), 1..6),
            noise in prop::collection::vec((any::<prop::sample::Index>(), 0..160usize), 0..30),
            order in prop::collection::vec(any::<(u8, bool)>(), 48),
        ) {
            let whole: Vec<_> = calls.iter().enumerate().flat_map(|(id, call)| reports(id, *call)).collect();
            let clean = ledger(whole.iter().map(|report| (report.as_str(), false)));
            let copies = noise.iter().map(|(which, end)| (which.get(&whole).as_str(), *end)).map(|(report, end)| report.get(..end).unwrap_or(report));
            let mut mixed: Vec<_> = whole.iter().map(String::as_str).chain(copies).zip(order).collect();
            mixed.sort_by_key(|(_, (place, _))| *place);
            prop_assert_eq!(&ledger(mixed.into_iter().map(|(report, (_, write))| (report, write))), &clean);

            let cost: Usd = clean.values().map(|entry| entry.charge.cost).sum();
            let micros: u64 = calls.iter().map(|(input, output)| 4 * input + 20 * output).sum();
            prop_assert_eq!((clean.len(), cost), (calls.len(), Usd(rust_decimal::Decimal::new(micros as i64, 6))));
        }

        #[test]
        fn the_totals_make_up_for_whatever_was_cut_off(calls in prop::collection::vec((0..9000u64, 1..900u64), 1..6), kept in 0..18usize) {
            let whole: Vec<_> = calls.iter().enumerate().flat_map(|(id, call)| reports(id, *call)).collect();
            let sum = |count: usize| ledger(whole.iter().take(count).map(|report| (report.as_str(), true))).values().map(|entry| entry.tokens).sum::<Tokens>();
            let reconciled = reconcile("s", &Totals([("m".into(), sum(usize::MAX))].into()), &[recorded("m", sum(kept))], &prices());
            prop_assert!(reconciled.covered);
            prop_assert_eq!(reconciled.adjustments.iter().fold(sum(kept), |all, entry| all.plus(entry.tokens)), sum(usize::MAX));
        }
    }
}
