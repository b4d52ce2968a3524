//! The supervisor and its command line. `docs/architecture.md` has the map.

mod agent;
mod attempt;
#[doc(hidden)]
pub mod benchmarking;
mod chart;
pub mod cli;
pub mod config;
mod containment;
mod cron;
pub mod demo;
pub mod error;
mod export;
mod forecast;
mod forge;
#[doc(hidden)]
pub mod fuzzing;
mod git;
mod github;
pub mod home;
pub mod input;
pub mod keeper;
mod lease;
mod metrics;
mod money;
mod notify;
pub mod npm;
mod planner;
pub mod postgres;
mod project;
mod relay;
mod report;
mod run;
pub mod scripted;
mod show;
mod steering;
mod store;
mod sync;
pub mod sys;
mod view;
mod web;
