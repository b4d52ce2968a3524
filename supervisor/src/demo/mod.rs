//! `sentra demo`.
