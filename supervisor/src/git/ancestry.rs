//! What this process has learned of which commit contains which. That never changes, so git need not
//! be asked again.

use std::collections::HashMap;
use std::sync::Mutex;

use sentra_shared::id::ObjectId;

use crate::sync::lock;

const MOST_KEPT: usize = 5000;

/// One ancestor for each commit.
#[derive(Debug, Default)]
pub(super) struct Ancestry(Mutex<HashMap<ObjectId, ObjectId>>);

impl Ancestry {
    pub fn note(&self, older: &ObjectId, newer: &ObjectId) {
        let mut known = lock(&self.0);
        if known.len() >= MOST_KEPT {
            known.clear();
        }
        if older != newer {
            known.insert(newer.clone(), older.clone());
        }
    }

    /// Drops repeats, and each commit that another is known to contain.
    pub fn thin_out(&self, commits: Vec<ObjectId>) -> Vec<ObjectId> {
        let known = lock(&self.0);
        let ancestors = |commit| {
            std::iter::successors(known.get(commit), |older| known.get(older)).take(MOST_KEPT)
        };
        let mut covered: std::collections::HashSet<_> =
            commits.iter().flat_map(ancestors).collect();
        commits.iter().filter(|commit| covered.insert(commit)).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_known_to_be_contained_is_dropped() {
        let (ancestry, ids) = (Ancestry::default(), |names: &str| {
            names.chars().map(|name| ObjectId(name.into())).collect::<Vec<_>>()
        });
        ["ab", "bc", "ad"].map(ids).iter().for_each(|pair| ancestry.note(&pair[0], &pair[1]));
        let thinned = ["ac", "aa", "adxcb"].map(|commits| ancestry.thin_out(ids(commits)));
        assert_eq!(thinned, ["c", "a", "dxc"].map(ids));
    }
}
