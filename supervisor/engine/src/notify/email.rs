//! Email, by SMTP.

use std::path::Path;

use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::message::{Mailbox, MessageBuilder};
use lettre::transport::smtp::client::{Certificate, Tls, TlsParameters};
use lettre::{SmtpTransport, Transport};
use sentra_input::config::notify::{Email, Encryption};
use sentra_shared::error::{Context, Result};

use super::failure::Failure;
use super::message::Message;
use super::sender::TIMEOUT;

#[derive(Clone)]
pub(super) struct Mailer {
    transport: SmtpTransport,
    from: Mailbox,
    to: Vec<Mailbox>,
}

impl Mailer {
    pub fn new(config: &Email, checkout: &Path) -> Result<Self> {
        let tls = match config.encryption {
            Encryption::StartTls => Tls::Required(tls_parameters(config, checkout)?),
            Encryption::Implicit => Tls::Wrapper(tls_parameters(config, checkout)?),
            Encryption::None => Tls::None,
        };
        let mut transport = SmtpTransport::builder_dangerous(&config.host)
            .port(config.port)
            .tls(tls)
            .timeout(Some(TIMEOUT));
        if let Some((user, password)) = &config.login {
            transport = transport.credentials((user, password.value()?).into());
        }
        Ok(Self { transport: transport.build(), from: config.from.clone(), to: config.to.clone() })
    }

    /// Blocks until the server has taken it.
    pub fn send(&self, message: &Message) -> Result<(), Failure> {
        let headline = message.headline();
        let no_replies = HeaderName::new_from_ascii_str("Auto-Submitted");
        let letter = (self.to.iter().cloned().fold(lettre::Message::builder(), MessageBuilder::to))
            .from(self.from.clone())
            .subject(&headline)
            .message_id(Some(format!("<{}@{}>", message.id, self.from.email.domain())))
            .raw_header(HeaderValue::new(no_replies, "auto-generated".to_owned()))
            .header(ContentType::TEXT_PLAIN)
            .body(format!("{headline}\n\n{}\n", message.details()))
            .context("the email")?;
        let sent = self.transport.send(&letter);
        sent.map(drop).map_err(|cause| Failure::new(format!("did not take the email: {cause}")))
    }
}

fn tls_parameters(config: &Email, checkout: &Path) -> Result<TlsParameters> {
    let mut parameters = TlsParameters::builder(config.host.clone());
    if let Some(file) = config.ca_file.as_ref().map(|file| checkout.join(file)) {
        let pem = std::fs::read(&file).cannot("read", &file)?;
        parameters =
            parameters.add_root_certificate(Certificate::from_pem(&pem).cannot("read", &file)?);
    }
    parameters.build().context("TLS")
}
