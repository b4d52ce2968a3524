//! An S3 server for one test.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::world::{Running, World, skipped, wait_for};

const REQUIREMENTS: &str = include_str!("requirements.txt");

/// The Python of a venv that has moto. It is made once, with the developer's pip settings.
fn python() -> Option<PathBuf> {
    let venv = Path::new(env!("CARGO_TARGET_TMPDIR")).join("moto");
    let (python, installed) = (venv.join("bin/python"), venv.join("installed.txt"));
    let turn = fs::File::create(venv.with_extension("lock")).unwrap();
    turn.lock().unwrap();
    if python.exists() && fs::read_to_string(&installed).is_ok_and(|list| list == REQUIREMENTS) {
        return Some(python);
    }
    // A pip outside the venv is quicker than giving it its own, which Debian's Python may not be able to.
    let install = r#"
        python3 -m venv --clear --without-pip "$0" || exit
        set -- install --quiet --disable-pip-version-check --no-deps --no-compile --only-binary :all: --requirement "$1"
        python3 -m pip --python "$0/bin/python" "$@" || { python3 -m venv "$0" && "$0/bin/pip" "$@"; }"#;
    let list = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sentra/export/requirements.txt");
    if !Command::new("sh").args(["-c", install]).args([&venv, &list]).status().unwrap().success() {
        return skipped("Python 3.11 or later, with pip");
    }
    fs::write(installed, REQUIREMENTS).unwrap();
    Some(python)
}

/// Starts the server, and gives its address.
pub fn start(world: &World) -> Option<(Running<'_>, String)> {
    let server = world.spawn(&mut world.command(python()?, &["-I", "-c", include_str!("s3.py")]));
    wait_for("the S3 server", || {
        assert!(server.is_running(), "{}", server.output());
        server.output().stdout.ends_with('\n')
    });
    let address = format!("http://127.0.0.1:{}", server.output().stdout.trim());
    Some((server, address))
}
