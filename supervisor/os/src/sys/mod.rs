//! System calls. This is the only module that may use `unsafe` or differ between platforms.
#![allow(unsafe_code)]

pub mod account;
pub mod awake;
pub mod children;
pub mod clock;
pub mod descriptor;
pub mod open_files;
pub mod process;
#[cfg(target_os = "linux")]
mod procfs;
pub mod reaper;
pub mod resources;
pub mod signals;
mod snapshot;
