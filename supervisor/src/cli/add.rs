//! `add`.

use sentra_engine::project::Checkout;
use sentra_input::tasks::TaskFile;
use sentra_os::local_time;
use sentra_shared::error::Result;
use sentra_store::Submitted;

use super::args::Add;
use crate::steering;
use crate::terminal;
use crate::view::TaskView;

pub async fn add(args: Add) -> Result<()> {
    let checkout = Checkout::here().await?;
    let file = TaskFile::from_fields(args.task.fields(args.title, args.id), &checkout.config)?;
    let base = checkout.repository.checked_out().await?;
    let store = checkout.open().await?.store;
    super::machines::warn_of_unknown(&store, &file.tasks).await?;
    let next = match file.tasks.first().map(|task| (task.status, task.options.scheduled_for)) {
        Some((Some(_), _)) => "Added.".to_owned(),
        Some((_, Some(start))) => {
            format!(
                "Added. `sentra run --watch` starts it from {}.",
                local_time::date_and_clock(start)
            )
        }
        _ => "Added. `sentra run` starts it.".to_owned(),
    };
    let (key, note) = match store.submit(file, &base).await? {
        Submitted::Added(key) => (key, &*next),
        Submitted::Repeated(key) => (key, "It was added before, with the same idempotency key."),
        Submitted::Taken(key) => {
            return Err(steering::taken(&key).hint("Give this one another --id."));
        }
    };
    if args.format.json {
        terminal::json(&TaskView::of(&store.task(key.as_str()).await?));
    } else {
        terminal::out(key.as_str());
        terminal::note(note);
    }
    Ok(())
}
