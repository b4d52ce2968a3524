//! A small SMTP server, which keeps all that its clients say.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

#[derive(Clone, Copy, PartialEq)]
pub enum Tls {
    Offered,
    Implicit,
    Absent,
}

pub struct MailServer {
    pub port: u16,
    heard: Arc<Mutex<String>>,
}

impl MailServer {
    /// `folder` has `cert.pem` and `key.pem`.
    pub fn start(tls: Tls, folder: &Path) -> Self {
        let certificate = CertificateDer::from_pem_file(folder.join("cert.pem")).unwrap();
        let key = PrivateKeyDer::from_pem_file(folder.join("key.pem")).unwrap();
        #[allow(deprecated, reason = "the product uses this provider, and one is enough")]
        let provider = rustls::crypto::ring::default_provider();
        let config = ServerConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions();
        let config = config.unwrap().with_no_client_auth().with_single_cert(vec![certificate], key);
        let (config, listener) =
            (Arc::new(config.unwrap()), TcpListener::bind("127.0.0.1:0").unwrap());
        let server = Self { port: listener.local_addr().unwrap().port(), heard: Arc::default() };
        let heard = Arc::clone(&server.heard);
        thread::spawn(move || {
            for mut line in listener.incoming().flatten() {
                let greeting = "220 ready\r\n";
                if tls == Tls::Implicit
                    || converse(&mut line, greeting, tls == Tls::Offered, &heard).is_some()
                {
                    let secure =
                        StreamOwned::new(ServerConnection::new(Arc::clone(&config)).unwrap(), line);
                    converse(
                        secure,
                        if tls == Tls::Implicit { greeting } else { "" },
                        false,
                        &heard,
                    );
                }
            }
        });
        server
    }

    pub fn heard(&self) -> String {
        self.heard.lock().unwrap().clone()
    }
}

/// `Some` if the client goes on in TLS.
fn converse(
    line: impl Read + Write,
    greeting: &str,
    offers_tls: bool,
    heard: &Mutex<String>,
) -> Option<()> {
    let (mut line, mut answer, mut in_letter) = (BufReader::new(line), greeting, false);
    loop {
        line.get_mut().write_all(answer.as_bytes()).and_then(|()| line.get_mut().flush()).ok()?;
        match answer {
            "220 go ahead\r\n" => return Some(()),
            "221 bye\r\n" => return None,
            _ => {}
        }
        let mut said = String::new();
        line.read_line(&mut said).ok().filter(|length| *length > 0)?;
        heard.lock().unwrap().push_str(&said);
        answer = match said.split_whitespace().next().unwrap_or_default() {
            _ if in_letter && said != ".\r\n" => "",
            "EHLO" if offers_tls => "250-hello\r\n250 STARTTLS\r\n",
            "EHLO" => "250-hello\r\n250 AUTH PLAIN\r\n",
            "STARTTLS" => "220 go ahead\r\n",
            "AUTH" => "235 welcome\r\n",
            "DATA" => "354 go on\r\n",
            "QUIT" => "221 bye\r\n",
            _ => "250 ok\r\n",
        };
        in_letter = answer.is_empty() || answer.starts_with("354");
    }
}
