//! The supervisor and its command line. `docs/architecture.md` has the map.

mod agent;
mod attempt;
#[doc(hidden)]
pub mod benchmarking;
mod chart;
pub mod cli;
mod config;
mod containment;
mod cron;
mod demo;
mod document;
pub mod error;
mod export;
mod forecast;
mod forge;
#[doc(hidden)]
pub mod fuzzing;
mod git;
mod github;
pub mod home;
mod input;
pub mod keeper;
mod lease;
mod metrics;
mod money;
mod net;
mod notify;
pub mod npm;
mod planner;
pub mod postgres;
mod presence;
mod project;
mod recorder;
mod relay;
mod report;
mod run;
mod runtime;
pub mod scripted;
mod show;
mod steering;
mod store;
mod sync;
mod sys;
mod view;
mod waits;
mod web;
