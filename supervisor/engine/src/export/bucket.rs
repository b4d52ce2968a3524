//! A prefix in S3, or in storage that speaks its protocol.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::io::{Read, Seek, Write};

use futures_util::TryStreamExt;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::path::Path;
use object_store::{ClientConfigKey, ObjectStoreExt, RetryConfig};
use sentra_os::log::OrLog;
use sentra_shared::error::{Error, Result};
use sentra_shared::text::one_line;
use url::Url;

/// A larger file goes in parts of this size, or in larger ones if it would take too many.
const PART: u64 = 8 << 20;
const MOST_PARTS: u64 = 10_000;

type Cause = Box<dyn std::error::Error>;

#[derive(Clone)]
pub struct Bucket {
    client: AmazonS3,
    name: String,
    prefix: Path,
}

impl Bucket {
    /// `address` is what follows `s3://`.
    pub fn open(address: &str, use_instance_credentials: bool) -> Result<Self> {
        let refuse = |why: &dyn fmt::Display| {
            Error::input(format!("cannot export to s3://{address}: {why}"))
                .hint("Write it like s3://BUCKET/PREFIX, and check the AWS_* variables.")
        };
        let (name, prefix) = address.split_once('/').unwrap_or((address, ""));
        if !is_name(name) {
            return Err(refuse(&"a bucket's name has letters, digits, `.`, `-` and `_`"));
        }
        let prefix = Path::parse(prefix).map_err(|cause| refuse(&cause))?;
        let text = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let variables = std::env::vars_os().map(|(name, value)| (text(name), text(value)));
        let builder = configure(variables.collect(), use_instance_credentials)?;
        crate::net::install_crypto();
        let client = builder.with_bucket_name(name).build().map_err(|cause| refuse(&cause))?;
        Ok(Self { client, name: name.to_owned(), prefix })
    }

    pub fn below(&self, name: &str) -> Self {
        Self { prefix: self.path(name), ..self.clone() }
    }

    fn path(&self, name: &str) -> Path {
        self.prefix.clone().join(name)
    }

    pub async fn upload(&self, name: &str, file: File) -> Result<()> {
        self.put(&self.path(name), file).await.map_err(|cause| self.trouble("write", name, cause))
    }

    async fn put(&self, path: &Path, mut file: File) -> Result<(), Cause> {
        file.rewind()?;
        let size = file.metadata()?.len();
        let part_size = PART.max(size.div_ceil(MOST_PARTS));
        let next_part = || {
            let mut part = Vec::new();
            (&file).take(part_size).read_to_end(&mut part).map(|_| part)
        };
        if size <= part_size {
            self.client.put(path, next_part()?.into()).await?;
            return Ok(());
        }
        let mut upload = self.client.put_multipart(path).await?;
        let sent = async {
            for _ in 0..size.div_ceil(part_size) {
                upload.put_part(next_part()?.into()).await?;
            }
            upload.complete().await?;
            Ok(())
        };
        let sent: Result<(), Cause> = sent.await;
        if sent.is_err() {
            // Parts that are left behind are paid for.
            upload.abort().await.or_log("abort an upload");
        }
        sent
    }

    pub async fn download(&self, name: &str, to: &mut impl Write) -> Result<()> {
        let copied = async {
            let mut chunks = self.client.get(&self.path(name)).await?.into_stream();
            while let Some(chunk) = chunks.try_next().await? {
                to.write_all(&chunk)?;
            }
            Ok(())
        };
        copied.await.map_err(|cause| self.trouble("read back", name, cause))
    }

    fn trouble(&self, verb: &str, name: &str, cause: Cause) -> Error {
        let root = std::iter::successors(cause.source(), |cause| cause.source()).last();
        let (cause, root) = (cause.to_string(), root.map(ToString::to_string).unwrap_or_default());
        let cause = if cause.contains(&root) { cause } else { format!("{cause}: {root}") };
        Error::failed(format!("cannot {verb} {self}/{name}: {}", one_line(&cause, 800))).hint(
            "Check that the bucket exists, that the keys may write and read it, and AWS_REGION and AWS_ENDPOINT_URL.",
        )
    }
}

impl fmt::Display for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "s3://{}/{}", self.name, self.prefix)
    }
}

fn is_name(text: &str) -> bool {
    text.len() <= 255
        && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c))
}

/// The client's settings, from the `AWS_*` variables. It would panic on a value that fits no URL or header.
fn configure(
    variables: BTreeMap<String, String>,
    use_instance_credentials: bool,
) -> Result<AmazonS3Builder> {
    // With the client's own 30 s, a part would need a fast line.
    let mut builder = AmazonS3Builder::new()
        .with_config(Key::Client(ClientConfigKey::Timeout), "15m")
        .with_retry(RetryConfig { max_retries: 4, ..RetryConfig::default() });
    // In the order of their names, so AWS_REGION wins over AWS_DEFAULT_REGION.
    for (name, value) in variables.iter().filter(|(name, _)| name.starts_with("AWS_")) {
        let mut value = value.trim().to_owned();
        let key = name.to_ascii_lowercase().parse::<Key>().ok().filter(|_| !value.is_empty());
        let Some(key) = key else { continue };
        // A value may be a secret, so no message repeats it.
        let refuse = |wanted| Error::input(format!("{name} is not {wanted}")).hint("Correct it.");
        match key {
            Key::Endpoint | Key::S3Endpoint => {
                let url = Url::parse(&value).ok().filter(|url| {
                    ["http", "https"].contains(&url.scheme())
                        && url.as_str().parse::<axum::http::Uri>().is_ok()
                });
                let url = url.ok_or_else(|| refuse("a URL like https://host:9000"))?;
                if url.scheme() == "http" {
                    builder = builder.with_allow_http(true);
                }
                value = url.as_str().trim_end_matches('/').to_owned();
            }
            Key::Region | Key::DefaultRegion if !is_name(&value) => {
                return Err(refuse("a region like eu-west-1"));
            }
            _ if value.contains(char::is_control) => return Err(refuse("one line of text")),
            _ => {}
        }
        builder = builder.with_config(key, value);
    }
    let has = |key| builder.get_config_value(&key).is_some();
    if !(use_instance_credentials || has(Key::AccessKeyId) && has(Key::SecretAccessKey)) {
        return Err(Error::input("there are no keys for S3").hint(
            "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or add --instance-credentials to use this machine's role.",
        ));
    }
    Ok(builder)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is wrong with two keys and then these variables. No client is made.
    fn refusal(variables: &[(&str, &str)], use_instance_credentials: bool) -> Option<String> {
        let keys = [("AWS_ACCESS_KEY_ID", "dummy"), ("AWS_SECRET_ACCESS_KEY", "dummy")];
        let all = keys.iter().chain(variables).map(|&(name, value)| (name.into(), value.into()));
        configure(all.collect(), use_instance_credentials).err().map(|error| error.message)
    }

    #[test]
    fn without_keys_only_a_flag_lets_the_machines_role_be_used() {
        assert_eq!(refusal(&[], false), None);
        for key in ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"] {
            assert_eq!(refusal(&[(key, " ")], false).unwrap(), "there are no keys for S3");
            assert_eq!(refusal(&[(key, " ")], true), None);
        }
    }

    #[test]
    fn a_value_that_fits_no_request_is_named_and_not_repeated() {
        for (name, value) in [
            ("AWS_ENDPOINT_URL", "localhost:9000"),
            ("AWS_ENDPOINT_URL_S3", "http://a b"),
            ("AWS_REGION", "eu west"),
            ("AWS_SESSION_TOKEN", "top\nsecret"),
        ] {
            let message = refusal(&[(name, value)], false).unwrap();
            assert!(message.starts_with(name) && !message.contains(value), "{message}");
        }
    }
}
