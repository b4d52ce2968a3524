//! A user who exists for one test: a repository, a home, a scripted model and the built programs.

mod database;
mod looking;
mod machines;
mod running;
mod serving;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::marker::PhantomData;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;
use std::{env, fs, thread};

pub use running::{Output, Running, alive, descendants, wait_for};
use rust_decimal::Decimal;
use sentra_supervisor::scripted::{Model, Request, Script, client};
use sentra_supervisor::{home::Home, postgres};
use serde_json::{Value, json};
pub use serving::{Reply, Served};
use tempfile::TempDir;

pub const SENTRA: &str = env!("CARGO_BIN_EXE_sentra");

/// Downloads, made with the developer's npm settings, shared by all tests and kept between runs.
static PACKAGES: LazyLock<PathBuf> = LazyLock::new(|| {
    let home = Home::at(Path::new(env!("CARGO_TARGET_TMPDIR"))).unwrap();
    postgres::download_if_needed(&home).unwrap();
    home.folder("packages").unwrap()
});
static CLAUDE: LazyLock<PathBuf> = LazyLock::new(|| client::fetch(&PACKAGES).unwrap());

/// With a bare name and a PATH of its own, starting a program copies this whole process.
pub static GIT: LazyLock<PathBuf> = LazyLock::new(|| {
    let folders = env::var_os("PATH").unwrap();
    env::split_paths(&folders).map(|folder| folder.join("git")).find(|git| git.is_file()).unwrap()
});

pub struct World {
    pub root: PathBuf,
    /// Where commands run. It starts as `shop`, with one commit on `main`.
    pub repo: PathBuf,
    /// The whole environment of every command.
    pub env: BTreeMap<&'static str, OsString>,
    pub model: Model,
    commands_started: Cell<u32>,
    folder: TempDir,
}

impl World {
    pub fn new() -> Self {
        let world = Self::with_no_database();
        database::give_to(&world);
        world
    }

    /// As on a machine where Sentra has never run.
    pub fn with_no_database() -> Self {
        // Short, unlike macOS's own temporary folder, so that sockets fit below it.
        let parent = env::var_os("SENTRA_TEST_DIR").unwrap_or("/tmp".into());
        let folder = tempfile::Builder::new().prefix("sentra-test-").tempdir_in(parent).unwrap();
        let root = folder.path().canonicalize().unwrap();
        for name in ["bin", "home", "logs", "out", "state"] {
            fs::create_dir(root.join(name)).unwrap();
        }
        symlink(&*PACKAGES, root.join("state/packages")).unwrap();
        let identity = "[user]\nname = Tester\nemail = tester@example.com\n";
        fs::write(root.join("home/.gitconfig"), identity).unwrap();

        let model = Model::start().unwrap();
        let mut env = BTreeMap::from([
            ("SENTRA_HOME", root.join("state").into()),
            ("OUT", root.join("out").into()),
            ("LANG", "C.UTF-8".into()),
            ("GIT_CONFIG_NOSYSTEM", "1".into()),
            ("CLAUDE_CODE_MAX_RETRIES", "0".into()),
        ]);
        env.extend(client::environment(&model, &root.join("home"), search_path(&root)));
        env.extend(env::var_os("SENTRA_POSTGRES_BIN").map(|bin| ("SENTRA_POSTGRES_BIN", bin)));

        let repo = root.clone();
        let mut world = Self { root, repo, env, model, commands_started: Cell::new(0), folder };
        world.new_repo("shop");
        world
    }

    /// Makes a repository below the root, and runs later commands there.
    pub fn new_repo(&mut self, name: &str) {
        self.repo = self.root.join(name);
        self.write("README.md", &format!("This is {name}.\n"));
        self.git(&["init", "--quiet", "--initial-branch=main"]);
        self.git(&["add", "README.md"]);
        self.git(&["commit", "--quiet", "--message=Start"]);
    }

    /// Here and in `read`, a relative path starts at the repository.
    pub fn write(&self, path: impl AsRef<Path>, text: &str) {
        let path = self.repo.join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        if text.starts_with("#!") {
            fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        }
    }

    pub fn read(&self, path: impl AsRef<Path>) -> String {
        let path = self.repo.join(path);
        fs::read_to_string(&path).unwrap_or_else(|cause| panic!("{}: {cause}", path.display()))
    }

    pub fn commit(&self, path: &str, text: &str) {
        self.write(path, text);
        self.git(&["add", "--force", "--", path]);
        self.git(&["commit", "--quiet", "--message", &format!("Write {path}")]);
    }

    pub fn config(&self, toml: &str) {
        self.commit(".sentra/config.toml", toml);
    }

    /// Writes a JSON array of tasks outside the repository, and gives the file's path. A task with
    /// no title gets the one that `agent` looks for.
    pub fn task_file(&self, mut tasks: Value) -> String {
        for task in tasks.as_array_mut().expect("an array of tasks") {
            if task.get("title").is_none() {
                task["title"] = title(task["id"].as_str().expect("an id or a title")).into();
            }
        }
        let path = self.root.join("tasks.json");
        self.write(&path, &format!("{:#}", json!({ "tasks": tasks })));
        path.to_str().unwrap().to_owned()
    }

    /// Puts the pinned client on the PATH, unless the test has put a `claude` there. A world starts
    /// with none, so that a test which needs none does not fetch it.
    pub fn install_client(&self) {
        let link = self.root.join("bin/claude");
        if !link.exists() {
            symlink(&*CLAUDE, link).unwrap();
        }
    }

    /// The same for the oldest client that is tested. It comes before any script.
    pub fn install_oldest_client(&self) {
        symlink(client::fetch_oldest(&PACKAGES).unwrap(), self.root.join("bin/claude")).unwrap();
    }

    /// Installs the client, and scripts the conversations whose first message contains `cue`.
    pub fn script(&self, cue: impl Into<String>, script: impl Into<Script>) {
        self.install_client();
        self.model.script(cue, script);
    }

    /// Scripts the agent of the task with this key and the default title.
    pub fn agent(&self, key: &str, script: impl Into<Script>) {
        self.script(cue(key), script);
    }

    /// What that agent has sent to the model.
    pub fn requests(&self, key: &str) -> Vec<Request> {
        self.model.requests(&cue(key))
    }

    /// Configures a client that drops its settings, and with them the hooks.
    pub fn drop_hooks(&self) {
        let bare = "#!/bin/sh\nfor a; do shift; case $a in */settings.json) a={};; esac; set -- \"$@\" \"$a\"; done\nexec claude \"$@\"\n";
        self.write(self.root.join("bin/hookless"), bare);
        self.config("[agent]\ncommand = \"hookless\"");
    }

    /// A command in this world, to adjust and give to `spawn`.
    pub fn command(&self, program: impl AsRef<OsStr>, arguments: &[&str]) -> Command {
        let mut command = Command::new(program);
        command.args(arguments).current_dir(&self.repo).env_clear().envs(&self.env);
        command.stdin(Stdio::null());
        command
    }

    /// Starts a command in a process group of its own, as a shell does. Its output goes to files,
    /// which a lingering grandchild cannot hold open as it could a pipe.
    pub fn spawn(&self, command: &mut Command) -> Running<'_> {
        let number = self.commands_started.replace(self.commands_started.get() + 1);
        let [stdout, stderr] =
            ["out", "err"].map(|stream| self.root.join(format!("logs/{number:03}.{stream}")));
        let words = [command.get_program()].into_iter().chain(command.get_args());
        let name = words.map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ");
        let child = (command.process_group(0))
            .stdout(fs::File::create(&stdout).unwrap())
            .stderr(fs::File::create(&stderr).unwrap())
            .spawn()
            .unwrap_or_else(|cause| panic!("cannot start `{name}`: {cause}"));
        Running { world: PhantomData, name, child: child.into(), stdout, stderr }
    }

    /// Starts `sentra` in the background.
    pub fn start(&self, arguments: &[&str]) -> Running<'_> {
        self.spawn(&mut self.command(SENTRA, arguments))
    }

    /// Runs `sentra`, which must succeed.
    #[track_caller]
    pub fn sentra(&self, arguments: &[&str]) -> Output {
        self.sentra_exits(0, arguments)
    }

    #[track_caller]
    pub fn sentra_exits(&self, code: i32, arguments: &[&str]) -> Output {
        self.start(arguments).exits(code)
    }

    /// Runs git, which must succeed, and gives what it printed less the last newline.
    #[track_caller]
    pub fn git(&self, arguments: &[&str]) -> String {
        self.spawn(&mut self.command(&*GIT, arguments)).exits(0).stdout.trim_end().to_owned()
    }

    /// Runs these tasks to the end, which must come with this exit code.
    #[track_caller]
    pub fn run(&self, code: i32, tasks: Value) -> Output {
        self.sentra_exits(code, &["run", &self.task_file(tasks)])
    }

    pub fn start_run(&self, tasks: Value) -> Running<'_> {
        self.start(&["run", &self.task_file(tasks)])
    }

    #[track_caller]
    pub fn import(&self, tasks: Value) -> Output {
        self.sentra(&["import", &self.task_file(tasks)])
    }

    /// Runs a hook program by itself, and gives what it printed.
    #[track_caller]
    pub fn hook(&self, program: &str, payload: &[u8], variables: &[(&str, &str)]) -> String {
        let input = self.root.join("payload.json");
        fs::write(&input, payload).unwrap();
        let mut command = self.command(Path::new(SENTRA).with_file_name(program), &[]);
        command.stdin(fs::File::open(input).unwrap()).envs(variables.iter().copied());
        self.spawn(&mut command).exits(0).stdout
    }

    /// A program that a test needs and that takes root to install. Without it, the test is skipped.
    pub fn tool(&self, name: &str) -> Option<PathBuf> {
        let folders = env::split_paths(&self.env["PATH"]).chain(["/usr/sbin".into()]);
        folders
            .map(|folder| folder.join(name))
            .find(|path| path.is_file())
            .or_else(|| skipped(name))
    }

    /// Stops the clock of scores, start times, schedules and escalations at this time.
    pub fn set_clock(&self, time: &str) {
        self.sql(&format!(
            "CREATE OR REPLACE FUNCTION scheduling_time() RETURNS timestamptz LANGUAGE sql STABLE RETURN '{time}'::timestamptz"
        ));
    }

    /// Lets a command that waits at `gate(name)` go on.
    pub fn open(&self, name: &str) {
        fs::write(self.root.join("out").join(format!("{name}.open")), "").unwrap();
    }

    /// Waits until a command has come to `gate(name)`.
    #[track_caller]
    pub fn reached(&self, name: &str) {
        wait_for(name, || self.root.join("out").join(format!("{name}.reached")).exists());
    }

    /// The lines of `$OUT/name`, where a test's commands leave their traces. None if it is missing.
    pub fn lines(&self, name: &str) -> Vec<String> {
        let text = fs::read_to_string(self.root.join("out").join(name)).unwrap_or_default();
        text.lines().map(String::from).collect()
    }
}

impl Drop for World {
    fn drop(&mut self) {
        // A test may have left the repository or the environment unusable.
        let mut stop = self.command(SENTRA, &["db", "stop"]);
        stop.current_dir(&self.root).env_remove("SENTRA_DATABASE_URL");
        self.spawn(&mut stop).wait();
        if thread::panicking() {
            self.folder.disable_cleanup(true);
            eprintln!("The test's files are kept in {}", self.root.display());
        }
    }
}

/// Says that a test cannot run here. With `SENTRA_TEST_ALL` set, as it is in CI, that is a failure.
pub fn skipped<T>(need: &str) -> Option<T> {
    assert!(env::var_os("SENTRA_TEST_ALL").is_none(), "this test needs {need}");
    // The test harness would hide what `eprintln!` prints.
    std::io::Write::write_all(
        &mut std::io::stderr(),
        format!("skipped a test that needs {need}\n").as_bytes(),
    )
    .unwrap();
    None
}

pub fn usd(amount: &str) -> Decimal {
    amount.parse().unwrap()
}

/// A shell command that waits until the test opens it, or the test's files are gone.
pub fn gate(name: &str) -> String {
    format!(
        "touch $OUT/{name}.reached; while [ -d $OUT ] && [ ! -e $OUT/{name}.open ]; do sleep 0.02; done"
    )
}

fn title(key: &str) -> String {
    format!("Task {key}")
}

fn cue(key: &str) -> String {
    format!("# {}\n", title(key))
}

/// `bin`, the built programs, then the developer's own PATH. A folder there that holds a `claude`
/// is replaced by links to all else in it, so the only client is the one in `bin`.
fn search_path(root: &Path) -> OsString {
    let mut folders = vec![root.join("bin"), Path::new(SENTRA).parent().unwrap().to_owned()];
    let inherited = env::var_os("PATH").unwrap();
    for folder in env::split_paths(&inherited).filter(|folder| folder.is_absolute()) {
        if !folder.join("claude").exists() {
            folders.push(folder);
            continue;
        }
        let links = root.join(format!("path-{}", folders.len()));
        fs::create_dir(&links).unwrap();
        for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
            if entry.file_name() != "claude" {
                symlink(entry.path(), links.join(entry.file_name())).unwrap();
            }
        }
        folders.push(links);
    }
    env::join_paths(folders).unwrap()
}
