//! A user who exists for one test: a repository, a home, a scripted model and the built programs.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::marker::PhantomData;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use nix::sys::signal::{Signal, kill, killpg};
use nix::unistd::Pid;
use rust_decimal::Decimal;
use sentra_supervisor::scripted::{Model, Request, Script, Tokens, client};
use sentra_supervisor::{home::Home, postgres};
use serde_json::{Value, json};
use tempfile::TempDir;

pub const SENTRA: &str = env!("CARGO_BIN_EXE_sentra");

/// The limit on every wait. It only ends a test that hangs, so it allows for a busy machine.
const PATIENCE: Duration = Duration::from_secs(120);

/// Downloads, made with the developer's npm settings, shared by all tests and kept between runs.
static PACKAGES: LazyLock<PathBuf> = LazyLock::new(|| {
    let home = Home::at(Path::new(env!("CARGO_TARGET_TMPDIR"))).unwrap();
    postgres::download_if_needed(&home).unwrap();
    home.folder("packages").unwrap()
});
static CLAUDE: LazyLock<PathBuf> = LazyLock::new(|| client::fetch(&PACKAGES).unwrap());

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
        // Short, unlike macOS's own temporary folder, so that sockets fit below it.
        let folder = tempfile::Builder::new().prefix("sentra-test-").tempdir_in("/tmp").unwrap();
        let root = folder.path().canonicalize().unwrap();
        for name in ["bin", "home", "logs", "out", "state"] {
            fs::create_dir(root.join(name)).unwrap();
        }
        symlink(&*CLAUDE, root.join("bin/claude")).unwrap();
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

    /// Scripts the agent of the task with this key and the default title.
    pub fn agent(&self, key: &str, script: impl Into<Script>) {
        self.model.script(cue(key), script);
    }

    /// What that agent has sent to the model.
    pub fn requests(&self, key: &str) -> Vec<Request> {
        self.model.requests(&cue(key))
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
        self.spawn(&mut self.command("git", arguments)).exits(0).stdout.trim_end().to_owned()
    }

    /// `list --json`, by key.
    #[track_caller]
    pub fn tasks(&self) -> BTreeMap<String, Value> {
        let rows = self.sentra(&["list", "--json"]).rows();
        rows.into_iter().map(|task| (task["key"].as_str().unwrap().to_owned(), task)).collect()
    }

    #[track_caller]
    pub fn task(&self, key: &str) -> Value {
        self.tasks().remove(key).unwrap_or_else(|| panic!("there is no task {key}"))
    }

    /// An object from key to status, to compare with `json!({ "a": "completed" })`.
    #[track_caller]
    pub fn statuses(&self) -> Value {
        self.tasks().into_iter().map(|(key, task)| (key, task["status"].clone())).collect()
    }

    /// One object per row. Integers, floats, booleans and json are JSON; all else is a string.
    #[track_caller]
    pub fn sql(&self, query: &str) -> Vec<Value> {
        self.sentra(&["sql", "--json", query]).rows()
    }

    /// The first column of each row, as text.
    #[track_caller]
    pub fn column(&self, query: &str) -> Vec<String> {
        let first = |row: &Value| match row.as_object().unwrap().values().next().unwrap() {
            Value::String(text) => text.clone(),
            other => other.to_string(),
        };
        self.sql(query).iter().map(first).collect()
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

    #[track_caller]
    pub fn branch(&self, key: &str) -> String {
        self.task(key)["branch"].as_str().unwrap().to_owned()
    }

    /// A file as the task's branch has it.
    #[track_caller]
    pub fn delivered(&self, key: &str, path: &str) -> String {
        self.git(&["show", &format!("{}:{path}", self.branch(key))])
    }

    /// The files in which the task's branch differs from `main`.
    #[track_caller]
    pub fn changed_by(&self, key: &str) -> Vec<String> {
        let names = self.git(&["diff", "--name-only", "main", &self.branch(key)]);
        names.lines().map(String::from).collect()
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

    /// The sum of the ledger, to the last digit.
    #[track_caller]
    pub fn spent(&self) -> Decimal {
        self.column("SELECT coalesce(sum(estimated_cost), 0) FROM token_usage")[0].parse().unwrap()
    }

    /// What the model has served, if all its steps have the usual usage and the default model.
    pub fn served(&self) -> Decimal {
        usd("0.008") * Decimal::from(self.model.ledger().len())
    }

    /// Asserts that the ledger holds exactly the tokens that the model served.
    #[track_caller]
    pub fn assert_exact_tokens(&self) {
        let sums = "SELECT concat_ws(' ', sum(input_tokens), sum(output_tokens), sum(cache_write_tokens), sum(cache_read_tokens)) FROM token_usage";
        let Tokens { input, output, cache_write, cache_read } = self.model.tokens();
        assert_eq!(self.column(sums), [format!("{input} {output} {cache_write} {cache_read}")]);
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

/// A started command. Dropping it ends it, and it cannot outlive its world.
#[must_use]
pub struct Running<'a> {
    world: PhantomData<&'a World>,
    name: String,
    child: RefCell<Child>,
    stdout: PathBuf,
    stderr: PathBuf,
}

impl Running<'_> {
    pub fn pid(&self) -> i32 {
        self.child.borrow().id().cast_signed()
    }

    pub fn is_running(&self) -> bool {
        self.status().is_none()
    }

    /// Signals this process alone.
    #[track_caller]
    pub fn signal(&self, signal: Signal) {
        assert!(self.is_running(), "`{}` has already ended\n{}", self.name, self.output());
        kill(Pid::from_raw(self.pid()), signal).unwrap();
    }

    /// Interrupts the whole process group, as a terminal does.
    #[track_caller]
    pub fn ctrl_c(&self) {
        assert!(self.is_running(), "`{}` has already ended\n{}", self.name, self.output());
        killpg(Pid::from_raw(self.pid()), Signal::SIGINT).unwrap();
    }

    /// What it has printed so far.
    pub fn output(&self) -> Output {
        let text = |path| String::from_utf8_lossy(&fs::read(path).unwrap()).into_owned();
        Output { stdout: text(&self.stdout), stderr: text(&self.stderr) }
    }

    /// Waits for the end, whatever it is. `None` if it did not come.
    pub fn wait(&self) -> Option<ExitStatus> {
        poll(PATIENCE, || !self.is_running());
        self.status()
    }

    #[track_caller]
    pub fn exits(self, code: i32) -> Output {
        let (status, output) = (self.wait(), self.output());
        let Some(status) = status else { panic!("`{}` did not end\n{output}", self.name) };
        assert_eq!(status.code(), Some(code), "`{}` ended with {status}\n{output}", self.name);
        output
    }

    fn status(&self) -> Option<ExitStatus> {
        self.child.borrow_mut().try_wait().unwrap()
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            if self.is_running() {
                let _ = killpg(Pid::from_raw(self.pid()), signal);
                poll(Duration::from_secs(15), || !self.is_running());
            }
        }
    }
}

pub struct Output {
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|cause| panic!("{cause}\n{self}"))
    }

    /// Asserts that stdout or stderr holds these words.
    #[track_caller]
    pub fn says(&self, words: &str) -> &Self {
        assert!(self.stdout.contains(words) || self.stderr.contains(words), "no {words:?}\n{self}");
        self
    }

    #[track_caller]
    fn rows(&self) -> Vec<Value> {
        self.json().as_array().cloned().unwrap_or_else(|| panic!("not an array\n{self}"))
    }
}

impl std::fmt::Display for Output {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "--- stdout\n{}--- stderr\n{}", self.stdout, self.stderr)
    }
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

#[track_caller]
pub fn wait_for(what: &str, condition: impl FnMut() -> bool) {
    assert!(poll(PATIENCE, condition), "gave up waiting for {what}");
}

/// Whether the process exists and is no zombie, which nobody may reap in a container.
pub fn alive(pid: i32) -> bool {
    if let Ok(stat) = fs::read_to_string(format!("/proc/{pid}/stat")) {
        return stat.rsplit_once(") ").is_some_and(|(_, rest)| !rest.starts_with('Z'));
    }
    kill(Pid::from_raw(pid), None).is_ok()
}

fn poll(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > limit {
            return false;
        }
        thread::sleep(
            (start.elapsed() / 4).clamp(Duration::from_millis(2), Duration::from_millis(100)),
        );
    }
    true
}

fn title(key: &str) -> String {
    format!("Task {key}")
}

fn cue(key: &str) -> String {
    format!("# {}\n", title(key))
}

/// `bin`, the built programs, then the developer's own PATH. A folder there that holds a `claude`
/// is replaced by links to all else in it, so a test that removes `bin/claude` finds none.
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
