//! The limit on open files, which is 256 in a terminal on macOS.

use std::sync::OnceLock;

use nix::sys::resource::{Resource, getrlimit, rlim_t, setrlimit};

/// The highest that macOS is sure to grant, and enough for the largest `max_parallel`.
pub(super) const MOST: rlim_t = 10_240;

/// What a run needs for Postgres, its runtimes, its log and its services.
const FOR_THE_RUN: rlim_t = 64;
/// What an attempt needs for its keeper, its journals, git's pipes and its hooks.
const PER_ATTEMPT: rlim_t = 10;
/// The limit is raised well before it would hold an attempt back.
const MARGIN: rlim_t = 4;

/// The soft and the hard limit that this process was started with, once it has raised the first.
static INHERITED: OnceLock<(rlim_t, rlim_t)> = OnceLock::new();

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shortage {
    pub files: rlim_t,
    /// How many attempts that is enough for.
    pub attempts: u32,
}

/// Raises the soft limit if this many attempts could come near it, and says if it is still too low.
/// An ample limit is left alone, since a child that must get the old one back is slower to start.
pub fn make_room(attempts: u32) -> Option<Shortage> {
    let (mut soft, hard) = getrlimit(Resource::RLIMIT_NOFILE).ok()?;
    if let Some(higher) = raised(soft, hard, attempts) {
        INHERITED.get_or_init(|| (soft, hard));
        soft = setrlimit(Resource::RLIMIT_NOFILE, higher, hard).map_or(soft, |()| higher);
    }
    shortage(soft, attempts)
}

/// `None` while the limit is as it was.
pub(super) fn inherited() -> Option<(rlim_t, rlim_t)> {
    INHERITED.get().copied()
}

fn needed(attempts: u32) -> rlim_t {
    FOR_THE_RUN + PER_ATTEMPT * rlim_t::from(attempts)
}

fn raised(soft: rlim_t, hard: rlim_t, attempts: u32) -> Option<rlim_t> {
    Some(hard.min(MOST)).filter(|&higher| soft < higher && soft < MARGIN * needed(attempts))
}

fn shortage(files: rlim_t, wanted: u32) -> Option<Shortage> {
    let attempts = (files.saturating_sub(FOR_THE_RUN) / PER_ATTEMPT).max(1);
    (attempts < wanted.into()).then_some(Shortage { files, attempts: attempts as u32 })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_limit_is_raised_only_if_it_is_near_and_can_be() {
        for (soft, hard, attempts, expected) in [
            (256, libc::RLIM_INFINITY, 15, Some(MOST)),
            (1024, 4096, 50, Some(4096)),
            (1024, 4096, 15, None),
            (256, 256, 50, None),
            (20_000, 500_000, 1000, None),
        ] {
            assert_eq!(raised(soft, hard, attempts), expected, "{soft} for {attempts}");
        }
    }

    #[test]
    fn a_low_limit_allows_fewer_attempts_but_at_least_one() {
        for (files, wanted, expected) in [
            (256, 15, None),
            (256, 50, Some(19)),
            (40, 2, Some(1)),
            (40, 1, None),
            (MOST, 1000, None),
            (libc::RLIM_INFINITY, 1000, None),
        ] {
            let allowed = shortage(files, wanted).map(|short| short.attempts);
            assert_eq!(allowed, expected, "{files} for {wanted}");
        }
    }
}
