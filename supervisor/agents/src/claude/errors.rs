//! What Claude Code's names for its errors mean. They are `SDKAssistantMessageError` and
//! `SDKStartupFailureReason` in the package `@anthropic-ai/claude-agent-sdk`.

use sentra_shared::session::{ApiError, StartFailure};

/// The API refuses some accounts as it does a bad request, so only its words tell the two apart.
const ABOUT_THE_ACCOUNT: [&str; 9] = [
    "usage limit",
    "spend limit",
    "spending limit",
    "credit balance",
    "usage credits",
    "extra usage",
    "disabled organization",
    "organization has been disabled",
    "disabled for your org",
];

pub(super) fn api_error(kind: &str, words: &str) -> ApiError {
    let words = words.to_lowercase();
    match kind {
        "rate_limit" => ApiError::RateLimit,
        "server_error" | "overloaded" => ApiError::ServerError,
        "authentication_failed" | "cloud_credential_error" => ApiError::AuthenticationFailed,
        "billing_error" | "oauth_org_not_allowed" | "account_on_hold" | "verification_required" => {
            ApiError::AccountRefused
        }
        "model_not_found" => ApiError::ModelNotFound,
        _ if ABOUT_THE_ACCOUNT.iter().any(|sign| words.contains(sign)) => ApiError::AccountRefused,
        _ => ApiError::Unknown,
    }
}

/// No task has done anything by then, so a new reason is the installation's too.
pub(super) fn start_failure(reason: &str) -> StartFailure {
    match reason {
        "org_verify_failed" => StartFailure::Api(ApiError::AuthenticationFailed),
        "org_pin_api_key_conflict"
        | "org_pin_mismatch"
        | "org_config_refused"
        | "org_signin_ended"
        | "provider_not_allowed"
        | "gateway_signin_required"
        | "gateway_access_denied"
        | "consumer_terms_review_in_terminal"
        | "consumer_terms_accept_on_web" => StartFailure::Api(ApiError::AccountRefused),
        "remote_settings_required_unavailable" | "org_config_required_unavailable" => {
            StartFailure::Api(ApiError::ServerError)
        }
        "cwd_unavailable" | "worktree_unverified" => StartFailure::Folder,
        "resume_target_not_found" | "session_held_by_background" | "worktree_resume_refused" => {
            StartFailure::Conversation
        }
        _ => StartFailure::Installation,
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use chrono::DateTime;
    use sentra_shared::fault::Blame;
    use sentra_shared::session::{Judgement, Report, Waits, judge};
    use serde_json::{Value, json};

    use super::super::{ClaudeCode, stream};
    use crate::adapter::Format;

    /// What follows a client that wrote these lines.
    fn after(lines: &[Value]) -> &'static str {
        let mut report = Report::default();
        lines.iter().for_each(|line| report.add(&stream::meaning(line), DateTime::UNIX_EPOCH));
        report.refuses_conversation = ClaudeCode.refuses_conversation(&report);
        let waits = Waits { retry_delay: Duration::ZERO, interruptions: 0 };
        match judge(&report, None, waits, str::to_owned) {
            Judgement::Answered(_) => "answer",
            Judgement::Crashed(_) => "interruption",
            Judgement::Overloaded { .. } => "wait",
            Judgement::LoginRefused(_) => "new login",
            Judgement::ConversationRefused(_) => "new conversation",
            Judgement::Failed(fault) => match fault.blame {
                Blame::Task => "retry",
                Blame::Account(_) => "account",
                Blame::Machine(_) => "machine",
                Blame::User(_) => "mistake",
            },
        }
    }

    #[test]
    fn every_kind_of_error() {
        let spent = "API Error: 400 You have reached your specified API usage limits.";
        let cases = [
            ("authentication_failed", Some(401), "", "new login"),
            ("cloud_credential_error", None, "", "new login"),
            ("oauth_org_not_allowed", Some(403), "", "account"),
            ("account_on_hold", None, "", "account"),
            ("verification_required", None, "", "account"),
            ("billing_error", Some(400), "", "account"),
            ("rate_limit", Some(429), "Usage limit reached", "wait"),
            ("overloaded", Some(529), "", "wait"),
            ("server_error", None, "", "wait"),
            ("model_not_found", Some(404), "", "mistake"),
            ("max_output_tokens", None, "", "retry"),
            ("invalid_request", Some(400), "Prompt is too long", "retry"),
            (
                "invalid_request",
                Some(400),
                "Your key belongs to a disabled organization",
                "account",
            ),
            ("unknown", Some(400), spent, "account"),
            ("unknown", Some(400), "API Error: 400 messages.3: bad", "retry"),
            ("unknown", Some(403), "", "account"),
            ("unknown", Some(407), "", "account"),
            ("a_new_kind", Some(503), "", "wait"),
        ];
        for (kind, status, words, expected) in cases {
            let message = json!({ "model": "<synthetic>", "content": [{ "text": words }] });
            let lines = [
                json!({ "type": "assistant", "error": kind, "message": message }),
                json!({ "type": "result", "is_error": true, "api_error_status": status }),
            ];
            assert_eq!(after(&lines), expected, "{kind} {status:?} {words}");
        }
    }

    #[test]
    fn every_failure_to_start() {
        let cases = [
            ("new login", "org_verify_failed"),
            (
                "account",
                "org_pin_api_key_conflict provider_not_allowed org_pin_mismatch org_config_refused \
                 gateway_signin_required gateway_access_denied org_signin_ended \
                 consumer_terms_review_in_terminal consumer_terms_accept_on_web",
            ),
            ("wait", "remote_settings_required_unavailable org_config_required_unavailable"),
            ("interruption", "cwd_unavailable worktree_unverified"),
            (
                "new conversation",
                "session_held_by_background worktree_resume_refused resume_target_not_found",
            ),
            (
                "machine",
                "managed_settings_invalid proxy_invalid temp_dir_unusable shell_tool_missing \
                 cli_version_too_old bypass_root sandbox_required_unavailable initialize_not_first \
                 config_file_invalid managed_settings_not_delivered initialize_fields_not_delivered \
                 sideload_flags_disabled a_new_reason",
            ),
        ];
        for (expected, reasons) in cases {
            for reason in reasons.split(' ') {
                let line = json!({ "type": "result", "startup_failure_reason": reason });
                assert_eq!(after(&[line]), expected, "{reason}");
            }
        }
    }
}
