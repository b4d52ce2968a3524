//! Pinned packages from npm.
