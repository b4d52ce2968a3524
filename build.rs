//! Links the three hook programs statically, since loading shared libraries is a third of a hook's time.
//!
//! `crt-static` would do that for every program, and `sentra` needs the system's own lookup of users
//! and hosts. So for the hooks alone, linker scripts stand in for the shared libraries.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

const HOOKS: [&str; 3] = ["sentra-pre-tool-use", "sentra-post-tool-use", "sentra-stop"];
const LIBRARIES: [&str; 7] = ["c", "dl", "gcc_s", "m", "pthread", "rt", "util"];
const SCRIPT: &str =
    "GROUP(-l:libc.a -l:libm.a -l:libpthread.a -l:libdl.a -l:libgcc.a -l:libgcc_eh.a)";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    for argument in static_arguments().unwrap_or_default() {
        HOOKS.iter().for_each(|hook| println!("cargo::rustc-link-arg-bin={hook}={argument}"));
    }
}

/// `None` where a program that is linked so does not run, as without the static C library.
fn static_arguments() -> Option<Vec<String>> {
    let target = env::var("TARGET").ok()?;
    if !target.ends_with("-linux-gnu") || env::var("HOST").ok()? != target {
        return None;
    }
    let folder = PathBuf::from(env::var_os("OUT_DIR")?);
    for name in LIBRARIES {
        fs::write(folder.join(format!("lib{name}.so")), SCRIPT).ok()?;
    }
    let arguments = vec![format!("-L{}", folder.to_str()?), "-static".into(), "-no-pie".into()];
    trial_runs(&folder, &arguments)?.then_some(arguments)
}

fn trial_runs(folder: &Path, arguments: &[String]) -> Option<bool> {
    let (source, program) = (folder.join("trial.rs"), folder.join("trial"));
    fs::write(&source, "fn main() { assert!(std::panic::catch_unwind(|| panic!()).is_err()) }")
        .ok()?;
    let mut compile = Command::new(env::var_os("RUSTC")?);
    compile.arg(&source).arg("-o").arg(&program);
    compile.args(env::var("CARGO_ENCODED_RUSTFLAGS").ok()?.split_terminator('\x1f'));
    compile.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    compile.args(arguments.iter().map(|argument| format!("-Clink-arg={argument}")));
    Some(
        compile.output().ok()?.status.success()
            && Command::new(program).output().ok()?.status.success(),
    )
}
