//! One notification, in the form that each kind of channel wants.

use sentra_shared::id::ProjectId;
use sentra_shared::secret::Redactor;
use sentra_shared::text::{head, one_line, printable, tail};
use sentra_store::Notification;
use serde_json::{Map, Value, json};
use uuid::Uuid;

const LONGEST_HEADLINE: usize = 250;
const LONGEST_DETAIL: usize = 1000;
/// Slack refuses a block of more than 3,000 characters.
const LONGEST_SLACK_TEXT: usize = 2900;

pub(super) struct Message {
    pub id: Uuid,
    pub event: String,
    pub key: Option<String>,
    project: ProjectId,
    created_at: String,
    fields: Map<String, Value>,
}

impl Message {
    pub fn new(notification: Notification, project: ProjectId, redactor: &Redactor) -> Self {
        let Notification { id, event, key, created_at, mut payload, .. } = notification;
        redactor.json(&mut payload);
        let fields = if let Value::Object(fields) = payload { fields } else { Map::new() };
        Self { id, event, key, project, created_at, fields }
    }

    fn data(&self) -> Value {
        let mut data = Value::Object(self.fields.clone());
        (data["project"], data["key"]) = (json!(self.project), json!(self.key));
        data
    }

    pub fn for_command(&self) -> Value {
        let mut line = self.data();
        (line["id"], line["event"], line["created_at"]) =
            (json!(self.id), json!(self.event), json!(self.created_at));
        line
    }

    pub fn for_webhook(&self) -> Value {
        json!({ "type": self.event, "timestamp": self.created_at, "data": self.data() })
    }

    /// Slack finds no mention, link or markup in `plain_text`. `text` is what a push notification shows.
    pub fn for_slack(&self) -> Value {
        let escape =
            |text: &str| text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
        let section = |text: String| {
            let text = head(&escape(&text), LONGEST_SLACK_TEXT).into_owned();
            json!({ "type": "section", "text": { "type": "plain_text", "text": text, "emoji": false } })
        };
        let texts = [self.headline(), self.details()].into_iter().filter(|text| !text.is_empty());
        json!({
            "text": escape(&self.headline()), "blocks": texts.map(section).collect::<Vec<_>>(),
            "mrkdwn": false, "parse": "none", "unfurl_links": false, "unfurl_media": false,
        })
    }

    pub fn headline(&self) -> String {
        let (data, key) = (self.data(), self.key.as_deref().unwrap_or_default());
        let text = |path: &str| data.pointer(path).and_then(Value::as_str).unwrap_or_default();
        let reason = text("/escalation/reason").replace('_', " ");
        let news = match self.event.as_str() {
            "alert.raised" => format!("Alert: {}", text("/alert/message")),
            "alert.cleared" => format!("Cleared: {}", text("/alert/message")),
            "escalation.raised" => {
                format!("{key} is escalated to {}: {reason}", text("/escalation/escalated_to"))
            }
            "escalation.cleared" => format!("{key} is no longer escalated: {reason}"),
            "notify.overflow" => {
                format!("More than {} {} at once; the rest are not sent", data["sent"], text("/of"))
            }
            "notify.test" => "This is a test of the channel".to_owned(),
            event => format!("{key} {}: {}", event.trim_start_matches("task."), text("/title")),
        };
        one_line(&format!("[{}] {news}", self.project), LONGEST_HEADLINE)
    }

    /// What a person wants beside the headline. It may be empty.
    pub fn details(&self) -> String {
        const PARTS: [(&str, &str); 9] = [
            ("Task", "/escalation/context/title"),
            ("Cause", "/escalation/context/cause"),
            ("Next", "/escalation/suggested_action"),
            ("Resolution", "/escalation/resolution"),
            ("Cause", "/cause"),
            ("Branch", "/branch"),
            ("Pull request", "/pr_url"),
            ("Summary", "/summary"),
            ("Error", "/error"),
        ];
        let data = self.data();
        let names: Vec<_> =
            data["to"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
        let to = (!names.is_empty())
            .then(|| format!("For: {}", head(&names.join(", "), LONGEST_HEADLINE)));
        let parts = PARTS.into_iter().filter_map(|(label, path)| {
            let text = data.pointer(path)?.as_str()?.trim();
            let cut = if path == "/error" { tail } else { head };
            (!text.is_empty()).then(|| format!("{label}: {}", cut(text, LONGEST_DETAIL)))
        });
        printable(&to.into_iter().chain(parts).collect::<Vec<_>>().join("\n"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn failed(payload: Value) -> Message {
        let notification = Notification {
            id: Uuid::nil(),
            event: "task.failed".into(),
            key: Some("a".into()),
            created_at: String::new(),
            payload,
            url: None,
        };
        Message::new(
            notification,
            "shop".parse().unwrap(),
            &Redactor::default().and(["hunter2hunter2".into()]),
        )
    }

    #[test]
    fn slack_gets_no_markup_no_secret_and_no_block_that_is_too_long() {
        let title = "<!channel> & <https://x.example|here>\nhunter2hunter2";
        let slack = failed(json!({ "title": title, "error": "<".repeat(9000) })).for_slack();
        assert_eq!(
            slack["text"],
            "[shop] a failed: &lt;!channel&gt; &amp; &lt;https://x.example|here&gt; [redacted]"
        );
        assert!(!slack.to_string().contains(['<', '>']));
        for block in slack["blocks"].as_array().unwrap() {
            assert_eq!(block["text"]["type"], "plain_text");
            assert!((1..=3000).contains(&block["text"]["text"].as_str().unwrap().chars().count()));
        }
    }

    #[test]
    fn a_row_of_any_shape_can_be_sent() {
        let message = failed(json!([1]));
        assert_eq!(message.for_webhook()["data"], json!({ "project": "shop", "key": "a" }));
        assert_eq!(message.for_slack()["blocks"].as_array().unwrap().len(), 1);
    }
}
