//! Running a job under bubblewrap.

use std::ffi::OsString;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::sync::OnceLock;

use sentra_agents::claude::config_folder;
use sentra_input::config;
use sentra_os::keeper::JobSpec;
use sentra_os::sys::children;
use sentra_shared::error::{Context, Error, Result};
use sentra_shared::guard::Zone;
use sentra_shared::text::one_line;

use super::places::{self, real};
use super::{Scene, git_folder};

/// Root would keep its capabilities, and with them could undo every mount.
const ISOLATION: &str = "--unshare-user --unshare-pid --unshare-ipc --cap-drop ALL \
    --ro-bind / / --dev /dev --proc /proc";

/// What in Claude Code's folder instructs it or runs code, also in the user's own conversations.
const CLIENT_SETTINGS: [&str; 11] = [
    "settings.json",
    "settings.local.json",
    ".claude.json",
    "CLAUDE.md",
    "agents",
    "commands",
    "hooks",
    "local",
    "plugins",
    "rules",
    "skills",
];

/// Bubblewrap dies of a TERM and passes none on, upon which the keeper would signal the client and
/// its tools at once. So a shell stays outside, takes the TERM, and tells `INSIDE` through a pipe.
const OUTSIDE: &str = r#"mkfifo "$1" && exec 3<>"$1" 4<&0 && rm "$1" || exit
shift
trap 'echo >&3' TERM
"$@" <&4 4<&- &
while wait $!; code=$?; kill -0 $! 2>/dev/null; do :; done
exit $code"#;
const INSIDE: &str = r#"( (read -r _ <&3 && kill -TERM $$) >/dev/null 2>&1 & )
exec "$@" 3<&-"#;

/// What a path is inside the sandbox.
pub enum Mount {
    ReadOnly,
    Writable,
    /// An empty folder that only this job sees.
    Empty,
    /// Another path, read-only.
    View(PathBuf),
    Link(PathBuf),
    Folder,
}

/// Bubblewrap, once it has been seen to work.
pub fn program() -> Result<&'static Path> {
    static WORKING: OnceLock<PathBuf> = OnceLock::new();
    if let Some(program) = WORKING.get() {
        return Ok(program);
    }
    let unavailable = |cause: &str, step: &str| {
        Error::input(format!("agent.sandbox is on, but {cause}"))
            .hint(format!("{step}, or turn agent.sandbox off in {}.", config::PATH))
    };
    if !cfg!(target_os = "linux") {
        return Err(unavailable("the sandbox needs Linux", "Run Sentra in a Linux machine"));
    }
    let program = which::which("bwrap").map_err(|_| {
        unavailable("there is no program `bwrap`", "Install the package bubblewrap")
    })?;
    let mut trial = children::command(&program);
    trial.args(ISOLATION.split(' ')).args(["/bin/sh", "-c", ":"]).stdin(Stdio::null());
    let complaint = match trial.output() {
        Ok(output) if output.status.success() => return Ok(WORKING.get_or_init(|| program)),
        Ok(output) => one_line(&String::from_utf8_lossy(&output.stderr), 300),
        Err(cause) => cause.to_string(),
    };
    Err(unavailable(
        &format!("bubblewrap does not work here: {complaint}"),
        "Allow this user to make user namespaces (see docs/security.md)",
    ))
}

pub fn around(scene: &Scene<'_>, job: JobSpec) -> Result<JobSpec> {
    let mut command: Vec<OsString> = Vec::new();
    let shell = |script: &str| ["/bin/sh", "-c", script, "sandbox"].map(OsString::from);
    if job.goes_first {
        command.extend(shell(OUTSIDE));
        command.push(job.journal.with_extension("stop").into());
    }
    command.push(program()?.into());
    command.extend(ISOLATION.split(' ').map(Into::into));
    // Only the client goes first, and only it needs its own folder.
    for (path, mount) in mounts(scene, job.goes_first)? {
        let (option, source) = match mount {
            Mount::ReadOnly => ("--ro-bind-try", Some(path.clone())),
            Mount::Writable => ("--bind-try", Some(path.clone())),
            Mount::Empty => ("--tmpfs", None),
            Mount::View(source) => ("--ro-bind", Some(source)),
            Mount::Link(target) => ("--symlink", Some(target)),
            Mount::Folder => ("--dir", None),
        };
        command.push(option.into());
        command.extend(source.into_iter().chain([path]).map(Into::into));
    }
    command.extend(["--chdir".into(), job.cwd.clone().into(), "--".into()]);
    if job.goes_first {
        command.extend(shell(INSIDE));
    }
    command.push(job.program.into());
    command.extend(job.args);
    Ok(JobSpec { program: command.remove(0).into(), args: command, ..job })
}

/// Each comes after those that hold it.
fn mounts(scene: &Scene<'_>, is_client: bool) -> Result<Vec<(PathBuf, Mount)>> {
    let mut mounts = Vec::new();
    for (path, zone) in places::of(scene) {
        let mount = match zone {
            Zone::Own | Zone::Free => Mount::Writable,
            Zone::SentraHome => Mount::Empty,
            // It is read-only already, and mounting it again would cover /dev and /proc.
            _ if path.parent().is_none() => continue,
            Zone::Checkout | Zone::OtherWorktrees | Zone::UserFiles => Mount::ReadOnly,
        };
        if zone == Zone::Free && is_worth_making(&path) {
            // If it cannot be made here, the tool could not have made it either.
            let _ = fs::create_dir(&path);
        }
        mounts.push((path, mount));
    }
    mounts.extend(git_folder::mounts(scene)?);
    let packages = scene.project.home.root().join("packages");
    mounts.push((packages, Mount::ReadOnly));
    if is_client {
        mounts.extend([scene.folder, scene.socket].map(|path| (path.to_owned(), Mount::ReadOnly)));
        mounts.extend(client_folder()?);
    }
    for path in places::writable(scene) {
        if !path.exists() {
            fs::create_dir_all(&path).cannot("create", &path)?;
        }
        mounts.push((path, Mount::Writable));
    }
    mounts.sort_by_key(|(path, _)| path.components().count());
    Ok(mounts)
}

/// The caches that tools make on first use, which they cannot do in a read-only home.
fn is_worth_making(cache: &Path) -> bool {
    let usual = [".cache", ".npm", ".cargo/registry", ".cargo/git", ".m2/repository", "go/pkg"];
    usual.iter().any(|name| cache.ends_with(name))
}

/// The client keeps its transcripts there, and renews its login by replacing a file at the top.
fn client_folder() -> Result<Vec<(PathBuf, Mount)>> {
    let Some(folder) = config_folder().map(|folder| real(&folder)) else { return Ok(Vec::new()) };
    fs::create_dir_all(&folder).cannot("create", &folder)?;
    // Only a file that exists can be kept read-only, and this one can name hooks.
    let settings = folder.join("settings.json");
    if settings.symlink_metadata().is_err() {
        let mut draft = tempfile::NamedTempFile::new_in(&folder).cannot("write in", &folder)?;
        draft.write_all(b"{}\n").cannot("write", &settings)?;
        // Another attempt may have been quicker.
        let _ = draft.persist_noclobber(&settings);
    }
    let fixed = CLIENT_SETTINGS.map(|name| (real(&folder.join(name)), Mount::ReadOnly));
    Ok([(folder, Mount::Writable)].into_iter().chain(fixed).collect())
}
