-- The alert says when the breaker may close. A try that fails moves that time, and sends nothing new.
CREATE OR REPLACE FUNCTION alert_on_breaker() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.breaker_until IS NULL THEN
        -- The news that it has cleared repeats the message, in which the outlook would be wrong.
        UPDATE alerts SET cleared_at = scheduling_time(), message = split_part(message, '. One task may', 1)
        WHERE project_id = NEW.id AND kind = 'breaker_open' AND cleared_at IS NULL;
    ELSE
        INSERT INTO alerts (project_id, kind, message)
        VALUES (NEW.id, 'breaker_open', format(
            'The circuit breaker is open. Failed attempts in a row: %s. '
            'One task may try at %s UTC, and closes it by completing. `sentra resume` closes it now',
            NEW.failures_in_a_row, to_char(NEW.breaker_until AT TIME ZONE 'UTC', 'YYYY-MM-DD HH24:MI:SS')))
        ON CONFLICT (project_id, kind, subject) WHERE cleared_at IS NULL DO UPDATE SET message = excluded.message;
    END IF;
    RETURN NULL;
END $$;

-- An open alert names the budget as it is now.
CREATE FUNCTION reword_budget_alerts() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE alerts a SET message = due.message FROM due_budget_alerts(NEW.project_id) due
    WHERE (a.project_id, a.kind, a.subject) = (NEW.project_id, due.kind, due.subject)
      -- One that is locked is being cleared, and waiting for it could deadlock.
      AND a.id IN (SELECT id FROM alerts WHERE project_id = NEW.project_id AND cleared_at IS NULL
                   AND kind IN ('budget_warning', 'budget_exceeded') FOR UPDATE SKIP LOCKED);
    RETURN NULL;
END $$;
CREATE TRIGGER reword_alerts AFTER UPDATE ON project_budgets FOR EACH ROW EXECUTE FUNCTION reword_budget_alerts();
