//! Three hosts in network namespaces, which reach Postgres over TLS until one is cut off.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::json;

use crate::world::{Running, SENTRA, World, alive, gate, wait_for};

const HOSTS: [&str; 3] = ["a", "b", "c"];

/// A namespace for Postgres, and one for each host with a link to that and to nothing else.
struct Network<'a> {
    world: &'a World,
    prefix: String,
}

impl<'a> Network<'a> {
    fn new(world: &'a World) -> Option<Self> {
        world.tool("ip")?;
        let network = Self { world, prefix: format!("sentra{}", std::process::id()) };
        if !network.try_ip("netns add @hub") {
            return crate::world::skipped("the right to make network namespaces");
        }
        network.ip("-n @hub link set lo up");
        network.ip("-n @hub address add 10.77.0.1/32 dev lo");
        for (host, n) in HOSTS.iter().zip(1..) {
            network.ip(&format!("netns add @{host}"));
            network
                .ip(&format!("-n @hub link add to-{host} type veth peer name line netns @{host}"));
            network.ip(&format!("-n @hub address add 10.77.{n}.1/24 dev to-{host}"));
            network.ip(&format!("-n @{host} address add 10.77.{n}.2/24 dev line"));
            [
                format!("@hub link set to-{host}"),
                format!("@{host} link set line"),
                format!("@{host} link set lo"),
            ]
            .iter()
            .for_each(|link| network.ip(&format!("-n {link} up")));
            network.ip(&format!("-n @{host} route add 10.77.0.1 via 10.77.{n}.1"));
        }
        Some(network)
    }

    fn try_ip(&self, arguments: &str) -> bool {
        let arguments = arguments.replace('@', &self.prefix);
        self.world
            .spawn(&mut self.world.command("ip", &arguments.split(' ').collect::<Vec<_>>()))
            .wait()
            .unwrap()
            .success()
    }

    #[track_caller]
    fn ip(&self, arguments: &str) {
        assert!(self.try_ip(arguments), "ip {arguments}");
    }
}

impl Drop for Network<'_> {
    fn drop(&mut self) {
        HOSTS
            .iter()
            .chain(&["hub"])
            .for_each(|name| _ = self.try_ip(&format!("netns delete @{name}")));
    }
}

/// Starts a second Postgres in the hub, where it takes TCP connections only over TLS.
fn serve_tls<'a>(world: &'a World, network: &Network<'_>, folder: &Path) -> Running<'a> {
    let started_as = world.read(world.root.join("state/postgres/data/postmaster.opts"));
    let programs = Path::new(started_as.split(" \"").next().unwrap()).parent().unwrap().display();
    let script = format!(
        "'{programs}/initdb' -D data -U sentra -A trust -E UTF8 --locale=C --no-sync && cd data &&
        openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=Authority -keyout ca.key -out ca.crt &&
        openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=Postgres -keyout server.key -out server.crt -CA ca.crt -CAkey ca.key \
            -addext subjectAltName=IP:10.77.0.1 -addext basicConstraints=CA:FALSE &&
        echo 'hostssl all all 10.77.0.0/16 trust' >> pg_hba.conf && exec '{programs}/postgres' -D . -k {} -h 10.77.0.1 -l", folder.display()
    );
    std::fs::set_permissions(folder, PermissionsExt::from_mode(0o777)).unwrap();
    let hub = format!("{}hub", network.prefix);
    let server = world.spawn(
        world
            .command(
                "ip",
                &["netns", "exec", &hub, "setpriv", "--reuid=nobody", "sh", "-c", &script],
            )
            .current_dir(folder),
    );
    wait_for("Postgres", || server.output().stderr.contains("ready to accept"));
    server
}

#[test]
fn a_host_that_is_cut_off_stops_and_the_others_finish_every_task_once() {
    let mut world = World::new();
    world.config("max_parallel = 4\n[cluster]\nremote = \"origin\"\nlease = \"8s\"");
    world.share();
    let scratch = tempfile::tempdir_in("/tmp").unwrap();
    let folder = scratch.path().display();
    world.env.insert(
        "SENTRA_DATABASE_URL",
        format!("postgres://sentra@localhost/postgres?host={folder}").into(),
    );
    let Some(network) = Network::new(&world) else { return };
    let _postgres = serve_tls(&world, &network, scratch.path());
    let url = format!(
        "postgres://sentra@10.77.0.1/postgres?sslmode=verify-full&sslrootcert={folder}/data/ca.crt"
    );
    let start = |host: &str| {
        world.add_machine(host);
        let mut run = world.on(
            host,
            "ip",
            &["netns", "exec", &format!("{}{host}", network.prefix), SENTRA, "run", "--watch"],
        );
        world.spawn(run.env("SENTRA_DATABASE_URL", &url))
    };
    let hangs_on_c = format!(
        "touch root; test $SENTRA_MACHINE != c || {{ echo $$ > $OUT/pid; {}; }}",
        gate("c")
    );
    // Two machines must never work on it at once.
    let alone = "test $SENTRA_MACHINE = c || ! kill -0 $(cat $OUT/pid)";
    world.import(
        json!([{ "id": "root", "run": format!("{alone} && {hangs_on_c}"), "max_retries": 0 }]),
    );
    let cut_off = start("c");
    world.reached("c");
    let others = [start("a"), start("b")];
    let secured = "SELECT count(DISTINCT client_addr) FROM pg_stat_activity JOIN pg_stat_ssl USING (pid) WHERE ssl";
    wait_for("three hosts on TLS", || world.column(secured) == ["3"]);

    network.ip("-n @hub link set to-c down");
    let task = |n: usize| json!({ "id": format!("t{n}"), "run": "cp root $SENTRA_TASK_KEY", "dependencies": ["root"], "machine": HOSTS[n % 3] });
    world.import((0..9).map(task).collect());
    let completed =
        || world.column("SELECT count(*) FROM task_history WHERE to_status = 'completed'");
    wait_for("the other hosts' tasks", || completed() == ["7"]);
    assert!(!alive(world.lines("pid")[0].parse().unwrap()));

    network.ip("-n @hub link set to-c up");
    wait_for("the returned host's tasks", || completed() == ["10"]);
    wait_for("its loss", || {
        cut_off.output().stderr.contains("another supervisor has taken it over")
    });
    assert_eq!(world.git(&["-C", "../origin.git", "branch"]).lines().count(), 11);
    drop((cut_off, others));
    assert_eq!(world.git(&["-C", "../c/shop", "worktree", "list"]).lines().count(), 1);
}
