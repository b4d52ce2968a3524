//! Checks queries against `.sqlx/`, never against the `DATABASE_URL` of whoever builds.

fn main() {
    println!("cargo::rerun-if-changed=../../migrations");
    println!("cargo::rerun-if-env-changed=SENTRA_PREPARE_QUERIES");
    if std::env::var_os("SENTRA_PREPARE_QUERIES").is_none() {
        println!("cargo::rustc-env=SQLX_OFFLINE=true");
    }
}
