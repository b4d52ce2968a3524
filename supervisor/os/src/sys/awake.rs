//! Keeping the machine from going to sleep by itself.

use std::path::Path;
use std::process::Stdio;

use tokio::task::JoinHandle;

use super::{account, children};

/// Each holds its assertion while `cat` runs, which is until this process closes a pipe or dies.
const CAFFEINATE: &[&str] = &["caffeinate", "-i", "cat"];
const SYSTEMD: [&[&str]; 2] = [
    &["systemd-inhibit", "--what=idle:sleep", "--who=Sentra", "--why=Work is running", "cat"],
    // A user who is logged in from afar may be allowed only this.
    &["systemd-inhibit", "--what=idle", "--who=Sentra", "--why=Work is running", "cat"],
];

/// The machine stays awake until this is dropped, where the system offers that.
pub struct Awake(JoinHandle<()>);

impl Awake {
    pub fn hold() -> Self {
        Self(tokio::spawn(async {
            let has_systemd = Path::new("/run/systemd/system").exists();
            for way in [CAFFEINATE].into_iter().chain(SYSTEMD.into_iter().filter(|_| has_systemd)) {
                let Ok(program) = which::which(way[0]) else { continue };
                let why = hold_by(&program, &way[1..]).await.unwrap_or_else(|why| why.to_string());
                tracing::info!("`{}` does not keep the machine awake: {why}", way.join(" "));
            }
        }))
    }
}

impl Drop for Awake {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Returns only if the program gives up, with how it ended.
async fn hold_by(program: &Path, arguments: &[&str]) -> std::io::Result<String> {
    let mut command = children::async_command(program);
    command.args(arguments).current_dir("/");
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    // With no terminal it cannot ask for a password, and Ctrl-C does not end it before the work is saved.
    account::detach(command.as_std_mut(), &[])?;
    let mut child = command.spawn()?;
    let _held_open = child.stdin.take();
    Ok(child.wait().await?.to_string())
}
