//! The shipped price table, and the config's `[prices.MODEL]` tables on top of it.

use std::sync::LazyLock;

use rust_decimal::Decimal;
use sentra_shared::error::Result;
use sentra_shared::prices::{Prices, Rates, plain_name};

use crate::document::fields::{Field, Fields};
use crate::document::{self, Source, Value};

const TABLE: &str = include_str!("../../../../templates/prices.toml");

/// The prices, and the rates that a model has unless it names its own.
static SHIPPED: LazyLock<(Prices, Rates)> =
    LazyLock::new(|| read_shipped().expect("a test reads the shipped table"));

pub fn shipped() -> Prices {
    SHIPPED.0.clone()
}

fn read_shipped() -> Result<(Prices, Rates)> {
    let (source, one) = (Source::File("prices.toml".to_owned()), Decimal::ONE);
    let mut prices = Prices::default();
    let mut usual =
        Rates { fast: one, long_context_input: one, long_context_output: one, ..Rates::default() };
    if let Value::Map(entries) = document::from_toml(TABLE, &source)?.value {
        Fields::read(&source, &entries, |top| {
            top.set("date", &mut prices.date, Field::phrase)?;
            top.set("fallback", &mut prices.fallback, Field::phrase)?;
            top.table("defaults", |table| read_rates(table, &mut usual))?;
            extend(top, &mut prices, &usual)
        })?;
    }
    Ok((prices, usual))
}

pub(super) fn read(top: &mut Fields<'_>, prices: &mut Prices) -> Result<()> {
    extend(top, prices, &SHIPPED.1)
}

fn extend(top: &mut Fields<'_>, prices: &mut Prices, usual: &Rates) -> Result<()> {
    let read_model = |name: Field<'_>, model: Field<'_>| {
        let name = plain_name(&name.phrase()?);
        let rates = model.table(|table| {
            let like = table.get("like", |like| {
                let known = prices.models.get(&plain_name(&like.phrase()?)).cloned();
                known.ok_or_else(|| {
                    like.is("not a model with a price").hint("`sentra costs prices` lists them.")
                })
            })?;
            let known = like.or_else(|| prices.models.get(&name).cloned());
            let (input, output) = (table.get("input", amount)?, table.get("output", amount)?);
            let mut rates = known.or_else(|| Some(usual_for(input?, output?, usual)));
            read_rates(table, rates.as_mut().unwrap_or(&mut usual.clone()))?;
            Ok(rates)
        })?;
        let incomplete = || {
            model
                .error("a new model needs `input` and `output`, or `like`")
                .hint("Give dollars per million tokens.")
        };
        prices.models.insert(name, rates.ok_or_else(incomplete)?);
        Ok(())
    };
    top.get("prices", |models| models.named::<(), ()>(read_model)).map(drop)
}

/// Most models price the cache at these multiples of their input.
fn usual_for(input: Decimal, output: Decimal, usual: &Rates) -> Rates {
    Rates {
        input,
        output,
        cache_write_5m: input * Decimal::new(125, 2),
        cache_write_1h: input * Decimal::TWO,
        cache_read: input * Decimal::new(1, 1),
        ..usual.clone()
    }
}

fn amount(field: Field<'_>) -> Result<Decimal> {
    field.number(Decimal::ZERO..=100_000.into())
}

fn read_rates(table: &mut Fields<'_>, rates: &mut Rates) -> Result<()> {
    let factor = |field: Field<'_>| field.number(Decimal::ZERO..=Decimal::ONE_HUNDRED);
    table.set("input", &mut rates.input, amount)?;
    table.set("output", &mut rates.output, amount)?;
    table.set("cache_write_5m", &mut rates.cache_write_5m, amount)?;
    table.set("cache_write_1h", &mut rates.cache_write_1h, amount)?;
    table.set("cache_read", &mut rates.cache_read, amount)?;
    table.set("web_search", &mut rates.web_search, amount)?;
    table.set("fast", &mut rates.fast, factor)?;
    table.set("us_only", &mut rates.us_only, factor)?;
    table.set("long_context_above", &mut rates.long_context_above, |f| {
        f.number(1..=u64::MAX >> 1).map(Some)
    })?;
    table.set("long_context_input", &mut rates.long_context_input, factor)?;
    table.set("long_context_output", &mut rates.long_context_output, factor)
}
