//! The server's limits. `docs/api.md` states them.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

pub const BODY_BYTES: usize = 2 << 20;
pub const HEAD_BYTES: usize = 128 << 10;
pub const PATCH_BYTES: usize = 2 << 20;
pub const CONNECTIONS: usize = 128;
pub const STREAMS: usize = 32;
/// A connection that sends no request, or takes none of its answer, for this long is closed.
pub const SILENCE: Duration = Duration::from_secs(15);
pub const ANSWER_TIME: Duration = Duration::from_secs(60);
const ADDRESSES_KEPT: usize = 10_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Use {
    Request,
    WrongToken,
    WrongSignature,
}

impl Use {
    /// How many may come at once, and the time in which one more is earned.
    fn allowance(self) -> (u32, Duration) {
        match self {
            Self::Request => (2000, Duration::from_millis(5)),
            Self::WrongToken | Self::WrongSignature => (60, Duration::from_secs(1)),
        }
    }
}

/// For each caller and use, the time at which its allowance is whole again.
#[derive(Default)]
pub struct Rates(Mutex<HashMap<(IpAddr, Use), Instant>>);

impl Rates {
    pub fn allows(&self, caller: IpAddr, what: Use, now: Instant) -> bool {
        let (burst, each) = what.allowance();
        sentra_os::sync::lock(&self.0)
            .get(&(caller, what))
            .is_none_or(|&whole| whole + each <= now + each * burst)
    }

    pub fn count(&self, caller: IpAddr, what: Use, now: Instant) {
        let mut callers = sentra_os::sync::lock(&self.0);
        if callers.len() >= ADDRESSES_KEPT {
            callers.retain(|_, whole| *whole > now);
            if callers.len() > ADDRESSES_KEPT / 2 {
                callers.clear();
            }
        }
        let whole = callers.entry((caller, what)).or_insert(now);
        *whole = now.max(*whole) + what.allowance().1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_allowance_is_spent_by_one_caller_and_comes_back_with_time() {
        let (rates, start) = (Rates::default(), Instant::now());
        let [one, other] = [1, 2].map(|last| IpAddr::from([127, 0, 0, last]));
        let spend = |now| {
            let allowed = (0..5000).take_while(|_| rates.allows(one, Use::Request, now));
            allowed.inspect(|_| rates.count(one, Use::Request, now)).count()
        };
        assert_eq!(spend(start), 2000);
        assert!(
            rates.allows(other, Use::Request, start) && rates.allows(one, Use::WrongToken, start)
        );
        assert_eq!(spend(start + Duration::from_secs(1)), 200);
    }
}
