-- The config's channels, so that a trigger knows who wants an event. It holds no address and no secret.
CREATE TABLE notify_channels (
    project_id text NOT NULL REFERENCES projects ON DELETE CASCADE,
    name text NOT NULL,
    events text[] NOT NULL,
    -- The machine and checkout whose config named it. A config that never had it does not remove it.
    source text NOT NULL,
    seen_at timestamptz NOT NULL DEFAULT now(),
    PRIMARY KEY (project_id, name)
);

-- Only for a task's callback, whose channel is `callback HOST`.
ALTER TABLE outbox ADD COLUMN url text;
CREATE INDEX outbox_in_order ON outbox (project_id, channel, position) WHERE delivered_at IS NULL;

-- Writes an event for each channel that wants it. Of those that `can_flood`, one transaction writes
-- 100 of a kind, and then one message that says so.
CREATE FUNCTION publish(project text, task text, kind text, news jsonb, can_flood boolean) RETURNS void
LANGUAGE plpgsql AS $$
DECLARE
    most CONSTANT integer := 100;
    counter text := 'sentra.published.' || kind;
    wanting text[] := ARRAY(SELECT name FROM notify_channels WHERE project_id = project AND kind = ANY (events));
    spared text[];
    number integer;
BEGIN
    IF wanting = '{}' THEN
        RETURN;
    END IF;
    IF can_flood THEN
        number := coalesce(nullif(current_setting(counter, true), '')::integer, 0) + 1;
        PERFORM set_config(counter, number::text, true);
    END IF;
    IF number > most THEN
        -- notify.command gets every escalation.
        spared := CASE WHEN kind = 'escalation.raised' AND 'command' = ANY (wanting) THEN '{command}' ELSE '{}' END;
        INSERT INTO outbox (project_id, event, payload, channel)
        SELECT project, 'notify.overflow', jsonb_build_object('of', kind, 'sent', most), name
        FROM unnest(wanting) name WHERE number = most + 1 AND name <> ALL (spared);
        wanting := spared;
    END IF;
    INSERT INTO outbox (project_id, task_id, event, payload, channel)
    SELECT project, task, kind, news, unnest(wanting);
END $$;

CREATE FUNCTION publish_task() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    kind text := 'task.' || CASE NEW.status WHEN 'running' THEN 'started' ELSE NEW.status END;
    callback text := CASE WHEN NEW.status NOT IN ('running', 'blocked') THEN NEW.options->>'callback' END;
    news jsonb;
BEGIN
    IF callback IS NULL AND NOT EXISTS (SELECT FROM notify_channels WHERE project_id = NEW.project_id) THEN
        RETURN NULL;
    END IF;
    news := jsonb_build_object(
        'to', coalesce(jsonb_path_query_array(
            NEW.options->(CASE NEW.status WHEN 'completed' THEN 'on_success' WHEN 'failed' THEN 'on_failure' END),
            '$[*].notify[*]'), '[]'),
        'title', left(NEW.title, 1000), 'status', NEW.status, 'blocked_reason', NEW.blocked_reason,
        'cause', left(NEW.status_cause, 1000), 'attempt', NEW.attempts, 'branch', NEW.branch, 'pr_url', NEW.pr_url,
        'summary', left(NEW.outcome->>'summary', 4000), 'error', right(NEW.error, 4000));
    -- The slots bound how many attempts begin or end at once.
    PERFORM publish(NEW.project_id, NEW.id, kind, news, 'running' NOT IN (OLD.status, NEW.status));
    IF callback IS NOT NULL THEN
        INSERT INTO outbox (project_id, task_id, event, payload, channel, url)
        VALUES (NEW.project_id, NEW.id, kind, news, 'callback ' || left(split_part(callback, '/', 3), 300), callback);
    END IF;
    RETURN NULL;
END $$;
-- A task that only waits for others, or for money before it has started, is no news of its own.
CREATE TRIGGER publish AFTER UPDATE OF status, blocked_reason ON tasks FOR EACH ROW
    WHEN ((OLD.status <> NEW.status OR OLD.blocked_reason IS DISTINCT FROM NEW.blocked_reason)
          AND (NEW.status IN ('running', 'completed', 'failed', 'cancelled', 'skipped')
               OR NEW.blocked_reason IN ('conflict', 'permission')
               OR (NEW.blocked_reason = 'budget' AND OLD.status = 'running')))
    EXECUTE FUNCTION publish_task();

CREATE FUNCTION publish_resolution() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM publish(NEW.project_id, NEW.task_id, 'escalation.cleared', jsonb_build_object(
        'escalation', to_jsonb(NEW) - '{project_id,task_id,cleared_at}'::text[]
                      || jsonb_build_object('key', split_part(NEW.task_id, '/', 2))), true);
    RETURN NULL;
END $$;
CREATE TRIGGER publish AFTER UPDATE ON escalations FOR EACH ROW
    WHEN (OLD.resolved_at IS NULL AND NEW.resolved_at IS NOT NULL) EXECUTE FUNCTION publish_resolution();

CREATE TABLE alerts (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    project_id text NOT NULL,
    kind text NOT NULL CHECK (kind IN (
        'failure_rate', 'breaker_open', 'long_running', 'budget_warning', 'budget_exceeded', 'rollback_failed')),
    -- What tells two of a kind apart: the attempt, the month or the task.
    subject text NOT NULL DEFAULT '',
    task_id text,
    message text NOT NULL,
    -- A failure rate clears by the threshold that raised it, so two configs cannot make it flap.
    most_failures integer,
    failures_within interval,
    raised_at timestamptz NOT NULL DEFAULT scheduling_time(),
    cleared_at timestamptz
);
CREATE UNIQUE INDEX one_alert_per_cause ON alerts (project_id, kind, subject) WHERE cleared_at IS NULL;
CREATE INDEX failed_attempts ON task_execution (project_id, completed_at) WHERE status = 'failed';

CREATE FUNCTION publish_alert() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM publish(NEW.project_id, NEW.task_id, TG_ARGV[0], jsonb_build_object('alert', jsonb_build_object(
        'id', NEW.id, 'kind', NEW.kind, 'key', split_part(NEW.task_id, '/', 2), 'message', NEW.message,
        'raised_at', NEW.raised_at, 'cleared_at', NEW.cleared_at)), false);
    RETURN NULL;
END $$;
CREATE TRIGGER publish_raised AFTER INSERT ON alerts FOR EACH ROW EXECUTE FUNCTION publish_alert('alert.raised');
CREATE TRIGGER publish_cleared AFTER UPDATE ON alerts FOR EACH ROW
    WHEN (OLD.cleared_at IS NULL AND NEW.cleared_at IS NOT NULL) EXECUTE FUNCTION publish_alert('alert.cleared');

CREATE FUNCTION alert_on_breaker() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.breaker_until IS NULL THEN
        UPDATE alerts SET cleared_at = scheduling_time()
        WHERE project_id = NEW.id AND kind = 'breaker_open' AND cleared_at IS NULL;
    ELSE
        INSERT INTO alerts (project_id, kind, message)
        VALUES (NEW.id, 'breaker_open', format('The circuit breaker is open. Failed attempts in a row: %s', NEW.failures_in_a_row))
        ON CONFLICT DO NOTHING;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER alert AFTER UPDATE OF breaker_until ON projects FOR EACH ROW
    WHEN (OLD.breaker_until IS DISTINCT FROM NEW.breaker_until) EXECUTE FUNCTION alert_on_breaker();

CREATE FUNCTION alert_on_rollback() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF NEW.action = 'task_rollback' THEN
        UPDATE alerts SET cleared_at = scheduling_time()
        WHERE (project_id, kind, subject) = (NEW.project_id, 'rollback_failed', NEW.task_id) AND cleared_at IS NULL;
    ELSE
        INSERT INTO alerts (project_id, kind, subject, task_id, message)
        VALUES (NEW.project_id, 'rollback_failed', NEW.task_id, NEW.task_id,
                format('%s could not be rolled back, so its worktree is left as it is', split_part(NEW.task_id, '/', 2)))
        ON CONFLICT DO NOTHING;
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER alert AFTER INSERT ON audit_log FOR EACH ROW
    WHEN (NEW.action IN ('task_rollback', 'rollback_failed') AND NEW.project_id IS NOT NULL AND NEW.task_id IS NOT NULL)
    EXECUTE FUNCTION alert_on_rollback();

CREATE FUNCTION recent_failures(project text, span interval) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT count(*) FROM task_execution
            WHERE project_id = project AND status = 'failed' AND completed_at > scheduling_time() - span);
END $$;

CREATE FUNCTION due_budget_alerts(project text) RETURNS TABLE (kind text, subject text, message text)
LANGUAGE sql STABLE AS $$
    SELECT due.kind, to_char(budget_month(now()), 'YYYY-MM'), due.message
    FROM project_budgets b
    LEFT JOIN monthly_spend m ON m.project_id = b.project_id AND m.month = budget_month(now())
    CROSS JOIN LATERAL (VALUES
        ('budget_warning', monthly_budget > 0 AND 100 * coalesce(spent, 0) >= monthly_budget * alert_threshold,
         format('At least %s%% of this month''s budget of $%s is spent', trim_scale(alert_threshold), round(monthly_budget, 2))),
        ('budget_exceeded', coalesce(spent, 0) >= monthly_budget,
         format('This month''s budget of $%s is spent, so no agent starts', round(monthly_budget, 2)))
    ) due (kind, holds, message)
    WHERE b.project_id = project AND due.holds
$$;

-- Raises and clears the alerts that come and go with time or money. A null threshold raises nothing.
CREATE FUNCTION review_alerts(project text, most integer, span interval, span_words text, longest interval, longest_words text)
RETURNS void LANGUAGE plpgsql SET jit = off AS $$
BEGIN
    -- With an older snapshot, one review could clear what another has just raised.
    PERFORM pg_advisory_xact_lock(hashtext('sentra alerts'), hashtext(project));
    UPDATE alerts a SET cleared_at = scheduling_time()
    WHERE project_id = project AND cleared_at IS NULL AND CASE
        WHEN kind = 'failure_rate' THEN recent_failures(project, failures_within) <= most_failures
        WHEN kind = 'long_running' THEN NOT EXISTS (
            SELECT FROM task_execution e
            WHERE e.project_id = project AND e.task_id = a.task_id AND status = 'running' AND e.id::text = a.subject)
        WHEN kind = 'rollback_failed' THEN raised_at < scheduling_time() - interval '7 days' OR EXISTS (
            SELECT FROM tasks WHERE id = a.task_id AND status IN ('completed', 'skipped') AND status_since >= a.raised_at)
        WHEN kind IN ('budget_warning', 'budget_exceeded') THEN NOT EXISTS (
            SELECT FROM due_budget_alerts(project) due WHERE (due.kind, due.subject) = (a.kind, a.subject))
        END;
    INSERT INTO alerts (project_id, kind, subject, task_id, message, most_failures, failures_within)
    SELECT project, due.* FROM (
        SELECT 'failure_rate', '', NULL, format('%s attempts failed within %s', failures, span_words), most, span
        FROM recent_failures(project, span) failures WHERE failures > most
        UNION ALL
        SELECT 'long_running', id::text, task_id,
               format('%s has been running for over %s', split_part(task_id, '/', 2), longest_words), NULL, NULL
        FROM task_execution WHERE project_id = project AND status = 'running' AND started_at < scheduling_time() - longest
        UNION ALL
        SELECT kind, subject, NULL, message, NULL, NULL FROM due_budget_alerts(project)
    ) due (kind, subject)
    WHERE NOT EXISTS (SELECT FROM alerts a WHERE (a.project_id, a.kind, a.subject) = (project, due.kind, due.subject)
                                             AND cleared_at IS NULL)
    ON CONFLICT DO NOTHING;
END $$;
