//! Keeping keys and passwords out of what is stored.

use std::ops::Range;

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

    /// Learns these values too, whatever their variables are called.
    #[must_use]
    pub fn and(mut self, values: impl IntoIterator<Item = String>) -> Self {
        self.secrets.extend(values.into_iter().filter(|value| value.len() >= SHORTEST_SECRET));
        self.secrets.sort_by(|a, b| b.len().cmp(&a.len()).then(a.cmp(b)));
        self.secrets.dedup();
        self
    }

    pub fn text(&self, text: &str) -> String {
        let mut text = without_url_passwords(&without_private_keys(text));
        for secret in &self.secrets {
            if text.contains(secret) {
                text = text.replace(secret, MARK);
            }
        }
        let text = PREFIXES.iter().fold(text, |text, prefix| without_keys(text, prefix));
        without_named_values(&without_web_tokens(text))
    }

    pub fn json(&self, value: &mut Value) {
        match value {
            Value::String(text) => *text = self.text(text),
            Value::Array(items) => items.iter_mut().for_each(|item| self.json(item)),
            Value::Object(fields) => {
                for (name, field) in fields {
                    self.json(field);
                    if let Value::String(text) = field
                        && let Some(name) = Name::of(name)
                        && let Ok(secret) = name.secret_in(text, Form::Quoted)
                    {
                        text.replace_range(secret, MARK);
                    }
                }
            }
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

fn without_private_keys(text: &str) -> String {
    const BEGIN: &str = "-----BEGIN ";
    const SHORTEST_LINE: usize = 40;
    let is_base64 = |c: char| c.is_ascii_alphanumeric() || "+/=".contains(c);
    let mut pieces = text.split(BEGIN);
    let mut clean = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        clean.push_str(BEGIN);
        let (label, rest) = piece.split_once("-----").unwrap_or_default();
        // A key that was cut short has no closing line, and ends where other characters begin.
        let is_in_key = |c: char| is_base64(c) || c.is_whitespace() || c == '\\';
        let cut = || rest.find(|c| !is_in_key(c));
        let (body, after) = rest.split_at(rest.find("-----END").or_else(cut).unwrap_or(rest.len()));
        let has_key = body.split(|c| !is_base64(c)).any(|line| line.len() >= SHORTEST_LINE);
        if has_key && label.trim_end_matches(" BLOCK").ends_with("PRIVATE KEY") {
            clean.extend([label, "-----", MARK, after]);
        } else {
            clean.push_str(piece);
        }
    }
    clean
}

/// A JWT is three parts or more, of which the first is `{"` and so on in base64.
fn without_web_tokens(text: String) -> String {
    let is_in_token = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    let (mut clean, mut rest) = (String::new(), text.as_str());
    while let Some(start) = rest.find("eyJ") {
        let (before, from) = rest.split_at(start);
        let run = &from[..from.find(|c| !is_in_token(c)).unwrap_or(from.len())];
        let token = run.trim_end_matches('.');
        let is_token = token.split('.').filter(|part| part.len() >= 10).count() >= 3;
        clean.extend([before, if is_token { MARK } else { token }]);
        rest = &from[token.len()..];
    }
    if clean.is_empty() { text } else { clean + rest }
}

/// How surely a name says that its value is secret.
#[derive(Clone, Copy, PartialEq)]
enum Name {
    Authorization,
    Password,
    /// Also what a lexer calls its pieces.
    Token,
}

/// How a value is given to its name.
#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// `NAME=value`
    Variable,
    /// `name: "value"` or `name = "value"`
    Quoted,
    /// `name: value` or `name=value`, as much code also reads.
    Bare,
}

impl Name {
    fn of(name: &str) -> Option<Self> {
        const PASSWORDS: [&str; 8] = [
            "password",
            "passwd",
            "passphrase",
            "secret",
            "apikey",
            "secretkey",
            "accesskey",
            "privatekey",
        ];
        const TOKENS: [&str; 6] =
            ["token", "credentials", "authkey", "signingkey", "encryptionkey", "masterkey"];
        let ends_with = |word: &&str| {
            let mut letters = name.bytes().rev().filter(u8::is_ascii_alphanumeric);
            word.bytes().rev().all(|letter| letters.next().is_some_and(|l| l | 32 == letter))
        };
        if name.len() < "token".len() {
            None
        } else if ends_with(&"authorization") {
            Some(Self::Authorization)
        } else if PASSWORDS.iter().any(ends_with) || name.ends_with("_PASS") {
            Some(Self::Password)
        } else {
            (TOKENS.iter().any(ends_with) || name.ends_with("_KEY") && !name.starts_with("SENTRA_"))
                .then_some(Self::Token)
        }
    }

    /// Where the secret is at the start of `text`, or else how much of it was looked at.
    fn secret_in(self, text: &str, form: Form) -> Result<Range<usize>, usize> {
        let is_scheme = |word: &str| {
            ["bearer", "basic", "token", "bot", "apikey"]
                .iter()
                .any(|s| word.eq_ignore_ascii_case(s))
        };
        let scheme = text.find(|c: char| !c.is_ascii_alphabetic()).filter(|&end| {
            self == Self::Authorization && text[end..].starts_with(' ') && is_scheme(&text[..end])
        });
        let start = scheme.map_or(0, |end| end + 1);
        let is_last = |c: char| {
            c.is_whitespace()
                || "\"'`\\".contains(c)
                || (form != Form::Quoted && ",;&)".contains(c))
        };
        let end = text[start..].find(is_last).map_or(text.len(), |length| start + length);
        let value = &text[start..end];

        let numbers = value.split(|c: char| !c.is_ascii_digit()).filter(|n| !n.is_empty()).count();
        let has_letters = value.contains(char::is_alphabetic);
        let is_random = has_letters && (numbers >= 2 || (numbers == 1 && value.len() >= 20));
        let is_sentence = form == Form::Quoted && text[end..].starts_with(' ');
        let is_reference = value.starts_with(['$', '/', '.', '~', '<', '{', '[', '%', '*'])
            || value.contains("://")
            || (form != Form::Quoted && value.contains(['(', '[', '<', '{']))
            || (numbers == 0 && value.contains(['.', '_']) && !value.contains('-'))
            || Self::of(value).is_some() && numbers == 0;
        let is_secret = match (self, form) {
            (Self::Authorization, _) => is_random || (scheme.is_some() && value.len() >= 16),
            (Self::Password, Form::Variable | Form::Quoted) => true,
            (_, Form::Variable) => is_random || value.len() >= 20,
            _ => is_random,
        };
        if is_secret && value.len() >= SHORTEST_SECRET && !is_sentence && !is_reference {
            Ok(start..end)
        } else {
            Err(end)
        }
    }
}

/// Looks back from each `=` and `:` only as far as the one before, and reads each value once.
fn without_named_values(text: &str) -> String {
    const QUOTES: [char; 3] = ['"', '\'', '\\'];
    let (mut clean, mut rest) = (String::with_capacity(text.len()), text);
    while let Some(at) = rest.find(['=', ':']) {
        let (before, after) = (&rest[..at], &rest[at + 1..]);
        let name = before.trim_end_matches(' ').trim_end_matches(QUOTES);
        let is_in_name = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
        let name = &name[name.trim_end_matches(is_in_name).len()..];
        let unspaced = after.trim_start_matches(' ');
        let value = unspaced.trim_start_matches(QUOTES);
        let form = if value.len() < unspaced.len() {
            Form::Quoted
        } else if rest[at..].starts_with('=')
            && value.len() == after.len()
            && !name.contains(char::is_lowercase)
        {
            Form::Variable
        } else {
            Form::Bare
        };
        clean.push_str(&rest[..rest.len() - value.len()]);
        let kind = Name::of(name).filter(|_| !after.starts_with(['=', ':', '>']));
        rest = match kind.map_or(Err(0), |kind| kind.secret_in(value, form)) {
            Ok(secret) => {
                clean.extend([&value[..secret.start], MARK]);
                &value[secret.end..]
            }
            Err(seen) => {
                clean.push_str(&value[..seen]);
                &value[seen..]
            }
        };
    }
    clean + rest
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

    #[test]
    fn a_value_goes_if_its_name_or_its_shape_says_secret() {
        let line = "QUJD".repeat(16);
        let pem = |body: &str| format!("-----BEGIN RSA PRIVATE KEY-----{body}");
        for (text, secret) in [
            ("export DB_PASSWORD=§ && make", "correcthorse"),
            ("STRIPE_KEY=§\nPORT=1", "a1b2c3d4e5"),
            (r#"{"clientSecret": "§", "id": 1}"#, "p@ss;word"),
            (r#"{\"access_token\":\"§\"}"#, "a1b2c3d4e5"),
            ("api_key = '§'", "correcthorse"),
            ("  password: §", "a1b2c3d4e5"),
            ("GET /x?page=2&token=§&a=b", "a1b2c3d4e5"),
            ("curl -H 'Authorization: Bearer §' -H 'X-Api-Key: §'", "a1b2c3d4e5"),
            ("authorization: Basic §", "dXNlcjpwYXNzd29yZA=="),
            ("The cookie is §.", "eyJhbGciOiJub25lIn0.eyJzdWIiOiJhIn0.c2lnbmF0dXJl"),
            (&pem("§-----END RSA PRIVATE KEY----- ok"), &format!("\n{line}\nQQ==\n")),
            (&pem("§\""), &format!("\\n{line}\\nQU")),
        ] {
            let redacted = Redactor::default().text(&text.replace('§', secret));
            assert_eq!(redacted, text.replace('§', MARK));
        }
        let mut event = serde_json::json!({ "password": "correcthorse", "token": "identifier" });
        Redactor::default().json(&mut event);
        assert_eq!(event, serde_json::json!({ "password": MARK, "token": "identifier" }));
    }

    #[test]
    fn code_and_prose_about_secrets_stay() {
        let code = r#"
            let token = lexer.next_token(); if token == other_token2 || password::is_valid(x) {}
            struct Login { password: SecretString, secret: Uint8Array, token: Option<Base64Token> }
            connect(password=password, token=self.access_token, api_key=os.environ["API_KEY"])
            API_KEY=$OTHER_KEY TOKEN=${CI_TOKEN} SECRET=$(cat f) PRIVATE_KEY=/etc/ssl/key1.pem
            SENTRA_TASK_KEY=fix-12-and-34 PRIMARY_KEY=customer max_tokens=1024000000 PASSWORD=
            {"password": "Enter your password", "token": "identifier", "secret": "APP_SECRET"}
            {"newPassword": "newPassword", "key": "a1b2c3d4e5", "input_tokens": 123456789}
            Authorization: Bearer <token>, "Authorization": `Bearer ${token}`, authorization: required
            Unexpected token: semicolon. The password: something long. é=é keyJar.open.close
            if pem.starts_with("-----BEGIN PRIVATE KEY-----") && ends("-----END PRIVATE KEY-----")
        "#;
        assert_eq!(Redactor::default().text(code), code);
    }

    /// Each of these would take minutes if a part of it were read again and again.
    #[test]
    fn near_misses_are_read_once() {
        for part in ["token=", "secret:'", "eyJ", "eyJ.", "-----BEGIN PRIVATE KEY-----", "=", "a= "]
        {
            let text = part.repeat(100_000 / part.len());
            let redacted = Redactor::default().text(&text);
            assert!(redacted == text || redacted == format!("{part}{MARK}"), "{part}");
        }
    }
}
