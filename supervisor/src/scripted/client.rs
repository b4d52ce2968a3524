//! The real Claude Code, at the version that the scripts are written for.

use std::env::consts::{ARCH, OS};
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use sentra_os::npm;
use sentra_shared::error::{Error, Result};

use super::Model;

pub const VERSION: &str = "2.1.358";
/// One short test runs on this.
pub const OLDEST_VERSION: &str = "2.1.353";

/// The path of the pinned `claude`, which is fetched from npm unless `cache` has it.
pub fn fetch(cache: &Path) -> Result<PathBuf> {
    let [newest, _] = packages()?;
    Ok(npm::fetch(&newest, cache)?.join("claude"))
}

/// The same for [`OLDEST_VERSION`].
pub fn fetch_oldest(cache: &Path) -> Result<PathBuf> {
    let [_, oldest] = packages()?;
    Ok(npm::fetch(&oldest, cache)?.join("claude"))
}

/// The whole environment for a client that must reach `model` and nothing else. Clear the
/// inherited one first, and give it a `home` of its own, so that it finds no login or settings.
pub fn environment(model: &Model, home: &Path, path: OsString) -> Vec<(&'static str, OsString)> {
    vec![
        ("PATH", path),
        ("HOME", home.into()),
        ("ANTHROPIC_BASE_URL", model.url().into()),
        ("ANTHROPIC_API_KEY", "dummy".into()),
        ("CLAUDE_CODE_DISABLE_NONESSENTIAL_TRAFFIC", "1".into()),
    ]
}

fn packages() -> Result<[npm::Package; 2]> {
    let (name, newest, oldest) = match (OS, ARCH) {
        ("linux", "x86_64") => (
            "@anthropic-ai/claude-code-linux-x64",
            "sha512-hJzq7K+oWwLZAe6VlpCAvk2WE3ZQKybzSveBE3a+9VD5ICQHkoc+J5wu1aiabJuTafMImHES9i9CQYI6LfF1KA==",
            "sha512-LLVrbo5J4D4//6I7dIgjByiWa11cKTS4Urj61LyE454PR8oa4jnp9xmDXqTihZ9qd6tvGhVaxwHvUBsM2htqcg==",
        ),
        ("linux", "aarch64") => (
            "@anthropic-ai/claude-code-linux-arm64",
            "sha512-Ygp6cwBQruDgABJMGuNqU9vzBke06TY2XnS6TWr+7LgQfiKSBwqrrTFmKCICdVQRZIw1+Z8OToxAMqvUq+caEg==",
            "sha512-iMeS4NTdjNypoqMUR+m/trI72QFVaFtNxKO6WsOHksDU3K+YLNBc759A3dxiz5qfIAxsplElfzlqMQc+GU7qnQ==",
        ),
        ("macos", "x86_64") => (
            "@anthropic-ai/claude-code-darwin-x64",
            "sha512-4+KFh39Rxp5rUTftGUZS4abMb0rtfyhvRVd/6NWoktIBsE+lmfMMVMmGipq1NKS+oUIRRyvpqfkBM54PYA9quw==",
            "sha512-x95twWZLgZD3JbnD4ZCreusZGjB6X3PPU20j9LM5AFPeezBOcp5Mv1JBSj+RlrJkgisvnyhDsM63KE0mIMhzJw==",
        ),
        ("macos", "aarch64") => (
            "@anthropic-ai/claude-code-darwin-arm64",
            "sha512-ygAGn2BPSlrr3kACiuPG5P3keIb4MEJaUFVWIdquH2Y+3cTrIwWKCowp1HqBfQi3UUS+q0YCMK0v3LqucM0Q2A==",
            "sha512-o5vzf9VKgwPGl5M3l9OFogz26AI/xo+bL+jjc4WxizIz2wy/gGIojT3ea1nX3UaGDK9ay5Ul1G0pKhJ781eE1g==",
        ),
        _ => {
            return Err(Error::input(format!("no Claude Code is pinned for {OS} on {ARCH}"))
                .hint("`sentra demo --live` uses your own Claude Code, and spends money."));
        }
    };
    let package = |(version, integrity)| npm::Package { name, version, integrity };
    Ok([(VERSION, newest), (OLDEST_VERSION, oldest)].map(package))
}
