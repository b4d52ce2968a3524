//! Black-box tests of the built programs. They are one binary, so that they link once.

mod agents;
mod analytics;
mod budgets;
mod by_hand;
mod commands;
mod commits;
mod containment;
mod demo;
mod dependencies;
mod hooks;
mod importing;
mod ledger;
mod preflight;
mod processes;
mod projects;
mod proof;
mod scheduling;
mod scripted_model;
mod setup;
mod transcript;
mod world;
