//! Dollars, exact until they are shown.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Sub};
use std::str::FromStr;

use rust_decimal::prelude::ToPrimitive;
use rust_decimal::{Decimal, RoundingStrategy};
use serde::{Deserialize, Serialize, Serializer};

#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Deserialize, utoipa::ToSchema,
)]
#[schema(value_type = f64)]
pub struct Usd(pub Decimal);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("write an amount of dollars from 0 to 1000000000, such as 25 or 0.50, with no commas")]
pub struct NotAnAmount;

impl Usd {
    pub const ZERO: Self = Self(Decimal::ZERO);
    const MOST: u32 = 1_000_000_000;

    /// This amount as a percentage of `whole`.
    pub fn percent_of(self, whole: Self) -> Option<Decimal> {
        self.0.checked_div(whole.0)?.checked_mul(Decimal::ONE_HUNDRED)
    }

    /// Every digit, with no currency sign.
    pub fn exact(self) -> String {
        self.0.normalize().to_string()
    }
}

impl FromStr for Usd {
    type Err = NotAnAmount;

    /// A comma is refused, since `1,500` means different things in different countries.
    fn from_str(text: &str) -> Result<Self, NotAnAmount> {
        let digits = text.trim().trim_start_matches('$');
        let amount = Decimal::from_str_exact(digits).map_err(|_| NotAnAmount)?;
        (Decimal::ZERO..=Self::MOST.into())
            .contains(&amount)
            .then_some(Self(amount))
            .ok_or(NotAnAmount)
    }
}

/// Cents from ten dollars up, and up to four places below that.
impl fmt::Display for Usd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (sign, size) = (if self.0 < Decimal::ZERO { "-" } else { "" }, self.0.abs());
        let places = if size < Decimal::TEN { 4 } else { 2 };
        let rounded =
            size.round_dp_with_strategy(places, RoundingStrategy::MidpointAwayFromZero).normalize();
        match rounded.scale() {
            _ if rounded.is_zero() && !size.is_zero() => f.write_str("<$0.0001"),
            0..=2 => write!(f, "{sign}${rounded:.2}"),
            _ => write!(f, "{sign}${rounded}"),
        }
    }
}

/// A JSON number, for scripts. Sums are made before this, never after.
impl Serialize for Usd {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_f64(self.exact().parse().ok().or(self.0.to_f64()).unwrap_or_default())
    }
}

impl From<Decimal> for Usd {
    fn from(amount: Decimal) -> Self {
        Self(amount)
    }
}

impl Add for Usd {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Usd {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Usd {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Sum for Usd {
    fn sum<I: Iterator<Item = Self>>(amounts: I) -> Self {
        amounts.fold(Self::ZERO, Add::add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn amounts_are_rounded_only_for_show() {
        let shown = ["0", "$0.008", "0.4", "0.00001", "1.23456", "12.345"]
            .map(|text| text.parse::<Usd>().unwrap().to_string());
        assert_eq!(shown, ["$0.00", "$0.008", "$0.40", "<$0.0001", "$1.2346", "$12.35"]);
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for text in ["", "1,500", "-1", "NaN", "1e3", "5 dollars", "1000000001"] {
            assert_eq!(text.parse::<Usd>(), Err(NotAnAmount), "{text}");
        }
    }
}
