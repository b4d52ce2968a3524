//! Keeping keys and passwords out of what is stored.

use serde_json::Value;

const MARK: &str = "[redacted]";
/// Shorter values, such as `true`, would match ordinary text.
const SHORTEST_SECRET: usize = 8;
const SECRET_WORDS: [&str; 8] =
    ["KEY", "APIKEY", "TOKEN", "SECRET", "PASSWORD", "PGPASSWORD", "PASS", "CREDENTIALS"];
/// How the keys of well-known services start.
const PREFIXES: [&str; 12] = [
    "sk-ant-",
    "sk-proj-",
    "sk_live_",
    "ghp_",
    "gho_",
    "ghs_",
    "ghu_",
    "github_pat_",
    "glpat-",
    "xoxb-",
    "xoxp-",
    "AKIA",
];

#[derive(Debug, Clone, Default)]
pub struct Redactor {
    secrets: Vec<String>,
}

impl Redactor {
    /// Learns the values of the variables whose names say that they are secret.
    pub fn new(variables: impl IntoIterator<Item = (String, String)>) -> Self {
        let is_secret = |(name, value): &(String, String)| {
            let name = name.to_uppercase();
            value.len() >= SHORTEST_SECRET
                && !value.starts_with('/')
                && name != "SENTRA_TASK_KEY"
                && !name.starts_with("GIT_CONFIG_KEY")
                && name.split('_').any(|word| SECRET_WORDS.contains(&word))
        };
        let mut secrets: Vec<_> =
            variables.into_iter().filter(is_secret).map(|(_, value)| value).collect();
        secrets.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        Self { secrets }
    }

    pub fn text(&self, text: &str) -> String {
        let mut text = without_url_passwords(text);
        for secret in &self.secrets {
            if text.contains(secret) {
                text = text.replace(secret, MARK);
            }
        }
        PREFIXES.iter().fold(text, |text, prefix| without_keys(text, prefix))
    }

    pub fn json(&self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.text(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.json(item)),
            Value::Object(fields) => fields.values_mut().for_each(|field| self.json(field)),
            _ => {}
        }
    }
}

fn without_keys(text: String, prefix: &str) -> String {
    const SHORTEST_TAIL: usize = 16;
    if !text.contains(prefix) {
        return text;
    }
    let mut pieces = text.split(prefix);
    let mut clean = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let rest =
            piece.trim_start_matches(|c: char| c.is_ascii_alphanumeric() || "-_".contains(c));
        let is_key = piece.len() - rest.len() >= SHORTEST_TAIL;
        clean.extend(if is_key { [MARK, rest] } else { [prefix, piece] });
    }
    clean
}

fn without_url_passwords(text: &str) -> String {
    let mut pieces = text.split("://");
    let mut clean = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let authority =
            piece.split(|c: char| c == '/' || c.is_whitespace()).next().unwrap_or(piece);
        match (authority.find(':'), authority.rfind('@')) {
            (Some(colon), Some(at)) if colon < at => {
                clean.extend(["://", &piece[..=colon], MARK, &piece[at..]]);
            }
            _ => clean.extend(["://", piece]),
        }
    }
    clean
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secrets_go_and_ordinary_text_stays() {
        let variables =
            [("STRIPE_KEY", "hunter2hunter2"), ("KEYBOARD", "international"), ("A_TOKEN", "1")];
        let redactor = Redactor::new(variables.map(|(name, value)| (name.into(), value.into())));
        assert_eq!(
            redactor.text("hunter2hunter2 ghp_0123456789abcdefgh, postgres://app:p@ss@db:5432/x"),
            "[redacted] [redacted], postgres://app:[redacted]@db:5432/x"
        );
        let ordinary = "1 international ghp_short http://localhost:9100/a@b";
        assert_eq!(redactor.text(ordinary), ordinary);
    }
}
