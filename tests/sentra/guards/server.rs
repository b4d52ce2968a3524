//! Callers that would hold the server's places.

use std::io::Write;
use std::net::TcpStream;

use serde_json::json;

use crate::world::{World, wait_for};

#[test]
fn a_caller_that_stops_reading_is_cut_off() {
    let world = World::new();
    world.import(json!([{ "id": "long", "run": "true" }]));
    // More than the kernel's buffers take.
    world.sql("UPDATE tasks SET description = repeat('x', 16000000)");
    let server = world.serve();
    let host = server.origin.strip_prefix("http://").unwrap();
    let mut stream = TcpStream::connect(host).unwrap();
    let head = format!("host: {host}\r\nauthorization: {}\r\n\r\n", server.bearer());
    write!(stream, "GET /api/projects/shop/tasks HTTP/1.1\r\n{head}").unwrap();
    let mut status = [0; 12];
    stream.peek(&mut status).unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");
    wait_for("the server to hang up", || stream.write_all(b"\n").is_err());
}
