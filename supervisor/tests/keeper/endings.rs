//! Ending what jobs started, and nothing else.

use std::fs::File;
use std::time::Duration;

use sentra_supervisor::keeper::{Exit, Tracking};

use crate::scene::{BRIEF, ENDLESS, Scene, ps, runs, to_exit, until};

/// Orphans that keep at least one of the job's marker and its process group.
pub const DETACH: &str =
    "linger nohup nohup; linger group group; linger session session; linger bare env -i";
pub const DETACHED: [&str; 4] = ["nohup", "group", "session", "bare"];

pub async fn finish_ends_detached_processes_and_spares_others(scene: Scene) {
    let mut bystander =
        tokio::process::Command::new("sleep").arg("100").kill_on_drop(true).spawn().unwrap();
    let elsewhere = Scene::new(scene.tracking);
    let other_keeper = elsewhere.keeper(ENDLESS).await;
    elsewhere.ready(&other_keeper, "out", &format!("{DETACH}; echo ready")).await;

    let keeper = scene.keeper(ENDLESS).await;
    let mut script =
        format!("{DETACH}; linger bare_group group env -i; linger hidden session env -i;");
    let mut names = [&DETACHED[..], &["bare_group", "hidden", "child"]].concat();
    // Only a subreaper can tell an orphan that left its session, marker and descriptors behind at once.
    if scene.tracking != Tracking::Portable {
        script += "linger stripped shed env -i;";
        names.push("stripped");
    }
    script += "session env -i sh -c 'echo $$ > child.pid; exec sleep 100' & await child.pid; echo ready; wait";
    scene.ready(&keeper, "out", &script).await;
    assert_eq!(scene.survivors(&names), names);
    keeper.finish().await;

    scene.assert_gone(&names);
    assert_eq!(ps(keeper.pid(), "stat"), "", "the keeper is reaped");
    assert_eq!(bystander.try_wait().unwrap(), None);
    assert_eq!(elsewhere.survivors(&DETACHED), DETACHED);
    other_keeper.finish().await;
    bystander.kill().await.unwrap();
}

pub async fn ending_a_job_spares_its_neighbour(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let mut server = scene.ready(&keeper, "server", "linger daemon session; echo ready").await;
    let mut agent = scene.ready(&keeper, "agent", &format!("{DETACH}; echo ready")).await;
    assert!(to_exit(&mut server).await.1.success() && to_exit(&mut agent).await.1.success());
    agent.ended().await;
    scene.assert_gone(&DETACHED);
    assert_eq!(scene.survivors(&["daemon"]), ["daemon"]);
    server.ended().await;
    scene.assert_gone(&["daemon"]);
    keeper.finish().await;
}

pub async fn an_orphan_with_no_environment_goes_with_its_own_job(scene: Scene) {
    if scene.tracking != Tracking::Portable {
        return;
    }
    let keeper = scene.keeper(ENDLESS).await;
    scene.ready(&keeper, "server", "linger daemon session env -i; echo ready; sleep 100").await;
    let script = "linger hidden session env -i; echo ready";
    scene.ready(&keeper, "check", script).await.ended().await;
    assert_eq!(scene.survivors(&["daemon", "hidden"]), ["daemon"]);
    keeper.finish().await;
    scene.assert_gone(&["daemon"]);
}

pub async fn an_orphan_of_no_known_job_goes_with_the_last_job(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let mut server = scene
        .ready(&keeper, "server", "linger nameless shed_in_group env -i; echo ready; sleep 100")
        .await;
    scene.ready(&keeper, "check", "echo ready").await.ended().await;
    assert_eq!(scene.survivors(&["nameless"]), ["nameless"]);
    server.ended().await;
    scene.assert_gone(&["nameless"]);
    keeper.finish().await;
}

pub async fn a_stopped_job_may_clean_up(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let script =
        "trap 'sleep 0.1 && echo tidy; exit 7' TERM; echo $$ > main.pid; echo ready; kill -STOP $$";
    let mut job = scene.ready(&keeper, "out", script).await;
    until(|| ps(scene.pid("main"), "stat").starts_with('T')).await;
    job.ended().await;
    assert_eq!(to_exit(&mut job).await, (vec!["tidy".into()], Exit::Code(7)));
    keeper.finish().await;
}

pub async fn forking_does_not_outrun_kill(scene: Scene) {
    // All of them ignore TERM and share a lock. One keeps forking sleepers, and one keeps moving to a new pid.
    let script = r#"trap '' TERM; exec perl -MPOSIX -e '
        open LOCK, ">lock"; flock LOCK, 2; $| = 1; print "ready\n";
        if (fork) { for (1..300) { fork or sleep(100), exit; select undef, undef, undef, 0.002 } sleep 100 }
        else { setsid if $ENV{LEAVE}; for (1..20000) { fork and exit; select undef, undef, undef, 0.001 } }'"#;
    // Without a subreaper, only the job's own process group can hold such a mover.
    let leave = u8::from(scene.tracking != Tracking::Portable);
    let keeper = scene.keeper(BRIEF).await;
    let mut job = scene.ready(&keeper, "out", &format!("export LEAVE={leave}; {script}")).await;
    let lock = File::open(scene.path("lock")).unwrap();
    assert!(lock.try_lock().is_err());
    job.ended().await;
    lock.try_lock().unwrap();
    assert_eq!(to_exit(&mut job).await.1, Exit::Signal(9));
    keeper.finish().await;
}

pub async fn hurry_skips_the_grace(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let mut job = scene
        .ready(&keeper, "out", &format!("trap '' TERM; {DETACH}; echo ready; sleep 100"))
        .await;
    job.end();
    keeper.hurry();
    assert_eq!(to_exit(&mut job).await.1, Exit::Signal(9));
    keeper.finish().await;
    scene.assert_gone(&DETACHED);
}

pub async fn dropping_the_keeper_ends_everything(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let _job = scene.ready(&keeper, "out", &format!("{DETACH}; echo ready; sleep 100")).await;
    let pid = keeper.pid();
    drop(keeper);
    until(|| !runs(pid)).await;
    scene.assert_gone(&DETACHED);
}

pub async fn only_a_passed_deadline_loses_the_job(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    keeper.keep_until(ENDLESS);
    keeper.keep_until(Duration::MAX);
    let script = format!("{DETACH}; trap 'exit 0' TERM; echo ready; sleep 100 & wait");
    let mut job = scene.ready(&keeper, "out", &script).await;
    keeper.keep_until(BRIEF);
    assert_eq!(to_exit(&mut job).await.1, Exit::Lost);
    job.ended().await;
    scene.assert_gone(&DETACHED);
    assert!(keeper.spawn(scene.shell("after", "true")).await.is_err());
    keeper.finish().await;
}
