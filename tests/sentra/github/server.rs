//! A stand-in for GitHub's REST API on loopback, over a bare repository. Its replies have the names
//! and types of GitHub's OpenAPI description, less the fields that Sentra does not read.

use std::collections::{BTreeMap, HashMap};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::PathBuf;
use std::process::Command;
use std::sync::{Arc, Mutex, MutexGuard};

use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

pub const TOKEN: &str = "stand-in-token-0123456789";
const REPOSITORY: &str = "/api/v3/repos/acme/shop";
/// Fewer than were asked for, as GitHub may give, so that every list has pages.
const PAGE: usize = 2;

pub struct Server {
    pub url: String,
    state: Arc<Mutex<State>>,
    _stop: tokio::sync::oneshot::Sender<()>,
}

#[derive(Default)]
pub struct State {
    remote: PathBuf,
    url: String,
    /// Issues and pull requests, which share their numbers.
    pub items: BTreeMap<u64, Value>,
    /// Reviews, comments, checks, milestones and linked issues, by their path.
    pub lists: HashMap<String, Vec<Value>>,
    pub faults: Vec<Fault>,
    /// Each request's method, path and status.
    pub log: Vec<String>,
}

/// Takes the place of the answer to the next request that starts with `request`.
pub struct Fault {
    pub request: &'static str,
    pub status: u16,
    pub headers: &'static [(&'static str, &'static str)],
    pub takes_effect: bool,
}

impl Server {
    pub fn start(remote: PathBuf) -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let state = Arc::new(Mutex::new(State { remote, url: url.clone(), ..State::default() }));
        let (shared, (stop, stopped)) = (Arc::clone(&state), tokio::sync::oneshot::channel());
        let answer = async move |method: Method, uri: Uri, headers: HeaderMap, body: String| {
            shared.lock().unwrap().answer(&method, &uri, &headers, &body)
        };
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(async {
                let listener = tokio::net::TcpListener::from_std(listener).unwrap();
                tokio::spawn(
                    axum::serve(listener, axum::Router::new().fallback(answer)).into_future(),
                );
                let _ = stopped.await;
            });
        });
        Self { url, state, _stop: stop }
    }

    pub fn pull_count(&self) -> usize {
        self.state().pulls().len()
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

impl State {
    fn answer(&mut self, method: &Method, uri: &Uri, headers: &HeaderMap, body: &str) -> Response {
        let path = percent_decoded(uri.path().strip_prefix(REPOSITORY).unwrap_or("/elsewhere"));
        let query: HashMap<_, _> =
            url::form_urlencoded::parse(uri.query().unwrap_or("").as_bytes())
                .into_owned()
                .collect();
        let request = format!("{method} {path}");
        let fault = self.faults.iter().position(|fault| request.starts_with(fault.request));
        let fault = fault.map(|at| self.faults.remove(at));
        let has = |name: &str, value: &str| headers.get(name).is_some_and(|has| has == value);
        let (mut status, mut reply) = match &fault {
            _ if !has("authorization", &format!("Bearer {TOKEN}")) => {
                (401, json!({ "message": "Bad credentials" }))
            }
            _ if !headers.contains_key("user-agent") => {
                (403, json!({ "message": "No User-Agent" }))
            }
            Some(Fault { takes_effect: false, .. }) => (0, Value::Null),
            _ => self.route(
                method.as_str(),
                &path,
                &query,
                serde_json::from_str(body).unwrap_or_default(),
            ),
        };
        let mut extra = HeaderMap::new();
        if let Some(fault) = fault {
            (status, reply) = (fault.status, json!({ "message": "Not now" }));
            extra.extend(fault.headers.iter().map(|&(name, value)| {
                (HeaderName::from_static(name), HeaderValue::from_static(value))
            }));
        }
        if let Some(all) = reply.as_array_mut() {
            let page: usize = query.get("page").map_or(1, |page| page.parse().unwrap());
            if all.len() > page * PAGE {
                let rest = uri.query().unwrap().split("&page=").next().unwrap();
                let link =
                    format!("<{}{}?{rest}&page={}>; rel=\"next\"", self.url, uri.path(), page + 1);
                extra.insert("link", link.parse().unwrap());
            }
            *all = all.iter().skip((page - 1) * PAGE).take(PAGE).cloned().collect();
        }
        if status == 200 && method == Method::GET {
            let mut hasher = DefaultHasher::new();
            (reply.to_string(), extra.contains_key("link")).hash(&mut hasher);
            let tag = format!("\"{:x}\"", hasher.finish());
            status = if has("if-none-match", &tag) { 304 } else { 200 };
            extra.insert("etag", tag.parse().unwrap());
        }
        self.log.push(format!("{request} {status}"));
        let text = if status == 304 { String::new() } else { reply.to_string() };
        (StatusCode::from_u16(status).unwrap(), extra, text).into_response()
    }

    fn route(
        &mut self,
        method: &str,
        path: &str,
        query: &HashMap<String, String>,
        body: Value,
    ) -> (u16, Value) {
        let listed = self.lists.get(path).cloned().unwrap_or_default();
        let parts: Vec<_> = path.split('/').skip(1).collect();
        let number = parts
            .get(1)
            .and_then(|number| number.parse().ok())
            .filter(|n| self.items.contains_key(n));
        match (method, &parts[..], number) {
            ("GET", [], _) => (
                200,
                json!({
                    "full_name": "acme/shop", "default_branch": "main", "archived": false, "has_issues": true,
                    "permissions": { "admin": false, "pull": true, "push": true },
                }),
            ),
            ("GET", ["pulls"], _) => {
                let wanted = |pull: &Value| {
                    (query["state"] == "all" || pull["state"] == query["state"])
                        && query.get("head").is_none_or(|head| pull["head"]["label"] == *head)
                };
                (200, self.pulls().into_iter().filter(wanted).collect())
            }
            ("POST", ["pulls"], _) => self.open_pull(&body),
            ("GET", ["pulls", _], Some(number)) => {
                let mut pull = self.pull(number);
                let sides = ["base", "head"].map(|side| pull[side]["sha"].as_str().unwrap());
                pull["mergeable"] =
                    self.git(&["merge-tree", "--write-tree", sides[0], sides[1]]).is_some().into();
                (200, pull)
            }
            ("PATCH", [kind @ ("pulls" | "issues"), _], Some(number)) => {
                let item = self.items.get_mut(&number).unwrap();
                for (name, value) in body.as_object().unwrap() {
                    *(if name == "base" { &mut item["base"]["ref"] } else { &mut item[name] }) =
                        value.clone();
                }
                (200, if *kind == "pulls" { self.pull(number) } else { item.clone() })
            }
            ("GET", ["issues"], _) => (200, self.issues(query)),
            ("GET", ["milestones"], _)
            | (
                "GET",
                ["issues", _, "sub_issues"] | ["issues", _, "dependencies", "blocked_by"],
                Some(_),
            ) => (200, listed.iter().map(|linked| self.in_full(linked)).collect()),
            ("GET", ["issues", _], Some(number)) => (200, self.items[&number].clone()),
            ("POST", ["issues"], _) => (201, self.add("issues", body)),
            ("POST", ["issues", _, "comments"], Some(number)) => {
                let url = format!(
                    "https://code.example/acme/shop/issues/{number}#issuecomment-{}",
                    listed.len()
                );
                let comment = json!({ "id": listed.len(), "html_url": url, "body": body["body"], "user": { "login": "writer" } });
                self.lists.entry(path.to_owned()).or_default().push(comment.clone());
                (201, comment)
            }
            ("GET", ["pulls" | "issues", _, "reviews" | "comments"], Some(_)) => {
                (200, listed.into())
            }
            ("GET", ["commits", _, "check-runs"], _) => {
                (200, json!({ "total_count": listed.len(), "check_runs": listed }))
            }
            ("GET", ["commits", _, "status"], _) => {
                (200, json!({ "total_count": listed.len(), "statuses": listed }))
            }
            ("GET", ["collaborators", login, "permission"], _) => {
                (200, json!({ "permission": if *login == "writer" { "write" } else { "read" } }))
            }
            _ => (404, json!({ "message": "Not Found" })),
        }
    }

    fn issues(&self, query: &HashMap<String, String>) -> Value {
        let wanted = |item: &&Value| {
            let labels = item["labels"].as_array().map_or(&[][..], Vec::as_slice);
            let has = |name| labels.iter().any(|label| label["name"] == name);
            let state = query.get("state").map_or("open", String::as_str);
            (state == "all" || item["state"] == state)
                && query.get("labels").is_none_or(|names| names.split(',').all(has))
                && query
                    .get("milestone")
                    .is_none_or(|n| item["milestone"]["number"].as_u64() == n.parse().ok())
        };
        self.items.values().filter(wanted).map(|item| self.in_full(&item["number"])).collect()
    }

    /// A number in a list stands for that issue.
    fn in_full(&self, listed: &Value) -> Value {
        let Some(number) = listed.as_u64() else { return listed.clone() };
        let count = |list| self.lists.get(&format!("/issues/{number}/{list}")).map_or(0, Vec::len);
        let mut issue = self.items[&number].clone();
        issue["repository_url"] = format!("{}{REPOSITORY}", self.url).into();
        issue["sub_issues_summary"] = json!({ "total": count("sub_issues") });
        issue["issue_dependencies_summary"] =
            json!({ "total_blocked_by": count("dependencies/blocked_by") });
        issue
    }

    pub fn add(&mut self, kind: &str, mut item: Value) -> Value {
        let number = self.items.len() as u64 + 1;
        (item["number"], item["state"]) = (number.into(), "open".into());
        item["html_url"] = format!("https://code.example/acme/shop/{kind}/{number}").into();
        self.items.insert(number, item.clone());
        item
    }

    pub fn open_pull(&mut self, new: &Value) -> (u16, Value) {
        let refuse = |error| (422, json!({ "message": "Validation Failed", "errors": [error] }));
        if let Some(field) =
            ["head", "base"].into_iter().find(|side| self.tip(&new[side]).is_none())
        {
            return refuse(json!({ "resource": "PullRequest", "field": field, "code": "invalid" }));
        }
        // As on GitHub, one branch can have a second open request for another base.
        let is_same = |pull: &Value| {
            pull["state"] == "open"
                && ["head", "base"].iter().all(|side| pull[side]["ref"] == new[side])
        };
        if self.pulls().iter().any(is_same) {
            return refuse(
                json!({ "resource": "PullRequest", "code": "custom", "message": "A pull request already exists" }),
            );
        }
        let side = |branch: &Value| json!({ "ref": branch, "label": format!("acme:{}", branch.as_str().unwrap()), "repo": { "full_name": "acme/shop" } });
        let pull = json!({
            "title": new["title"], "body": new["body"], "draft": new["draft"] == true,
            "head": side(&new["head"]), "base": side(&new["base"]), "merged_at": null, "merge_commit_sha": null,
        });
        let number = self.add("pull", pull)["number"].as_u64().unwrap();
        (201, self.pull(number))
    }

    pub fn pull(&mut self, number: u64) -> Value {
        let mut pull = self.items[&number].clone();
        for side in ["head", "base"] {
            if let Some(tip) = self.tip(&pull[side]["ref"]).filter(|_| pull["state"] == "open") {
                pull[side]["sha"] = tip.into();
            }
        }
        self.items.insert(number, pull.clone());
        pull
    }

    pub fn pulls(&mut self) -> Vec<Value> {
        let numbers: Vec<_> = self
            .items
            .iter()
            .filter(|(_, item)| item.get("head").is_some())
            .map(|(number, _)| *number)
            .collect();
        numbers.into_iter().map(|number| self.pull(number)).collect()
    }

    /// Merges as the button does.
    pub fn merge(&mut self, number: u64, squash: bool) {
        let pull = self.pull(number);
        let [base, head] = ["base", "head"].map(|side| pull[side]["sha"].as_str().unwrap());
        let tree = self.git(&["merge-tree", "--write-tree", base, head]).expect("a clean merge");
        let parents = if squash { vec!["-p", base] } else { vec!["-p", base, "-p", head] };
        let commit =
            self.git(&[&["commit-tree", &tree, "-m", "Land it"], &parents[..]].concat()).unwrap();
        self.git(&[
            "update-ref",
            &format!("refs/heads/{}", pull["base"]["ref"].as_str().unwrap()),
            &commit,
        ])
        .unwrap();
        let earlier = self.items.values().filter(|item| item["merged_at"].is_string()).count();
        let pull = self.items.get_mut(&number).unwrap();
        (pull["state"], pull["merged_at"], pull["merge_commit_sha"]) =
            ("closed".into(), format!("2026-01-01T00:00:{earlier:02}Z").into(), commit.into());
    }

    fn tip(&self, branch: &Value) -> Option<String> {
        self.git(&["rev-parse", "--verify", &format!("refs/heads/{}", branch.as_str()?)])
    }

    pub fn git(&self, arguments: &[&str]) -> Option<String> {
        let mut git = Command::new(&*crate::world::GIT);
        git.current_dir(&self.remote).env_clear().env("PATH", std::env::var_os("PATH")?);
        let done = git
            .args(["-c", "user.name=Tester", "-c", "user.email=tester@example.com"])
            .args(arguments)
            .output()
            .ok()?;
        done.status.success().then(|| String::from_utf8_lossy(&done.stdout).trim_end().to_owned())
    }
}

fn percent_decoded(path: &str) -> String {
    url::form_urlencoded::parse(path.as_bytes()).map(|(text, _)| text).collect()
}
