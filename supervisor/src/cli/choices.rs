//! Flags with fixed values. clap's own `ValueEnum` would tie the shared types to clap, and would
//! not take their other spellings.

use std::ffi::OsStr;
use std::str::FromStr;

use clap::builder::{PossibleValue, TypedValueParser};
use clap::{Arg, Command};
use strum::VariantNames;

/// A parser that tells `--help` and the completions which values to offer.
#[derive(Clone)]
pub struct Choices<T> {
    offered: Vec<&'static str>,
    parse: fn(&str) -> Result<T, String>,
}

impl<T> Choices<T> {
    pub fn new(offered: Vec<&'static str>, parse: fn(&str) -> Result<T, String>) -> Self {
        Self { offered, parse }
    }
}

pub fn one_of<T: FromStr + VariantNames>() -> Choices<T> {
    Choices::new(T::VARIANTS.to_vec(), super::args::named)
}

/// Takes any text, for a flag that is checked later, when the config is known.
pub fn offering(values: &[&'static str]) -> Choices<String> {
    Choices::new(values.to_vec(), |text| Ok(text.to_owned()))
}

impl<T: Clone + Send + Sync + 'static> TypedValueParser for Choices<T> {
    type Value = T;

    fn parse_ref(
        &self,
        command: &Command,
        arg: Option<&Arg>,
        value: &OsStr,
    ) -> Result<T, clap::Error> {
        self.parse.parse_ref(command, arg, value)
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        Some(Box::new(self.offered.iter().map(PossibleValue::new)))
    }
}
