//! Whose each place on this machine is. The guard and the sandbox work from the same list.

use std::env;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use sentra_agents::claude::config_folder;
use sentra_shared::guard::{Places, Zone};

use super::Scene;

const TEMPORARY: [&str; 2] = ["/tmp", "/var/tmp"];
/// Where package managers and compilers keep what they can fetch or build again, from the home.
const CACHES: [&str; 20] = [
    ".cache",
    ".npm",
    ".cargo/registry",
    ".cargo/git",
    ".cargo/.package-cache",
    ".cargo/.package-cache-mutate",
    ".bun/install/cache",
    ".yarn/berry",
    ".pnpm-store",
    ".local/share/pnpm/store",
    ".local/share/virtualenvs",
    ".m2/repository",
    ".gradle",
    ".ivy2",
    ".nuget/packages",
    ".pub-cache",
    ".bundle/cache",
    ".composer/cache",
    "go/pkg",
    "Library/Caches",
];
const FOLDER_VARIABLES: [&str; 10] = [
    "TMPDIR",
    "XDG_CACHE_HOME",
    "CARGO_TARGET_DIR",
    "GOCACHE",
    "GOMODCACHE",
    "GRADLE_USER_HOME",
    "PIP_CACHE_DIR",
    "UV_CACHE_DIR",
    "npm_config_cache",
    "NPM_CONFIG_CACHE",
];
/// What Claude Code has its model write, from its own folder.
const AGENT_NOTES: [&str; 3] = ["projects/*/memory", "agent-memory", "plans"];

/// The places that are the same for every attempt, resolved once.
static MACHINE: LazyLock<Vec<(PathBuf, Zone)>> = LazyLock::new(|| {
    let home = env::home_dir();
    let caches = CACHES.iter().filter_map(|cache| {
        let cargo = env::var_os("CARGO_HOME").zip(cache.strip_prefix(".cargo/"));
        cargo.map(|(top, name)| Path::new(&top).join(name)).or(Some(home.as_ref()?.join(cache)))
    });
    let named = FOLDER_VARIABLES.iter().filter_map(env::var_os).map(PathBuf::from);
    let free = TEMPORARY.iter().map(PathBuf::from).chain(caches).chain(named);
    let all = home.iter().map(|home| (home.clone(), Zone::UserFiles));
    let all = all.chain(free.map(|path| (path, Zone::Free)));
    all.filter(|(path, _)| path.is_absolute()).map(|(path, zone)| (real(&path), zone)).collect()
});
static NOTES: LazyLock<Vec<(PathBuf, Zone)>> = LazyLock::new(|| {
    let within = |folder: PathBuf| AGENT_NOTES.map(|name| (real(&folder.join(name)), Zone::Free));
    config_folder().into_iter().flat_map(within).collect()
});

/// The path with the links in it resolved, as far as it exists.
pub fn real(path: &Path) -> PathBuf {
    let resolved = |start: &Path| {
        let mut real = start.canonicalize().ok()?;
        real.extend(path.strip_prefix(start).ok()?);
        Some(real)
    };
    path.ancestors().find_map(resolved).unwrap_or_else(|| path.to_owned())
}

/// Of two entries for one path, the later holds.
pub fn of(scene: &Scene<'_>) -> Vec<(PathBuf, Zone)> {
    let repository = &scene.project.repository;
    let mut places = MACHINE.clone();
    places.extend([
        (repository.checkout().to_owned(), Zone::Checkout),
        (repository.main_checkout().to_owned(), Zone::Checkout),
        (repository.common_dir.clone(), Zone::Checkout),
        (real(&repository.worktrees()), Zone::OtherWorktrees),
        (scene.project.home.root().to_owned(), Zone::SentraHome),
        (real(scene.worktree.path()), Zone::Own),
        (scene.worktree.git_dir().to_owned(), Zone::Own),
    ]);
    if scene.worktree.is_checkout() {
        // Either would let a task loosen the rules for those that follow.
        let fixed = [".git", ".sentra"].map(|name| repository.checkout().join(name));
        places.extend(fixed.map(|path| (real(&path), Zone::Checkout)));
    }
    let sockets = scene.socket.parent().filter(|path| !path.starts_with(scene.project.home.root()));
    places.extend(sockets.map(|folder| (real(folder), Zone::SentraHome)));
    places.extend(writable(scene).map(|path| (path, Zone::Free)));
    places
}

/// What `guard.writable` adds.
pub fn writable(scene: &Scene<'_>) -> impl Iterator<Item = PathBuf> {
    scene.config.containment.writable.iter().filter_map(|path| {
        Some(real(&match path.strip_prefix("~") {
            Ok(in_home) => env::home_dir()?.join(in_home),
            Err(_) => scene.project.repository.checkout().join(path),
        }))
    })
}

pub fn for_guard(scene: &Scene<'_>) -> Places {
    Places(NOTES.iter().cloned().chain(of(scene)).collect())
}
