//! Notifications that wait to be delivered. Triggers write most of them.

use std::time::Duration;

use sentra_input::config::notify::{Event, Notify};
use sentra_shared::id::TaskKey;
use serde_json::{Map, Value, json};
use sqlx::PgConnection;
use uuid::Uuid;

use super::Store;
use crate::error::Result;

const MOST_TRIES: i32 = 8;

pub struct Notification {
    pub id: Uuid,
    pub event: String,
    pub key: Option<String>,
    /// In RFC 3339.
    pub created_at: String,
    /// The fields of its kind of event.
    pub payload: Value,
    /// Where a callback goes.
    pub url: Option<String>,
}

/// When a notification that failed is tried again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NextTry {
    AfterBackoff,
    NotBefore(Duration),
    Never,
}

impl Store {
    /// Tells the triggers which channels the config at `checkout` has. It writes only what has changed.
    pub async fn subscribe(&self, checkout: &std::path::Path, config: &Notify) -> Result<()> {
        let events = config.channels.iter().map(|(name, each)| (name.clone(), json!(each.events)));
        sqlx::query!(
            "WITH removed AS (DELETE FROM notify_channels WHERE project_id = $1 AND source = $2 AND NOT $3::jsonb ? name)
             INSERT INTO notify_channels (project_id, name, events, source)
             SELECT $1, key, wanted, $2
             FROM jsonb_each($3), LATERAL (SELECT ARRAY(SELECT jsonb_array_elements_text(value)) AS wanted) listed
             WHERE NOT EXISTS (SELECT FROM notify_channels WHERE (project_id, name, events) = ($1, key, wanted)
                                                             AND seen_at > now() - interval '1 day')
             ORDER BY key
             ON CONFLICT (project_id, name) DO UPDATE SET events = excluded.events, source = $2, seen_at = now()",
            self.project.as_str(),
            format!("{}:{}", self.machine, checkout.display()),
            Value::Object(events.collect::<Map<_, _>>()),
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// Writes what a task's own `notify` asks for, to the channels that do not get that event anyway.
    pub(super) async fn post(
        &self,
        tx: &mut PgConnection,
        event: &str,
        key: &TaskKey,
        payload: &Value,
    ) -> Result<()> {
        sqlx::query!(
            "INSERT INTO outbox (project_id, task_id, event, payload, channel)
             SELECT $1, $2, $3, $4, name FROM notify_channels
             WHERE project_id = $1 AND $5 = ANY (events) AND $3 <> ALL (events)",
            self.project.as_str(),
            self.id_of(key),
            event,
            payload,
            <&str>::from(Event::Requested),
        )
        .execute(tx)
        .await?;
        Ok(())
    }

    /// Those of `named`, and of the callbacks' channels, that have something due and are not among `except`.
    pub async fn due_channels(&self, named: &[String], except: &[String]) -> Result<Vec<String>> {
        let due = sqlx::query_scalar!(
            "SELECT channel FROM outbox
             WHERE project_id = $1 AND delivered_at IS NULL AND created_at > now() - interval '1 day'
               AND tries < $4 AND next_try_at <= scheduling_time()
               AND (channel = ANY ($2) OR url IS NOT NULL) AND channel <> ALL ($3)
             GROUP BY channel ORDER BY min(position)",
            self.project.as_str(),
            named,
            except,
            MOST_TRIES,
        );
        Ok(due.fetch_all(self.pool()).await?)
    }

    /// The channel's oldest that is due and less than a day old. Nobody else gets it within `claim`.
    pub async fn next_notification(
        &self,
        channel: &str,
        claim: Duration,
    ) -> Result<Option<Notification>> {
        let next = sqlx::query_as!(
            Notification,
            r#"UPDATE outbox SET tries = tries + 1, next_try_at = scheduling_time() + make_interval(secs => $2)
               WHERE id = (SELECT id FROM outbox
                           WHERE project_id = $1 AND delivered_at IS NULL AND created_at > now() - interval '1 day'
                             AND channel = $4 AND tries < $3 AND next_try_at <= scheduling_time()
                           ORDER BY position LIMIT 1 FOR UPDATE SKIP LOCKED)
               RETURNING id, event, split_part(task_id, '/', 2) AS key, to_jsonb(created_at) #>> '{}' AS "created_at!",
                         payload, url"#,
            self.project.as_str(),
            claim.as_secs_f64(),
            MOST_TRIES,
            channel,
        );
        Ok(next.fetch_optional(self.pool()).await?)
    }

    /// How many of the last day are not delivered, and the latest reason.
    pub async fn undelivered(&self, channels: &[String]) -> Result<(usize, Option<String>)> {
        let owed = sqlx::query!(
            r#"SELECT count(*) AS "count!", (array_agg(error ORDER BY next_try_at DESC) FILTER (WHERE error IS NOT NULL))[1] AS error
               FROM outbox WHERE project_id = $1 AND delivered_at IS NULL AND created_at > now() - interval '1 day'
                 AND (channel = ANY ($2) OR url IS NOT NULL)"#,
            self.project.as_str(),
            channels,
        );
        Ok(owed.fetch_one(self.pool()).await.map(|owed| (owed.count as usize, owed.error))?)
    }

    pub async fn note_delivered(&self, id: Uuid) -> Result<()> {
        let noted =
            sqlx::query!("UPDATE outbox SET error = NULL, delivered_at = now() WHERE id = $1", id);
        Ok(noted.execute(self.pool()).await.map(drop)?)
    }

    pub async fn note_undelivered(&self, id: Uuid, error: &str, next: NextTry) -> Result<()> {
        let (least_wait, least_tries) = match next {
            NextTry::AfterBackoff => (Duration::ZERO, 0),
            NextTry::NotBefore(wait) => (wait, 0),
            NextTry::Never => (Duration::ZERO, MOST_TRIES),
        };
        sqlx::query!(
            "UPDATE outbox SET error = $2, tries = greatest(tries, $4), next_try_at = scheduling_time() + make_interval(
                 secs => greatest($3, 10 * 3 ^ (tries - 1) * (1 + random() / 10)))
             WHERE id = $1 AND delivered_at IS NULL",
            id,
            error,
            least_wait.as_secs_f64(),
            least_tries,
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// Says why this process cannot send to a channel. It uses no try, since another process may be able to.
    pub async fn note_obstacle(&self, channel: &str, error: &str) -> Result<()> {
        sqlx::query!(
            "UPDATE outbox SET error = $3
             WHERE id = (SELECT id FROM outbox WHERE project_id = $1 AND channel = $2 AND delivered_at IS NULL
                         ORDER BY position DESC LIMIT 1) AND error IS DISTINCT FROM $3",
            self.project.as_str(),
            channel,
            error,
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }

    /// Forgets old notifications and alerts, and channels that no config has named for long.
    pub async fn prune_notifications(&self) -> Result<()> {
        sqlx::query!(
            "WITH sent AS (DELETE FROM outbox WHERE project_id = $1 AND created_at < now() - interval '7 days'),
             unseen AS (DELETE FROM notify_channels WHERE project_id = $1 AND seen_at < now() - interval '7 days')
             DELETE FROM alerts WHERE project_id = $1 AND cleared_at < now() - interval '30 days'",
            self.project.as_str(),
        )
        .execute(self.pool())
        .await?;
        Ok(())
    }
}
