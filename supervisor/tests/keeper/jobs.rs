//! Starting jobs and reading their output.

use std::ffi::OsString;
use std::fs;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::PermissionsExt;

use futures_util::FutureExt;
use sentra_supervisor::keeper::{Event, Exit, JobSpec, MAX_LINE_BYTES};

use crate::scene::{ENDLESS, Scene, to_exit, until};

pub async fn output_comes_in_order_and_then_the_exit(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let mut job = keeper
        .spawn(scene.shell("out", "echo a; echo; echo b >&2; printf c; exit 3"))
        .await
        .unwrap();
    let (lines, exit) = to_exit(&mut job).await;
    assert_eq!(lines, ["a", "", "b", "c"]);
    assert_eq!((exit.to_string().as_str(), exit.success()), ("exit code 3", false));
    job.ended().await;
    assert_eq!(job.next().await, Event::Exited(Exit::Code(3)));
    assert_eq!(fs::metadata(scene.path("out")).unwrap().permissions().mode() & 0o777, 0o600);

    // What is unread at the finish can still be read afterwards.
    let mut job = keeper.spawn(scene.shell("late", "echo d; exec sleep 100")).await.unwrap();
    until(|| scene.read("late") == "d\n").await;
    keeper.finish().await;
    let (lines, exit) = to_exit(&mut job).await;
    assert_eq!(lines, ["d"]);
    assert_eq!(exit.to_string(), "signal 15");
}

pub async fn lines_arrive_while_the_job_runs(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let mut job =
        scene.ready(&keeper, "out", "printf 'ready\\nha'; await go; echo lf; exec sleep 100").await;
    assert_eq!(job.next().now_or_never(), None);
    fs::write(scene.path("go"), "1").unwrap();
    assert_eq!(job.next().await, Event::Line(b"half".to_vec()));
    job.end();
    assert_eq!(job.next().await, Event::Exited(Exit::Signal(15)));
    keeper.finish().await;
}

pub async fn a_job_gets_exactly_its_spec(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let odd = || OsString::from_vec(b"\xff $x".to_vec());
    fs::write(scene.path("prompt"), "from stdin\n").unwrap();
    let mut spec = scene.shell("out", r#"cat; echo "$0" "$ODD" "${HOME-unset}"; echo oops >&2"#);
    spec.args.push(odd());
    spec.env.push(("ODD".into(), odd()));
    // Larger than a socket's buffer once it is encoded.
    spec.env.push(("BIG".into(), "x".repeat(100_000).into()));
    let spec =
        JobSpec { stdin: Some(scene.path("prompt")), errors: Some(scene.path("err")), ..spec };
    assert!(to_exit(&mut keeper.spawn(spec).await.unwrap()).await.1.success());
    assert_eq!(fs::read(scene.path("out")).unwrap(), b"from stdin\n\xff $x \xff $x unset\n");
    assert_eq!(scene.read("err"), "oops\n");
    keeper.finish().await;
}

pub async fn a_failed_spawn_names_its_cause_and_changes_nothing(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let good = || scene.shell("out", "true");
    fs::write(scene.path("taken"), "earlier").unwrap();
    for (spec, cause) in [
        (
            JobSpec { program: "no-such-program".into(), ..good() },
            "cannot run no-such-program: No such file",
        ),
        (JobSpec { cwd: scene.path("nowhere"), ..good() }, "nowhere: No such file"),
        (JobSpec { stdin: Some(scene.path("nothing")), ..good() }, "nothing: No such file"),
        (JobSpec { errors: Some(scene.path("taken")), ..good() }, "taken: File exists"),
        (JobSpec { args: vec!["a\0b".into()], ..good() }, "nul byte"),
    ] {
        let error = keeper.spawn(spec).await.err().unwrap().to_string();
        assert!(error.contains(cause), "{error}");
    }
    assert_eq!(scene.read("taken"), "earlier");
    assert!(to_exit(&mut keeper.spawn(good()).await.unwrap()).await.1.success());
    keeper.finish().await;
    assert!(keeper.spawn(scene.shell("after", "true")).await.is_err());
}

pub async fn a_long_line_is_cut(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let mut job = keeper
        .spawn(scene.shell("out", "head -c 9000000 /dev/zero; echo; echo next"))
        .await
        .unwrap();
    let (lines, _) = to_exit(&mut job).await;
    assert_eq!(lines.iter().map(String::len).collect::<Vec<_>>(), [MAX_LINE_BYTES, 4]);
    keeper.finish().await;
}

pub async fn cancelled_reads_lose_nothing(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let mut job = keeper.spawn(scene.shell("out", "seq 50000")).await.unwrap();
    let mut count = 0;
    loop {
        match job.next().now_or_never() {
            None => tokio::task::yield_now().await,
            Some(Event::Exited(_)) => break,
            Some(Event::Line(line)) => {
                count += 1;
                assert_eq!(line, count.to_string().into_bytes());
            }
        }
    }
    assert_eq!(count, 50000);
    keeper.finish().await;
}

pub async fn an_unread_job_never_blocks(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    drop(
        keeper
            .spawn(scene.shell("out", "head -c 20000000 /dev/zero; echo yes > done"))
            .await
            .unwrap(),
    );
    until(|| scene.read("done") == "yes\n").await;
    keeper.finish().await;
    assert_eq!(fs::metadata(scene.path("out")).unwrap().len(), 20_000_000);
}

pub async fn the_exit_comes_though_a_child_floods_the_pipe(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let script = "while :; do echo noise; done & echo $! > child.pid; await out; echo last";
    let mut job = keeper.spawn(scene.shell("out", script)).await.unwrap();
    let (lines, exit) = to_exit(&mut job).await;
    assert!(exit.success() && lines.contains(&"last".into()));
    assert_eq!(scene.survivors(&["child"]), ["child"]);
    job.ended().await;
    scene.assert_gone(&["child"]);
    assert_eq!(job.next().await, Event::Exited(exit));
    keeper.finish().await;
}

pub async fn usage_counts_descendants(scene: Scene) {
    let keeper = scene.keeper(ENDLESS).await;
    let script =
        "perl -e '$n = 40e6; $x = 1 x $n; do { @t = times } until $t[0] + $t[1] >= 0.1'; true";
    assert!(
        to_exit(&mut keeper.spawn(scene.shell("out", script)).await.unwrap()).await.1.success()
    );
    let usage = keeper.finish().await;
    assert!(
        usage.cpu.as_millis() >= 90 && (40e6..400e6).contains(&(usage.peak_memory_bytes as f64)),
        "{usage:?}"
    );
    assert_eq!(keeper.finish().await, usage);
}
