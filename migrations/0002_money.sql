-- One row per model call, and one per model for what only the client's own totals show.
CREATE TABLE token_usage (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    user_id text,
    session_id text,
    phase text,
    model text,
    input_tokens bigint NOT NULL DEFAULT 0,
    output_tokens bigint NOT NULL DEFAULT 0,
    cache_write_tokens bigint NOT NULL DEFAULT 0,
    cache_read_tokens bigint NOT NULL DEFAULT 0,
    total_tokens bigint NOT NULL,
    estimated_cost numeric NOT NULL DEFAULT 0 CHECK (abs(estimated_cost) < 1e18),
    timestamp timestamptz NOT NULL DEFAULT now(),
    kind text NOT NULL DEFAULT 'call' CHECK (kind IN ('call', 'advisor', 'compaction', 'adjustment')),
    -- The API's message id, by which a call that is read twice is charged once.
    call_id text,
    -- The client process, or the line of resumed conversations, whose totals speak for this row.
    scope text,
    cache_write_1h_tokens bigint NOT NULL DEFAULT 0,
    web_searches bigint NOT NULL DEFAULT 0,
    fast boolean NOT NULL DEFAULT false,
    us_only boolean NOT NULL DEFAULT false,
    long_context boolean NOT NULL DEFAULT false,
    cache_savings numeric NOT NULL DEFAULT 0,
    is_final boolean NOT NULL DEFAULT true,
    priced boolean NOT NULL DEFAULT true,
    confirmed boolean NOT NULL DEFAULT true
);
CREATE UNIQUE INDEX ON token_usage (project_id, call_id) WHERE call_id IS NOT NULL;
CREATE INDEX ON token_usage (project_id, timestamp);
CREATE INDEX ON token_usage (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX ON token_usage (task_id) WHERE NOT confirmed;
COMMENT ON COLUMN token_usage.is_final IS 'false while the output count is a placeholder';
COMMENT ON COLUMN token_usage.priced IS 'false if the model has no price, and a stand-in rate was used';
COMMENT ON COLUMN token_usage.confirmed IS 'a sum over any row where this is false is a lower bound';

-- Not a generated column, so that a user's own INSERT may name it or leave it out.
CREATE FUNCTION add_up_tokens() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.total_tokens := NEW.input_tokens + NEW.output_tokens + NEW.cache_write_tokens + NEW.cache_read_tokens;
    RETURN NEW;
END $$;
CREATE TRIGGER add_up BEFORE INSERT OR UPDATE ON token_usage
    FOR EACH ROW EXECUTE FUNCTION add_up_tokens();

CREATE TABLE client_totals (
    project_id text NOT NULL,
    scope text NOT NULL,
    session_id text NOT NULL,
    totals jsonb NOT NULL,
    PRIMARY KEY (project_id, scope, session_id)
);

-- Running sums, so that a budget check reads one row however long the ledger is.
CREATE TABLE monthly_spend (
    project_id text NOT NULL,
    month date NOT NULL,
    spent numeric NOT NULL,
    version bigint NOT NULL DEFAULT 1,
    PRIMARY KEY (project_id, month)
);
CREATE TABLE task_spend (
    task_id text PRIMARY KEY,
    spent numeric NOT NULL
);

CREATE FUNCTION budget_month(moment timestamptz) RETURNS date LANGUAGE sql IMMUTABLE
    RETURN date_trunc('month', moment AT TIME ZONE 'UTC')::date;

-- Its argument is 1 for rows that come, and -1 for rows that go. An update is both.
CREATE FUNCTION keep_spend() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    sign integer := TG_ARGV[0];
BEGIN
    INSERT INTO monthly_spend AS m (project_id, month, spent)
    SELECT project_id, budget_month(timestamp), sign * sum(estimated_cost) FROM changed
    GROUP BY 1, 2 ORDER BY 1, 2
    ON CONFLICT (project_id, month) DO UPDATE SET spent = m.spent + EXCLUDED.spent, version = m.version + 1;
    INSERT INTO task_spend AS t (task_id, spent)
    SELECT task_id, sign * sum(estimated_cost) FROM changed WHERE task_id IS NOT NULL
    GROUP BY 1 ORDER BY 1
    ON CONFLICT (task_id) DO UPDATE SET spent = t.spent + EXCLUDED.spent;
    RETURN NULL;
END $$;
CREATE TRIGGER spend_inserted AFTER INSERT ON token_usage REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_spend(1);
CREATE TRIGGER spend_updated_to AFTER UPDATE ON token_usage REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_spend(1);
CREATE TRIGGER spend_updated_from AFTER UPDATE ON token_usage REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_spend('-1');
CREATE TRIGGER spend_deleted AFTER DELETE ON token_usage REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_spend('-1');

CREATE FUNCTION forget_spend() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE monthly_spend SET spent = 0, version = version + 1;
    DELETE FROM task_spend;
    RETURN NULL;
END $$;
CREATE TRIGGER spend_truncated AFTER TRUNCATE ON token_usage EXECUTE FUNCTION forget_spend();

CREATE TABLE project_budgets (
    project_id text PRIMARY KEY,
    monthly_budget numeric NOT NULL CHECK (monthly_budget BETWEEN 0 AND 1e12),
    alert_threshold numeric NOT NULL DEFAULT 80 CHECK (alert_threshold BETWEEN 0 AND 100)
);

CREATE FUNCTION announce_budget() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('sentra', coalesce(NEW.project_id, OLD.project_id) || ' steering');
    RETURN NULL;
END $$;
CREATE TRIGGER announce AFTER INSERT OR UPDATE OR DELETE ON project_budgets
    FOR EACH ROW EXECUTE FUNCTION announce_budget();

-- Money goes as text, since a JSON number may lose digits on its way.
CREATE FUNCTION budget_standing(project text) RETURNS json LANGUAGE plpgsql STABLE AS $$
DECLARE
    this_month date := budget_month(statement_timestamp());
BEGIN
    RETURN json_build_object(
        'month', to_char(this_month, 'YYYY-MM'),
        'month_ends', extract(epoch FROM this_month + interval '1 month')::bigint,
        'spent', coalesce(round(spent, 15), 0)::text,
        'version', coalesce(version, 0),
        'budget', (SELECT json_build_object('limit', round(monthly_budget, 15)::text,
                                            'alert_percent', round(alert_threshold, 15)::text)
                   FROM project_budgets WHERE project_id = project),
        'read_at', (extract(epoch FROM statement_timestamp()) * 1e6)::bigint)
    FROM (SELECT) always
    LEFT JOIN monthly_spend ON project_id = project AND month = this_month;
END $$;

-- Each alert is given once for a month and an amount.
CREATE TABLE budget_alerts (
    project_id text NOT NULL,
    month text NOT NULL,
    action text NOT NULL,
    amount numeric NOT NULL,
    PRIMARY KEY (project_id, month, action, amount)
);

-- The level of the task's spending that the attempt has reserved up to. Null for a `run:` task.
ALTER TABLE task_execution ADD COLUMN reserved_until numeric;
CREATE INDEX tasks_blocked_by_budget ON tasks (project_id) WHERE blocked_reason = 'budget';
CREATE INDEX completed_tasks ON tasks (project_id, type, (options ? 'run'), completed_at DESC)
    WHERE status = 'completed';

-- Conversations started by hand that are working now.
CREATE TABLE conversation_slots (
    project_id text NOT NULL,
    session_id text NOT NULL,
    machine text NOT NULL,
    lease_expires_at timestamptz NOT NULL,
    PRIMARY KEY (project_id, session_id)
);
