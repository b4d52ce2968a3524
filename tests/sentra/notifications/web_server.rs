//! A receiver of webhooks that keeps what it gets.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::hmac;
use serde_json::Value;

#[derive(Clone)]
pub struct Post {
    pub path: String,
    pub headers: HashMap<String, String>,
    body: String,
}

#[derive(Default)]
struct State {
    posts: Vec<Post>,
    /// By path: the status, and any more header lines. Other paths get 204.
    answers: HashMap<&'static str, &'static str>,
}

pub struct WebServer {
    pub url: String,
    state: Arc<Mutex<State>>,
}

/// A signing key that is made of this byte.
pub fn key(byte: u8) -> String {
    format!("whsec_{}", STANDARD.encode([byte; 32]))
}

impl WebServer {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (url, state) = (format!("http://{}", listener.local_addr().unwrap()), Arc::default());
        let shared = Arc::clone(&state);
        thread::spawn(move || {
            listener.incoming().flatten().for_each(|line| _ = serve(&line, &shared))
        });
        Self { url, state }
    }

    pub fn answer(&self, path: &'static str, answer: &'static str) {
        self.state.lock().unwrap().answers.insert(path, answer);
    }

    pub fn posts(&self, path: &str) -> Vec<Post> {
        self.state.lock().unwrap().posts.iter().filter(|post| post.path == path).cloned().collect()
    }

    /// The type and the key or kind of each webhook, sorted.
    pub fn events(&self, path: &str) -> Vec<String> {
        let mut events: Vec<_> = self.posts(path).iter().map(Post::event).collect();
        events.sort();
        events
    }
}

impl Post {
    pub fn json(&self) -> Value {
        self.body.parse().unwrap()
    }

    fn event(&self) -> String {
        let json = self.json();
        let about = json["data"]["alert"]["kind"].as_str().or(json["data"]["key"].as_str());
        format!("{} {}", json["type"].as_str().unwrap(), about.unwrap_or("-"))
    }

    pub fn is_signed_with(&self, byte: u8) -> bool {
        let content = format!(
            "{}.{}.{}",
            self.headers["webhook-id"], self.headers["webhook-timestamp"], self.body
        );
        let signature =
            STANDARD.decode(self.headers["webhook-signature"].strip_prefix("v1,").unwrap());
        let key = hmac::Key::new(hmac::HMAC_SHA256, &[byte; 32]);
        hmac::verify(&key, content.as_bytes(), &signature.unwrap()).is_ok()
    }
}

fn serve(mut line: &TcpStream, state: &Mutex<State>) -> Option<()> {
    let mut reader = BufReader::new(line);
    let mut head = (&mut reader).lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let path = head.next()?.split(' ').nth(1)?.to_owned();
    let header = |line: String| {
        line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()))
    };
    let headers: HashMap<_, _> = head.filter_map(header).collect();
    let length = headers.get("content-length").map_or(0, |length| length.parse().unwrap());
    let mut body = String::new();
    reader.take(length).read_to_string(&mut body).ok()?;
    let mut state = state.lock().unwrap();
    let answer = state.answers.get(path.as_str()).copied().unwrap_or("204 No Content");
    state.posts.push(Post { path, headers, body });
    line.write_all(format!("HTTP/1.1 {answer}\r\ncontent-length: 0\r\n\r\n").as_bytes()).ok()
}
