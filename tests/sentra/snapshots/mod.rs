//! What a user sees, compared with the files in `expected/`.

mod help;
mod json;
mod scenario;
mod shape;
mod text;

use std::panic::{AssertUnwindSafe, catch_unwind};

const EXPECTED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/sentra/snapshots/expected");

/// Compares each text with the snapshot of its name, and shows every difference before it fails.
/// A filter is a regular expression and what replaces it.
#[track_caller]
fn assert_snapshots(filters: &[(&str, &str)], texts: &[(&str, String)]) {
    let mut settings = insta::Settings::new();
    settings.set_snapshot_path(EXPECTED);
    settings.set_prepend_module_to_snapshot(false);
    settings.set_omit_expression(true);
    settings.set_filters(filters.to_vec());

    let mut differing = Vec::new();
    for (name, text) in texts {
        let compare = || settings.bind(|| insta::assert_snapshot!(*name, text));
        if catch_unwind(AssertUnwindSafe(compare)).is_err() {
            differing.push(name);
        }
    }
    assert!(
        differing.is_empty(),
        "the snapshots {differing:?} differ. If that is meant, run again with INSTA_UPDATE=always"
    );
}
