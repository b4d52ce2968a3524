//! Turning an event and its spans into text. This part runs on the thread that logs.

use std::fmt::{self, Debug, Write};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use sentra_os::sync::lock;
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::Interest;
use tracing::{Event, Level, Metadata, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

use super::filter::{NEVER, OURS};
use super::queue::{Line, Queue};
use super::repeats::{Repeats, Seen};

/// A queue, which gets the events that pass any of these filters.
pub struct Outlet {
    pub queue: Arc<Queue>,
    pub filters: Vec<Targets>,
}

impl Outlet {
    fn wants(&self, event: &Metadata<'_>) -> bool {
        self.filters.iter().any(|filter| filter.would_enable(event.target(), event.level()))
    }
}

pub struct Lines {
    outlets: Vec<Outlet>,
    repeats: Mutex<Repeats>,
}

impl Lines {
    pub fn new(outlets: Vec<Outlet>) -> Self {
        Self { outlets, repeats: Mutex::default() }
    }

    fn wants(&self, metadata: &Metadata<'_>) -> bool {
        let target = metadata.target();
        // Under `sqlx=debug` too, a statement's line names its attempt.
        (metadata.is_span() && target.starts_with(OURS))
            || (!target.starts_with(NEVER) && self.outlets.iter().any(|it| it.wants(metadata)))
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for Lines {
    fn enabled(&self, metadata: &Metadata<'_>, _: Context<'_, S>) -> bool {
        self.wants(metadata)
    }

    fn register_callsite(&self, metadata: &'static Metadata<'static>) -> Interest {
        if self.wants(metadata) { Interest::always() } else { Interest::never() }
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        let filters = self.outlets.iter().flat_map(|outlet| &outlet.filters);
        filters.filter_map(Layer::<S>::max_level_hint).chain([LevelFilter::INFO]).max()
    }

    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let mut fields = Fields::default();
        attributes.record(&mut fields);
        if let Some(span) = context.span(id) {
            span.extensions_mut().insert(fields);
        }
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        if let Some(span) = context.span(id)
            && let Some(fields) = span.extensions_mut().get_mut::<Fields>()
        {
            values.record(fields);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let (metadata, mut fields) = (event.metadata(), Fields::default());
        event.record(&mut fields);
        let mut said = format!("{}: {}{}", metadata.target(), fields.message, fields.others);
        if *metadata.level() <= Level::WARN {
            match lock(&self.repeats).count(&said, Instant::now()) {
                Seen::Seldom => {}
                Seen::Often(times) => said = format!("{said} (seen {times} times)"),
                Seen::TooOften => return,
            }
        }
        let mut spans = String::new();
        for span in context.event_scope(event).into_iter().flat_map(|scope| scope.from_root()) {
            spans.push_str(span.name());
            if let Some(fields) = span.extensions().get::<Fields>()
                && !fields.others.is_empty()
            {
                spans.extend(["{", fields.others.trim_start(), "}"]);
            }
            spans.push_str(": ");
        }
        let line = Line::new(*metadata.level(), &(spans + &said));
        let outlets = self.outlets.iter().filter(|outlet| outlet.wants(metadata));
        outlets.for_each(|outlet| outlet.queue.push(line.clone()));
    }
}

#[derive(Default)]
struct Fields {
    message: String,
    /// Each as ` name=value`.
    others: String,
}

impl Fields {
    fn add(&mut self, field: &Field, value: fmt::Arguments<'_>) {
        let _ = match field.name() {
            "message" => self.message.write_fmt(value),
            name => write!(self.others, " {name}={value}"),
        };
    }
}

impl Visit for Fields {
    /// Unescaped, since the redactor would not know an escaped secret.
    fn record_str(&mut self, field: &Field, value: &str) {
        if !value.is_empty() {
            self.add(field, format_args!("{}", value.trim()));
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.add(field, format_args!("{value:?}"));
    }
}
