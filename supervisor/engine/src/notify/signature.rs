//! Symmetric signatures, as the Standard Webhooks specification has them.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ring::hmac;
use sentra_input::config::secrets::SecretVariable;
use sentra_shared::error::{Error, Result};
use subtle::ConstantTimeEq;

const SHORTEST_KEY: usize = 24;

/// More than one while a key is being replaced.
pub struct Keys(Vec<hmac::Key>);

impl Keys {
    pub fn read(variable: &SecretVariable) -> Result<Self> {
        Self::parse(&variable.value()?).ok_or_else(|| {
            Error::input(format!(
                "the variable {} must hold whsec_ and then at least {SHORTEST_KEY} bytes in base64",
                variable.name()
            ))
        })
    }

    fn parse(text: &str) -> Option<Self> {
        let key = |word: &str| {
            let bytes = STANDARD.decode(word.strip_prefix("whsec_").unwrap_or(word)).ok()?;
            (bytes.len() >= SHORTEST_KEY).then(|| hmac::Key::new(hmac::HMAC_SHA256, &bytes))
        };
        text.split_whitespace().map(key).collect::<Option<_>>().map(Self)
    }

    /// Whether any of `signatures`, as the header has them, was made by any of the keys.
    pub fn have_signed(&self, id: &str, timestamp: &str, body: &[u8], signatures: &str) -> bool {
        let content = [format!("{id}.{timestamp}.").as_bytes(), body].concat();
        let theirs: Vec<_> = signatures
            .split(' ')
            .filter_map(|one| STANDARD.decode(one.strip_prefix("v1,")?).ok())
            .collect();
        let mut ours = self.0.iter().map(|key| hmac::sign(key, &content));
        ours.any(|ours| theirs.iter().any(|theirs| ours.as_ref().ct_eq(theirs).into()))
    }

    /// `timestamp` is that of this try, in seconds since 1970.
    pub fn headers(&self, id: &str, timestamp: i64, body: &str) -> [(&'static str, String); 3] {
        let content = format!("{id}.{timestamp}.{body}");
        let sign = |key| format!("v1,{}", STANDARD.encode(hmac::sign(key, content.as_bytes())));
        [
            ("webhook-id", id.to_owned()),
            ("webhook-timestamp", timestamp.to_string()),
            ("webhook-signature", self.0.iter().map(sign).collect::<Vec<_>>().join(" ")),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    // The vector that the specification's own libraries are tested with.
    const KEY: &str = "whsec_MfKQ9r8GKYqrTwjUPD8ILPZIo2LaLaSw";
    const SIGNATURE: &str = "v1,g0hM9SsE+OTPJTGt/tmIKtSyZlE3uFJELVlNIOLJ1OE=";

    fn sign(keys: &str) -> Option<String> {
        let [.., (_, signature)] = Keys::parse(keys)?.headers(
            "msg_p5jXN8AQM9LWM0D4loKWxJek",
            1_614_265_330,
            r#"{"test": 2432232314}"#,
        );
        Some(signature)
    }

    #[test]
    fn the_published_vector_is_met_by_each_key() {
        assert_eq!(sign(KEY).unwrap(), SIGNATURE);
        assert_eq!(
            sign(&format!("{KEY} {}\n", &KEY[6..])).unwrap(),
            format!("{SIGNATURE} {SIGNATURE}")
        );
    }

    #[test]
    fn a_short_or_malformed_key_signs_nothing() {
        assert_eq!(["whsec_", "whsec_c2hvcnQ=", "not base64!"].map(sign), [None, None, None]);
    }
}
