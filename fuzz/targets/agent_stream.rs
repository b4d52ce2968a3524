#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| sentra_supervisor::fuzzing::agent_stream(data));
