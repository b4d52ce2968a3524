//! System calls. This is the only module that may use `unsafe` or differ between platforms.
#![allow(unsafe_code)]

pub mod account;
