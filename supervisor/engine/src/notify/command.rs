//! A local command. It runs under a keeper, so nothing of it outlives this process.

use std::ffi::OsString;
use std::time::Duration;

use sentra_os::home::Home;
use sentra_os::keeper::{self, Event, Exit, Job, JobSpec, Keeper, Settings};
use sentra_os::log::{OrLog, if_present};
use sentra_shared::error::{Context, Result};
use sentra_shared::text::tail;

use super::failure::Failure;
use super::message::Message;
use super::sender::Site;

const FOLDER: &str = "notify";
const LIMIT: Duration = Duration::from_secs(30);
const GRACE: Duration = Duration::from_secs(1);
const KEPT_OUTPUT: usize = 300;
const ABANDONED_AFTER: Duration = Duration::from_hours(1);

pub(super) async fn run(site: &Site, command: &str, message: &Message) -> Result<(), Failure> {
    let all = site.home.folder(FOLDER)?;
    let folder = tempfile::tempdir_in(&all).cannot("write in", &all)?;
    let input = folder.path().join("message.json");
    std::fs::write(&input, format!("{}\n", message.for_command())).cannot("write", &input)?;
    let spec = JobSpec {
        program: "/bin/sh".into(),
        args: vec!["-c".into(), command.into()],
        cwd: site.checkout.clone(),
        env: environment(site, message),
        stdin: Some(input),
        journal: folder.path().join("output.log"),
        errors: None,
        goes_first: false,
    };
    let keeper =
        Keeper::start_with(folder.path(), Settings { grace: GRACE, ..Settings::default() }).await?;
    // In case this process freezes.
    keeper.keep_until(LIMIT + GRACE);
    let ended = tokio::time::timeout(LIMIT, follow(site, keeper.spawn(spec).await?)).await;
    keeper.finish().await;
    match ended {
        Ok((exit, _)) if exit.success() => Ok(()),
        Ok((exit, said)) => Err(Failure::new(format!("ended with {exit}{said}"))),
        Err(_) => Err(Failure::new("did not end in time")),
    }
}

/// How it ended, and its last words after a colon, if it had any.
async fn follow(site: &Site, mut job: Job) -> (Exit, String) {
    let mut said = String::new();
    loop {
        job.skip_backlog();
        match job.next().await {
            Event::Line(line) => {
                // Before the cut, which could leave half a secret.
                let line = site.redactor.text(&String::from_utf8_lossy(&line));
                said = tail(format!("{said} {line}").trim(), KEPT_OUTPUT).into_owned();
            }
            Event::Exited(exit) if said.is_empty() => return (exit, said),
            Event::Exited(exit) => return (exit, format!(": {said}")),
        }
    }
}

fn environment(site: &Site, message: &Message) -> Vec<(OsString, OsString)> {
    let own = vec![
        ("SENTRA_EVENT", message.event.as_str().into()),
        ("SENTRA_TASK_KEY", message.key.as_deref().unwrap_or_default().into()),
    ];
    keeper::environment(own, site.config.withheld_variables())
}

/// Removes the folders of commands whose process was killed.
pub(super) async fn clear_leftovers(home: &Home) {
    for entry in home.root().join(FOLDER).read_dir().into_iter().flatten().flatten() {
        let age = entry.metadata().ok().and_then(|folder| folder.modified().ok()?.elapsed().ok());
        if age.is_some_and(|age| age > ABANDONED_AFTER)
            && keeper::reclaim(&entry.path()).await.or_log("end an abandoned command").is_some()
        {
            if_present(std::fs::remove_dir_all(entry.path()))
                .or_log("remove an abandoned command's folder");
        }
    }
}
