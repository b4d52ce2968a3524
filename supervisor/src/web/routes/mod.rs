//! The routes. Each handler describes itself, and its doc comment is its text in the description.

mod adding;
mod money;
mod project;
mod steering;
mod tasks;

use std::sync::Arc;

pub(super) use adding::{Accepted, accepted, idempotency_key, submit};
pub(super) use project::status_of;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{App, events, triggers};

pub(super) fn all() -> OpenApiRouter<Arc<App>> {
    OpenApiRouter::new()
        .routes(routes!(project::health))
        .routes(routes!(project::status))
        .routes(routes!(events::events))
        .routes(routes!(project::projects))
        .routes(routes!(project::graph))
        .routes(routes!(project::timeline))
        .routes(routes!(project::morning))
        .routes(routes!(project::escalations))
        .routes(routes!(tasks::list, adding::add))
        .routes(routes!(adding::choices))
        .routes(routes!(tasks::show))
        .routes(routes!(tasks::logs))
        .routes(routes!(tasks::diff))
        .routes(routes!(tasks::report))
        .routes(routes!(steering::retry))
        .routes(routes!(steering::skip))
        .routes(routes!(steering::cancel))
        .routes(routes!(steering::hold))
        .routes(routes!(steering::release))
        .routes(routes!(steering::bump))
        .routes(routes!(steering::tell))
        .routes(routes!(steering::pause))
        .routes(routes!(steering::resume))
        .routes(routes!(steering::resolve))
        .routes(routes!(money::costs))
        .routes(routes!(money::set_budget, money::clear_budget))
        .routes(routes!(money::set_task_budget, money::clear_task_budget))
        .routes(routes!(triggers::receive))
}
