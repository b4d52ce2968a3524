//! Black-box tests of the built programs. They are one binary, so that they link once.

mod demo;
mod scripted_model;
mod world;
