//! Creating the data folder and starting the server on it.

use std::fs::{self, File, OpenOptions, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command};

use sentra_os::home::Home;
use sentra_os::log::{OrLog, if_present};
use sentra_os::sys::account::{self, Account};
use sentra_shared::error::{Context, Error, Result};

use super::cluster::Cluster;
use super::programs::{self, Runnable};
use super::url::{PORT, USER};

/// Postgres cuts paths off at 1,024 bytes; this leaves room for what it appends.
pub const LONGEST_PATH: usize = 800;
const UNFINISHED: &str = "unfinished-";
const NEXT_STEP: &str =
    "Fix what the log names and try again, or set SENTRA_DATABASE_URL to another server.";

/// Given on the command line, so they also hold for data that an older Sentra created.
const SETTINGS: &[&str] = &[
    "listen_addresses=",
    "unix_socket_directories=.",
    "unix_socket_permissions=0700",
    "fsync=on",
    "timezone=UTC",
    "log_timezone=UTC",
    "max_connections=200",
    "shared_buffers=128MB",
    "max_wal_size=256MB",
    "log_checkpoints=off",
    "jit=off",
    "cluster_name=sentra",
];

/// Takes the claimed data folder and returns when the server is ready.
pub fn launch(home: &Home, cluster: &Cluster, mut data: File) -> Result<()> {
    let account = super::account()?;
    let major = cluster.major()?;
    let programs = programs::find(account, home, major)?.prepare(account, home, cluster)?;
    if_present(fs::rename(&cluster.log, cluster.log.with_added_extension("old")))
        .or_log("keep the last log of Postgres");
    let launcher = Launcher { cluster, account, programs };
    if major.is_none() {
        data = launcher.create_data()?;
    }

    let mut server = launcher.spawn("postgres", &data, &cluster.data, |command| {
        command.args(["-p", &PORT.to_string()]);
        command.args(SETTINGS.iter().flat_map(|setting| ["-c", setting]));
    })?;
    drop(data);
    let ready = super::wait(cluster, "become ready", || {
        match server.try_wait().context("cannot wait for Postgres")? {
            Some(status) => {
                Err(cluster.failure(format!("Postgres did not start ({status})")).hint(NEXT_STEP))
            }
            None => Ok(cluster.is_ready().then_some(())),
        }
    });
    // A caller that outlives the server must not keep it as a zombie.
    std::thread::Builder::new().spawn(move || server.wait()).or_log("start a thread");
    ready
}

struct Launcher<'a> {
    cluster: &'a Cluster,
    account: Account,
    programs: Runnable,
}

impl Launcher<'_> {
    /// Builds the data beside its place and renames it, so the data folder is complete or empty.
    fn create_data(&self) -> Result<File> {
        let Cluster { folder, data, .. } = self.cluster;
        if fs::read_dir(data).cannot("read", data)?.next().is_some() {
            return Err(Error::input(format!("{} has files but no PG_VERSION", data.display()))
                .hint("Restore the folder from a backup, or move it away to start empty."));
        }
        remove_unfinished(folder);
        let fresh = tempfile::Builder::new()
            .prefix(UNFINISHED)
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(folder)
            .cannot("write to", folder)?;
        let path = fresh.path();
        let lock =
            File::open(path).and_then(|file| file.lock().map(|()| file)).cannot("lock", path)?;
        let mut initdb = self.spawn("initdb", &lock, path, |command| {
            command.args(["--username", USER, "--auth-local=trust", "--auth-host=reject"]);
            command.args(["--encoding=UTF8", "--locale=C", "--no-instructions"]);
        })?;
        let status = initdb.wait().context("cannot wait for initdb")?;
        if !status.success() {
            let what = format!("initdb could not create the database ({status})");
            return Err(self.cluster.failure(what).hint(NEXT_STEP));
        }
        fs::rename(path, data)
            .and_then(|()| File::open(folder)?.sync_all())
            .cannot("create", data)?;
        Ok(lock)
    }

    /// Starts a program on the data folder at `path`, handing it the folder's `lock`.
    fn spawn(
        &self,
        name: &str,
        lock: &File,
        path: &Path,
        add_arguments: impl FnOnce(&mut Command),
    ) -> Result<Child> {
        self.account.give(path).cannot("change the owner of", path)?;
        let out_of_reach = self.account != Account::Own || path.as_os_str().len() > LONGEST_PATH;
        let shortcut = account::shortcut(lock).filter(|_| out_of_reach);
        let log = &self.cluster.log;
        let open_log =
            || OpenOptions::new().create(true).append(true).open(log).cannot("open", log);

        let program = self.programs.bin.join(name);
        let mut command = self.account.command(&program);
        command.envs([("PATH", "/usr/bin:/bin"), ("LC_ALL", "C"), ("TZ", "UTC")]);
        command.arg("-D").arg(shortcut.as_deref().unwrap_or(path));
        command.stdout(open_log()?).stderr(open_log()?);
        add_arguments(&mut command);
        let kept: Vec<&File> = std::iter::once(lock).chain(&self.programs.lock).collect();
        account::detach(&mut command, &kept).and_then(|()| command.spawn()).cannot("run", &program)
    }
}

/// Removes what interrupted runs of initdb left. One that outlived its caller is waited for.
fn remove_unfinished(folder: &Path) {
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        if entry.file_name().as_encoded_bytes().starts_with(UNFINISHED.as_bytes()) {
            let path = entry.path();
            File::open(&path)
                .and_then(|left| left.lock())
                .and_then(|()| fs::remove_dir_all(path))
                .or_log("remove an unfinished database");
        }
    }
}
