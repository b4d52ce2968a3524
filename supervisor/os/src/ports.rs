//! Whether another program has a TCP port. A probe reserves nothing.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use tokio::net::TcpSocket;

pub fn is_free(port: u16) -> bool {
    // Port 0 is any port, so it is refused only where there is no IPv6.
    is_free_given(port, || portpicker::is_free_tcp(0))
}

/// portpicker finds no port at all on a machine with no IPv6. And it tries only the wildcard
/// addresses, which on macOS a listener on loopback does not stand in the way of.
fn is_free_given(port: u16, has_ipv6: impl Fn() -> bool) -> bool {
    !is_taken(Ipv4Addr::LOCALHOST.into(), port)
        && !is_taken(Ipv6Addr::LOCALHOST.into(), port)
        && match has_ipv6() {
            true => portpicker::is_free_tcp(port),
            false => !is_taken(Ipv4Addr::UNSPECIFIED.into(), port),
        }
}

fn is_taken(address: IpAddr, port: u16) -> bool {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() };
    let bound = socket.and_then(|socket| {
        socket.set_reuseaddr(true)?;
        socket.bind((address, port).into())
    });
    // Any other error means that the machine lacks that kind of address.
    bound.is_err_and(|error| {
        matches!(error.kind(), ErrorKind::AddrInUse | ErrorKind::PermissionDenied)
    })
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn a_listener_on_any_local_address_takes_the_port_with_or_without_ipv6() {
        for address in ["127.0.0.1:0", "0.0.0.0:0", "[::1]:0", "[::]:0"] {
            let Ok(listener) = TcpListener::bind(address) else {
                assert!(address.starts_with('['), "cannot listen on {address}");
                continue;
            };
            let port = listener.local_addr().unwrap().port();
            assert!(!is_free(port) && !is_free_given(port, || false), "{address}");
        }
    }

    #[test]
    fn some_port_is_free_with_or_without_ipv6() {
        assert!((20_000..21_000).any(is_free));
        assert!((20_000..21_000).any(|port| is_free_given(port, || false)));
    }
}
