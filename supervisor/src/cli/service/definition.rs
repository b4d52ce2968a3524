//! The text of a systemd unit or a launchd agent, each with its own rules for quoting.

use minijinja::Environment;
use minijinja::value::Serde;
use sentra_shared::error::{Context, Result};
use serde::Serialize;
use serde_json::json;

use super::Manager;

const UNIT: &str = include_str!("../../../../templates/service/systemd.service");
const AGENT: &str = include_str!("../../../../templates/service/launchd.plist");
const LAUNCHER: &str = include_str!("../../../../templates/service/launchd.sh");
const SECONDS_TO_STOP: u32 = 120;
const SECONDS_TO_RESTART: u32 = 30;

/// No text in it has a control character.
#[derive(Serialize)]
pub struct Definition {
    pub name: String,
    pub checkout: String,
    pub program: String,
    pub arguments: Vec<String>,
    pub environment: Vec<(&'static str, String)>,
    /// The private file of further variables.
    pub keys: String,
    pub log: String,
    pub has_own_database: bool,
}

impl Definition {
    pub fn render(&self, manager: Manager) -> Result<String> {
        let mut templates = Environment::new();
        templates.add_filter("unit_text", unit_text);
        templates.add_filter("unit_folder", unit_folder);
        templates.add_filter("unit_pattern", unit_pattern);
        templates.add_filter("unit_quoted", unit_quoted);
        templates.add_filter("unit_argument", unit_argument);
        templates.add_filter("unit_program", unit_program);
        templates.add_filter("xml", xml);
        let mut values = json!(self);
        values["launcher"] = LAUNCHER.into();
        values["seconds_to_stop"] = SECONDS_TO_STOP.into();
        values["seconds_to_restart"] = SECONDS_TO_RESTART.into();
        let template = match manager {
            Manager::Systemd => UNIT,
            Manager::Launchd => AGENT,
        };
        let text = templates.render_str(template, Serde(values));
        Ok(text.context("cannot fill in the service's template")? + "\n")
    }
}

/// A backslash at the end would join the next line to this one.
fn unit_text(text: &str) -> String {
    text.trim_end_matches(['\\', ' ']).replace('%', "%%")
}

/// This setting takes no quotes, so a last slash protects what a line cannot end with.
fn unit_folder(path: &str) -> String {
    path.replace('%', "%%") + if path.ends_with(['\\', ' ']) { "/" } else { "" }
}

fn unit_pattern(path: &str) -> String {
    escape(path, &['\\', '*', '?', '[']).replace('%', "%%")
}

fn unit_quoted(text: &str) -> String {
    format!("\"{}\"", escape(text, &['\\', '"']).replace('%', "%%"))
}

fn unit_argument(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-=".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.to_owned(),
        false => unit_quoted(&word.replace('$', "$$")),
    }
}

/// systemd refuses or misreads some characters in a program's path, and takes them in an argument.
fn unit_program(path: &str) -> String {
    let through_shell = path.contains(['\\', '"', '\'', '$']);
    let shell = if through_shell { r#"/bin/sh -c 'exec "$$@"' sh "# } else { "" };
    format!("{shell}{}", unit_argument(path))
}

fn xml(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

fn escape(text: &str, special: &[char]) -> String {
    text.chars().flat_map(|c| special.contains(&c).then_some('\\').into_iter().chain([c])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_setting_of_a_unit_is_quoted_by_its_own_rules() {
        assert_eq!(unit_argument("--max-parallel=3"), "--max-parallel=3");
        assert_eq!(unit_argument(";"), r#"";""#);
        assert_eq!(unit_argument(""), r#""""#);
        assert_eq!(unit_argument(r#"a $B %h "c" \d"#), r#""a $$B %%h \"c\" \\d""#);
        assert_eq!(unit_quoted("A=$B"), r#""A=$B""#);
        assert_eq!(unit_folder(r"/50% a\"), r"/50%% a\/");
        assert_eq!(unit_text(r"/50% a\"), "/50%% a");
        assert_eq!(unit_pattern("/[a]*/%k"), r"/\[a]\*/%%k");
        assert_eq!(unit_program("/my bin/sentra"), r#""/my bin/sentra""#);
        assert_eq!(unit_program("/it's/sentra"), r#"/bin/sh -c 'exec "$$@"' sh "/it's/sentra""#);
    }
}
