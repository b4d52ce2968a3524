//! A world's HTTP server, and a client for it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::sync::LazyLock;
use std::time::Duration;

use reqwest::blocking::{Client, Response};
use reqwest::header::HeaderMap;
use serde_json::Value;

use super::{Running, World, wait_for};

static CLIENT: LazyLock<Client> = LazyLock::new(|| {
    #[allow(deprecated, reason = "the programs use this provider, and one is enough")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = Client::builder().no_proxy().tls_certs_only([]).pool_max_idle_per_host(0);
    builder.redirect(reqwest::redirect::Policy::none()).build().unwrap()
});

pub struct Served<'a> {
    pub process: Running<'a>,
    pub link: String,
    /// As `http://127.0.0.1:7070`.
    pub origin: String,
    pub token: String,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl World {
    pub fn serve(&self) -> Served<'_> {
        self.serve_by(&["serve", "--port", "0"])
    }

    /// Starts a command that prints the link first.
    pub fn serve_by(&self, arguments: &[&str]) -> Served<'_> {
        let process = self.start(arguments);
        wait_for("the link", || process.output().stdout.contains('\n') || !process.is_running());
        let output = process.output();
        let link =
            output.stdout.lines().next().unwrap_or_else(|| panic!("no link\n{output}")).to_owned();
        let token = match self.env.get("SENTRA_API_TOKEN") {
            Some(token) => token.to_str().unwrap().to_owned(),
            None => self.read(self.root.join("state/api-token")).trim().to_owned(),
        };
        Served { process, origin: link.split_once("/?").unwrap().0.to_owned(), link, token }
    }
}

impl Served<'_> {
    /// With only these headers. A path with no slash in front is below the project's.
    pub fn ask(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Reply {
        let answer = self.open(method, path, headers, body);
        let (status, headers) = (answer.status().as_u16(), answer.headers().clone());
        Reply { status, headers, text: std::io::read_to_string(answer).unwrap() }
    }

    /// A GET with the token, for a path with `..` in it, which the client would resolve.
    pub fn get_verbatim(&self, path: &str) -> Reply {
        let host = self.origin.strip_prefix("http://").unwrap();
        let mut stream = TcpStream::connect(host).unwrap();
        let request = format!(
            "GET {path} HTTP/1.0\r\nhost: {host}\r\nauthorization: {}\r\n\r\n",
            self.bearer()
        );
        stream.write_all(request.as_bytes()).unwrap();
        let answer = std::io::read_to_string(stream).unwrap();
        let (head, text) = answer.split_once("\r\n\r\n").unwrap();
        let status = head.split(' ').nth(1).unwrap().parse().unwrap();
        Reply { status, headers: HeaderMap::new(), text: text.to_owned() }
    }

    /// With the token.
    pub fn send(&self, method: &str, path: &str, body: &Value) -> Reply {
        let body = if body.is_null() { String::new() } else { body.to_string() };
        self.ask(method, path, &[("authorization", &self.bearer())], &body)
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.send("GET", path, &Value::Null).is(200)
    }

    pub fn bearer(&self) -> String {
        format!("Bearer {}", self.token)
    }

    /// Each server-sent event's id, name and data.
    pub fn events(
        &self,
        query: &str,
        after: Option<&str>,
    ) -> impl Iterator<Item = (String, String, Value)> + use<> {
        let bearer = self.bearer();
        let headers: Vec<_> = after
            .map(|id| ("last-event-id", id))
            .into_iter()
            .chain([("authorization", &*bearer)])
            .collect();
        let stream = self.open("GET", &format!("/api/events{query}"), &headers, "");
        let (mut id, mut name) = (String::new(), String::new());
        BufReader::new(stream).lines().filter_map(move |line| {
            match line.unwrap().split_once(": ")? {
                ("id", value) => id = value.to_owned(),
                ("event", value) => name = value.to_owned(),
                ("data", data) => return Some((id.clone(), name.clone(), data.parse().unwrap())),
                _ => {}
            }
            None
        })
    }

    fn open(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Response {
        let project = if path.starts_with('/') { "" } else { "/api/projects/shop/" };
        let request = CLIENT
            .request(method.parse().unwrap(), format!("{}{project}{path}", self.origin))
            .timeout(Duration::from_secs(120));
        let request =
            headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        match body {
            "" if method == "GET" || method == "DELETE" => request.send(),
            body => request.body(body.to_owned()).send(),
        }
        .unwrap()
    }
}

impl Reply {
    /// Asserts the status, and gives the JSON. An error must have the usual form.
    #[track_caller]
    pub fn is(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text);
        let json: Value = self.text.parse().unwrap_or_default();
        assert!(
            status < 400
                || (json["error"]["code"].is_string() && json["error"]["message"].is_string()),
            "{}",
            self.text
        );
        json
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    /// The path of the next page.
    pub fn next(&self) -> Option<&str> {
        self.header("link").strip_prefix('<')?.strip_suffix(">; rel=\"next\"")
    }
}
