//! Which GitHub a remote is on, and the token that is meant for it.

use std::process::Stdio;
use std::time::Duration;

use sentra_input::config;
use sentra_input::config::github::{GitHub, RepositoryName};
use sentra_os::sys::children;
use sentra_shared::error::{Error, Result};
use url::Url;

const CLOUD_TOKENS: [&str; 2] = ["GH_TOKEN", "GITHUB_TOKEN"];
const SERVER_TOKENS: [&str; 2] = ["GH_ENTERPRISE_TOKEN", "GITHUB_ENTERPRISE_TOKEN"];
/// A locked keychain can make `gh` wait for a person.
const GH_TIMEOUT: Duration = Duration::from_secs(20);

pub(super) struct Site {
    pub api: Url,
    /// As `gh` names it.
    pub host: String,
    /// The config names it, so it is more than a guess from a remote that may be no GitHub at all.
    is_configured: bool,
}

fn is_cloud(host: &str) -> bool {
    host == "github.com" || host.ends_with(".ghe.com")
}

/// The host and the path in a remote's URL. A folder on this machine has none.
fn split_remote(remote: &str) -> Option<(String, String)> {
    let url = match remote.contains("://") {
        true => Url::parse(remote).ok()?,
        false => {
            let (host, path) = remote.split_once(':').filter(|(host, _)| !host.contains('/'))?;
            Url::parse(&format!("ssh://{host}/{path}")).ok()?
        }
    };
    let mut host = url.host_str()?.to_lowercase();
    if ["ssh.github.com", "www.github.com"].contains(&host.as_str()) {
        host = "github.com".to_owned();
    }
    // The port of ssh says nothing about that of the API.
    if let Some(port) = url.port().filter(|_| url.scheme() == "https") {
        host = format!("{host}:{port}");
    }
    let path = url.path().trim_matches('/');
    Some((host, path.strip_suffix(".git").unwrap_or(path).to_owned()))
}

impl Site {
    pub fn of(remote: &str, config: &GitHub) -> Result<(Self, RepositoryName)> {
        let (host, path) = split_remote(remote).unzip();
        let unknown = |what: &str, key: &str| {
            Error::input(format!("the URL of the remote {} names no {what}", config.remote))
                .hint(format!("Set github.{key} or github.remote in {}.", config::PATH))
        };
        let name = (config.repository.clone())
            .or_else(|| RepositoryName::parse(&path?))
            .ok_or_else(|| unknown("GitHub repository", "repository"))?;
        let usual = |host: String| match is_cloud(&host) {
            true => Url::parse(&format!("https://api.{host}")).ok(),
            false => Url::parse(&format!("https://{host}/api/v3")).ok(),
        };
        let api = (config.api_url.clone())
            .or_else(|| usual(host?))
            .ok_or_else(|| unknown("host", "api_url"))?;
        let host = api.authority();
        let host = host.strip_prefix("api.").filter(|rest| is_cloud(rest)).unwrap_or(host);
        Ok((Self { host: host.to_owned(), api, is_configured: config.api_url.is_some() }, name))
    }

    /// The variables whose token may go to this host, best first.
    fn variables(&self, gh_host: Option<&str>) -> Vec<&'static str> {
        match gh_host {
            _ if is_cloud(&self.host) => CLOUD_TOKENS.to_vec(),
            Some(named) if named.eq_ignore_ascii_case(&self.host) => {
                [SERVER_TOKENS, CLOUD_TOKENS].concat()
            }
            None if self.is_configured => SERVER_TOKENS.to_vec(),
            _ => Vec::new(),
        }
    }

    pub async fn token(&self) -> Result<String> {
        let read = |name: &str| std::env::var(name).ok().filter(|text| !text.trim().is_empty());
        let mut token = self.variables(read("GH_HOST").as_deref()).into_iter().find_map(read);
        if token.is_none() {
            token = self.token_of_gh().await;
        }
        let is_token =
            |token: &&str| !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
        token.as_deref().map(str::trim).filter(is_token).map(str::to_owned).ok_or_else(|| {
            Error::input(format!("there is no GitHub token for {}", self.host))
                .hint(self.how_to_log_in())
        })
    }

    async fn token_of_gh(&self) -> Option<String> {
        let mut gh = children::async_command("gh");
        gh.args(["auth", "token", "--hostname", &self.host]).stdin(Stdio::null());
        // It would hand these out for any host.
        for name in CLOUD_TOKENS.iter().chain(&SERVER_TOKENS) {
            gh.env_remove(name);
        }
        let said = tokio::time::timeout(GH_TIMEOUT, gh.kill_on_drop(true).output());
        String::from_utf8(said.await.ok()?.ok().filter(|said| said.status.success())?.stdout).ok()
    }

    pub fn how_to_log_in(&self) -> String {
        let host = &self.host;
        match is_cloud(host) {
            true => format!("Run `gh auth login --hostname {host}`, or set GH_TOKEN."),
            false => format!(
                "Run `gh auth login --hostname {host}`, or set GH_ENTERPRISE_TOKEN and GH_HOST={host}."
            ),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_remote_tells_the_api_and_the_repository() {
        for (remote, api) in [
            ("git@github.com:acme/shop.git", "https://api.github.com/"),
            ("https://me:secret@GitHub.com/acme/shop/", "https://api.github.com/"),
            ("ssh://git@ssh.github.com:443/acme/shop.git", "https://api.github.com/"),
            ("acme@acme.ghe.com:acme/shop.git", "https://api.acme.ghe.com/"),
            ("ssh://git@code.example:2222/acme/shop", "https://code.example/api/v3"),
            ("https://code.example:8443/acme/shop.git", "https://code.example:8443/api/v3"),
        ] {
            let (site, name) = Site::of(remote, &GitHub::default()).unwrap();
            assert_eq!(
                (site.api.as_str(), name.to_string().as_str()),
                (api, "acme/shop"),
                "{remote}"
            );
        }
        for remote in ["/srv/shop.git", "../a:b/c", "file:///acme/shop", "git@host:a/b/c.git"] {
            assert!(Site::of(remote, &GitHub::default()).is_err(), "{remote}");
        }
    }

    #[test]
    fn a_token_goes_only_to_the_host_that_it_is_for() {
        let variables = |remote: &str, api: Option<&str>, gh_host| {
            let config = GitHub { api_url: api.map(|url| url.parse().unwrap()), ..<_>::default() };
            Site::of(remote, &config).unwrap().0.variables(gh_host)
        };
        let (cloud, server) = ("git@github.com:a/b", "git@code.example:a/b");
        let api = Some("https://code.example/api/v3");
        assert_eq!(variables(cloud, None, Some("code.example")), CLOUD_TOKENS);
        assert_eq!(variables("git@alias:a/b", Some("https://api.github.com"), None), CLOUD_TOKENS);
        assert_eq!(variables(cloud, api, None), SERVER_TOKENS);
        assert_eq!(variables(server, None, Some("code.example")).len(), 4);
        assert!(variables(server, None, None).is_empty());
        assert!(variables(server, api, Some("other.example")).is_empty());
    }
}
