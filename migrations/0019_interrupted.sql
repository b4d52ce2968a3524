-- A task that keeps being interrupted is blocked, and needs a person.

ALTER TABLE tasks
    DROP CONSTRAINT tasks_blocked_reason_check,
    ADD CONSTRAINT tasks_blocked_reason_check CHECK (blocked_reason IN (
        'dependency', 'dependency_failed', 'budget', 'conflict', 'permission', 'interrupted'));

DROP INDEX tasks_needing_a_person;
CREATE INDEX tasks_needing_a_person ON tasks (project_id, position)
    WHERE status = 'failed' OR blocked_reason IN ('budget', 'conflict', 'permission', 'interrupted');

DROP TRIGGER publish ON tasks;
-- A task that only waits for others, or for money before it has started, is no news of its own.
CREATE TRIGGER publish AFTER UPDATE OF status, blocked_reason ON tasks FOR EACH ROW
    WHEN ((OLD.status <> NEW.status OR OLD.blocked_reason IS DISTINCT FROM NEW.blocked_reason)
          AND (NEW.status IN ('running', 'completed', 'failed', 'cancelled', 'skipped')
               OR NEW.blocked_reason IN ('conflict', 'permission', 'interrupted')
               OR (NEW.blocked_reason = 'budget' AND OLD.status = 'running')))
    EXECUTE FUNCTION publish_task();
