-- Facts that version 0.1.0 kept only in the words of a message get a place of their own.

-- The metadata that a log line of 0.1.0 would have today. The log is too large to rewrite, and such
-- lines may still wait in a spool.
CREATE FUNCTION metadata_of_released_line(attempt integer, level text, message text) RETURNS jsonb
LANGUAGE sql IMMUTABLE
    RETURN CASE WHEN level = 'info' AND message ~ '^(setup|agent|run|verify|merge-verify): '
                THEN '{"started": "' || split_part(message, ': ', 1) || '"}'
                WHEN starts_with(message, 'attempt ' || attempt::text || ' ended: ') THEN '{"attemptEnded": true}'
                ELSE '{}' END::jsonb;

CREATE TABLE planning_scopes (
    project_id text NOT NULL,
    scope text NOT NULL,
    PRIMARY KEY (project_id, scope)
);
COMMENT ON TABLE planning_scopes IS 'the scopes in token_usage that are the planner''s';
INSERT INTO planning_scopes
SELECT DISTINCT project_id, scope FROM token_usage WHERE task_id IS NULL AND scope LIKE '%/plan.%';

ALTER TABLE tasks ADD COLUMN reached_cap text CHECK (reached_cap IN ('month', 'run', 'task'));
COMMENT ON COLUMN tasks.reached_cap IS 'holds only while blocked_reason is budget';
UPDATE tasks
SET reached_cap = CASE WHEN starts_with(status_cause, 'the monthly budget ') THEN 'month'
                       WHEN starts_with(status_cause, 'the run''s budget ') THEN 'run'
                       WHEN starts_with(status_cause, 'its own budget ') THEN 'task' END
WHERE blocked_reason = 'budget';

UPDATE tasks
SET outcome = outcome || jsonb_build_object('pull_warnings', jsonb_path_query_array(
    outcome, '$.warnings[*] ? (@ starts with "its pull request needs a person: ")'))
WHERE pull IS NOT NULL AND outcome @? '$.warnings[*] ? (@ starts with "its pull request needs a person: ")';

ALTER TABLE alerts ADD COLUMN message_once_cleared text;
UPDATE alerts SET message_once_cleared = split_part(message, '. One task may', 1)
WHERE kind = 'breaker_open' AND cleared_at IS NULL;

-- The alert says when the breaker may close. A try that fails moves that time, and sends nothing new.
CREATE OR REPLACE FUNCTION alert_on_breaker() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    news text := format('The circuit breaker is open. Failed attempts in a row: %s', NEW.failures_in_a_row);
BEGIN
    IF NEW.breaker_until IS NULL THEN
        -- The news that it has cleared repeats the message, in which the outlook would be wrong.
        UPDATE alerts SET cleared_at = scheduling_time(), message = coalesce(message_once_cleared, message)
        WHERE project_id = NEW.id AND kind = 'breaker_open' AND cleared_at IS NULL;
    ELSE
        INSERT INTO alerts (project_id, kind, message_once_cleared, message)
        VALUES (NEW.id, 'breaker_open', news, format(
            '%s. One task may try at %s UTC, and closes it by completing. `sentra resume` closes it now',
            news, to_char(NEW.breaker_until AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS')))
        ON CONFLICT (project_id, kind, subject) WHERE cleared_at IS NULL
        DO UPDATE SET message = excluded.message, message_once_cleared = excluded.message_once_cleared;
    END IF;
    RETURN NULL;
END $$;
