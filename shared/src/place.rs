//! Where things are below Sentra's home. The hooks and the supervisor must agree on this.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

/// The config, from the top of the checkout.
pub const CONFIG: &str = ".sentra/config.toml";
pub const DATABASE_VARIABLE: &str = "SENTRA_DATABASE_URL";

/// A Unix socket's whole path must fit in 104 bytes on macOS; this leaves room for its name.
const LONGEST_SOCKET_FOLDER: usize = 70;

/// A short name for any bytes (FNV-1a).
fn mark(bytes: &[u8]) -> String {
    let step = |hash: u64, byte: &u8| (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", bytes.iter().fold(0xcbf2_9ce4_8422_2325, step))
}

/// `SENTRA_HOME`, or else the platform's data folder. `variable` reads the environment.
pub fn home(
    variable: impl Fn(&str) -> Option<OsString>,
    user_home: Option<PathBuf>,
) -> Option<PathBuf> {
    let path = |name: &str| variable(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let data = || match std::env::consts::OS {
        "macos" => Some(user_home?.join("Library/Application Support")),
        _ => path("XDG_DATA_HOME")
            .filter(|path| path.is_absolute())
            .or(user_home.map(|home| home.join(".local/share"))),
    };
    path("SENTRA_HOME").or_else(|| Some(data()?.join("sentra")))
}

/// A folder whose path is short and plain enough to hold Unix sockets: below the home where that is
/// possible, else below `/tmp`.
pub fn sockets(home: &Path, owner: u32) -> PathBuf {
    let inside = home.join("run");
    // Postgres and psql both read a comma in a socket folder as a list.
    let usable = |path: &str| path.len() <= LONGEST_SOCKET_FOLDER && !path.contains([',', '"']);
    if inside.to_str().is_some_and(usable) {
        return inside;
    }
    format!("/tmp/sentra-{owner}-{}", mark(home.as_os_str().as_encoded_bytes())).into()
}

/// The files of the relay for one home and one database.
#[derive(Debug, Clone)]
pub struct Relay {
    pub socket: PathBuf,
    pub folder: PathBuf,
}

impl Relay {
    /// The one argument that makes the main program a relay.
    pub const ARGUMENT: &str = "__relay";

    pub fn new(home: &Path, owner: u32, database_url: &str) -> Self {
        let name = format!("relay-{}", mark(database_url.trim().as_bytes()));
        Self { socket: sockets(home, owner).join(&name), folder: home.join(name) }
    }

    /// Holds a file for each request that could not be delivered.
    pub fn spool(&self) -> PathBuf {
        self.folder.join("spool")
    }

    /// Exists while the checkout's budget was last known to be spent. Its first line is when the
    /// month ends, in seconds since 1970, and the rest is what to tell the user.
    pub fn spent_notice(&self, checkout: &Path) -> PathBuf {
        self.folder.join(format!("spent-{}", mark(checkout.as_os_str().as_encoded_bytes())))
    }
}
