//! The OpenAPI description: what the routes say of themselves, and what they all share.

use serde_json::{Value, json};
use utoipa::PartialSchema;
use utoipa::openapi::OpenApi;

use super::paging::Limit;
use super::refusal;

const TASK_FILE: &str = include_str!("../../../schema/tasks.schema.json");
const REFUSALS: [(&str, &str); 8] = [
    ("400", "The request is malformed"),
    ("401", "The token or signature is missing or wrong"),
    ("403", "The request comes from another web page, or names another host"),
    ("404", "There is no such project or task"),
    ("409", "The present state does not allow it"),
    ("413", "The body is too large"),
    ("429", "Too many requests"),
    ("503", "The database does not answer"),
];

pub(super) fn complete(routes: OpenApi) -> Value {
    let mut api = json!(routes);
    api["info"] = json!({ "title": "Sentra", "version": env!("CARGO_PKG_VERSION") });
    api["security"] = json!([{ "token": [] }]);
    api["components"]["securitySchemes"] =
        json!({ "token": { "type": "http", "scheme": "bearer" } });
    let schemas = &mut api["components"]["schemas"];
    schemas["Error"] = json!(refusal::Body::schema());
    schemas["Limit"] = json!(Limit::schema());
    // A new task is what a task file holds, and a test keeps that schema in step with the reader.
    let file: Value =
        serde_json::from_str(&TASK_FILE.replace("#/$defs/", "#/components/schemas/file."))
            .unwrap_or_default();
    for (name, schema) in file["$defs"].as_object().into_iter().flatten() {
        schemas[format!("file.{name}")] = schema.clone();
    }
    let content =
        json!({ "application/json": { "schema": { "$ref": "#/components/schemas/Error" } } });
    let paths = api["paths"].as_object_mut().into_iter().flat_map(|paths| paths.values_mut());
    for operation in paths.filter_map(Value::as_object_mut).flat_map(|path| path.values_mut()) {
        if operation.get("security").is_some() {
            continue;
        }
        for (status, description) in REFUSALS {
            operation["responses"][status] =
                json!({ "description": description, "content": content });
        }
    }
    api
}
