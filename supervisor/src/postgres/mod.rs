//! The Postgres server that Sentra starts for itself.
