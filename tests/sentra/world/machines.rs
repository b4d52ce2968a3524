//! More machines in one world.

use std::process::Command;

use super::{Running, SENTRA, World};

impl World {
    /// Clones the repository for a machine with a home of its own. `SENTRA_DATABASE_URL` must be set.
    pub fn add_machine(&self, name: &str) {
        self.git(&["clone", "--quiet", "--no-local", "../origin.git", &format!("../{name}/shop")]);
    }

    /// Makes a bare `origin`, and makes this world's Postgres the shared one.
    pub fn share(&mut self) {
        self.git(&["clone", "--quiet", "--bare", ".", "../origin.git"]);
        self.git(&["remote", "add", "origin", "../origin.git"]);
        let url = self.sentra(&["db", "url"]).stdout.trim().to_owned();
        self.env.insert("SENTRA_DATABASE_URL", url.into());
    }

    /// A command on a machine from `add_machine`.
    pub fn on(&self, machine: &str, program: &str, arguments: &[&str]) -> Command {
        let mut command = self.command(program, arguments);
        command.current_dir(self.root.join(machine).join("shop"));
        command
            .env("SENTRA_MACHINE", machine)
            .env("SENTRA_HOME", self.root.join(machine).join("state"));
        command
    }

    pub fn start_on(&self, machine: &str, arguments: &[&str]) -> Running<'_> {
        self.spawn(&mut self.on(machine, SENTRA, arguments))
    }
}
