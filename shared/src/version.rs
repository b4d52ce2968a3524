//! Claude Code's versions, and what each can do.

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct ClientVersion([u32; 3]);

impl ClientVersion {
    /// Before this, a hook event that the client did not know made it ignore the whole file.
    pub const TOLERATES_UNKNOWN_EVENTS: Self = Self([2, 1, 101]);
    pub const RUNS_HOOKS_WITHOUT_A_SHELL: Self = Self([2, 1, 139]);
    /// A hook's `if` is known to hold for the paths of files from this on.
    pub const HAS_HOOK_CONDITIONS: Self = Self([2, 1, 353]);
    /// Before this, a resumed client counted from zero.
    pub const CARRIES_TOTALS: Self = Self([2, 1, 277]);

    /// From text like `2.1.353 (Claude Code)`.
    pub fn parse(text: &str) -> Option<Self> {
        let mut numbers =
            text.trim().split(|c: char| !c.is_ascii_digit()).map(|number| number.parse().ok());
        Some(Self([numbers.next()??, numbers.next()??, numbers.next()??]))
    }
}
