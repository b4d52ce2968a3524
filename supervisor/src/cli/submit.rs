//! `add`, and what it or an import has done.

use sentra_shared::id::TaskKey;
use sentra_shared::text::{count, list};

use super::args::Add;
use crate::error::Result;
use crate::input::TaskFile;
use crate::project::Checkout;
use crate::store::{Imported, Submitted};
use crate::view::TaskView;
use crate::{show, steering};

pub async fn add(args: Add) -> Result<()> {
    let checkout = Checkout::here().await?;
    let file = TaskFile::from_fields(args.task.fields(args.title, args.id), &checkout.config)?;
    let base = checkout.repository.checked_out().await?;
    let store = checkout.open().await?.store;
    super::machines::warn_of_unknown(&store, &file.tasks).await?;
    let next = match file.tasks.first().map(|task| (task.status, task.options.scheduled_for)) {
        Some((Some(_), _)) => "Added.".to_owned(),
        Some((_, Some(start))) => {
            format!("Added. `sentra run --watch` starts it from {}.", show::date_and_clock(start))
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
        show::json(&TaskView::of(&store.task(key.as_str()).await?));
    } else {
        show::out(key.as_str());
        show::note(note);
    }
    Ok(())
}

pub fn describe(imported: &Imported) -> String {
    let Imported { added, updated, kept, unchanged, repeated, held, released, left_released, gone } =
        imported;
    let mut text = format!("Added {}", count(added.len(), "task"));
    for (number, what) in [
        (updated.len(), "updated"),
        (*unchanged, "unchanged"),
        (repeated.len(), "added before under another id"),
    ] {
        if number > 0 {
            text += &format!(", {number} {what}");
        }
    }
    text.push('.');
    if !kept.is_empty() {
        let keys: Vec<_> = kept.iter().take(10).map(|key| key.as_str()).collect();
        text += &format!(
            "\nThe file's changes to {} that had started or finished are ignored ({}). After `sentra retry KEY`, importing applies them.",
            count(kept.len(), "task"),
            keys.join(", ")
        );
    }
    text + &name_each(&[
        ("On hold, as the file now says", held),
        ("Released, as the file now says", released),
        ("Released by hand, and not held again", left_released),
        ("No longer in the file, and still to do unless you `sentra skip` them", gone),
    ])
}

/// A line for each group that has tasks.
pub fn name_each(groups: &[(&str, &Vec<TaskKey>)]) -> String {
    let line = |(what, keys): &(&str, &Vec<TaskKey>)| {
        format!("\n{what}: {}", list(&keys.iter().map(TaskKey::to_string).collect::<Vec<_>>()))
    };
    groups.iter().filter(|(_, keys)| !keys.is_empty()).map(line).collect()
}
