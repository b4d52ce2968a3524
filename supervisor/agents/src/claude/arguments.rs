//! The command lines of Claude Code.

use std::ffi::{OsStr, OsString};
use std::path::PathBuf;

use sentra_shared::error::{Context, Result};
use sentra_shared::version::ClientVersion;

use super::client::withheld_variables;
use super::{ClaudeCode, Client, permissions, settings, skill};
use crate::adapter::{Adapter, Command, Format, HookAddress, Placement, Role, Turn};

const VARIABLES: &[(&str, &str)] = &[
    // Else it names few of the reasons why it will not start, other than in words.
    ("CLAUDE_CODE_STARTUP_FAILURE_RESULTS", "1"),
    // How long background tasks are waited for is Sentra's to say.
    ("CLAUDE_CODE_PRINT_BG_WAIT_CEILING_MS", "0"),
];

impl Adapter for Client {
    fn command(
        &self,
        turn: &Turn<'_>,
        place: &Placement,
        hooks: HookAddress<'_>,
    ) -> Result<Command> {
        let file = place.journal.with_file_name("settings.json");
        let (version, files) = (ClientVersion::parse(&self.version), &turn.config.allowed_files);
        let mut settings = settings::with_hooks(hooks, version)?;
        // An older client might pass over a hook's condition, and allow every file.
        if !files.is_empty() && version >= Some(ClientVersion::HAS_HOOK_CONDITIONS) {
            settings["hooks"]["PermissionRequest"] = permissions::allowances(files, &place.cwd);
        }
        settings["permissions"] = self.restrictions.permissions(&place.cwd);
        std::fs::write(&file, settings.to_string()).cannot("write", &file)?;

        let mut args =
            self.words("-p --output-format stream-json --verbose --include-partial-messages");
        let mut option =
            |name: &str, value: &dyn AsRef<OsStr>| args.extend([name.into(), value.into()]);
        option("--settings", &file);
        match turn.role {
            Role::Author => {
                option("--add-dir", &skills(place)?);
                option("--permission-mode", &turn.config.permission_mode);
                if !turn.config.allowed_tools.is_empty() {
                    option("--allowedTools", &turn.config.allowed_tools.join(","));
                }
            }
            Role::Reader { schema } => {
                option("--tools", &"Read,Grep,Glob");
                option("--permission-mode", &"dontAsk");
                option("--json-schema", &schema.to_string());
            }
        }
        if let Some(model) = turn.model {
            option("--model", &model);
        }
        let conversation = turn.conversation;
        option(
            if conversation.begun { "--resume" } else { "--session-id" },
            &conversation.session.0,
        );
        if matches!(turn.role, Role::Reader { .. }) {
            // `--tools` does not cover those of MCP servers.
            args.push("--strict-mcp-config".into());
        }
        let stdin = turn
            .skill
            .map_or(turn.message.to_owned(), |name| skill::invocation(name, turn.message));
        let withheld = withheld_variables(turn.config);
        Ok(Command { program: self.program.clone(), args, stdin, variables: VARIABLES, withheld })
    }

    /// No hook runs, and no MCP server starts.
    fn skill_query(&self, place: &Placement) -> Result<Command> {
        let mut args = self.words(
            "-p --input-format stream-json --output-format stream-json --verbose \
             --strict-mcp-config --settings {\"disableAllHooks\":true} --add-dir",
        );
        args.push(skills(place)?.into());
        let stdin = skill::QUESTION.to_owned();
        Ok(Command { program: self.program.clone(), args, stdin, variables: &[], withheld: &[] })
    }

    fn skills_in(&self, line: &[u8]) -> Option<Vec<String>> {
        skill::listed(line)
    }

    fn format(&self) -> &'static dyn Format {
        &ClaudeCode
    }
}

impl Client {
    fn words(&self, fixed: &str) -> Vec<OsString> {
        self.first_args.iter().map(String::as_str).chain(fixed.split(' ')).map(Into::into).collect()
    }
}

fn skills(place: &Placement) -> Result<PathBuf> {
    let folder = place.journal.with_file_name("skills");
    settings::skills_folder(&folder, &place.cwd).map(|()| folder)
}
