-- The schema after all migrations: types, tables, views and functions, each in the order of their names.
-- It is for reading, and is not run. To change it, add a migration and run `scripts/write-schema`.

CREATE TYPE task_priority AS ENUM ('low', 'medium', 'high', 'critical');

CREATE TABLE alerts (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    project_id text NOT NULL,
    kind text NOT NULL,
    subject text NOT NULL DEFAULT ''::text,
    task_id text,
    message text NOT NULL,
    most_failures integer,
    failures_within interval,
    raised_at timestamp with time zone NOT NULL DEFAULT scheduling_time(),
    cleared_at timestamp with time zone,
    message_once_cleared text,
    PRIMARY KEY (id),
    CHECK (kind = ANY (ARRAY['failure_rate'::text, 'breaker_open'::text, 'long_running'::text, 'budget_warning'::text, 'budget_exceeded'::text, 'rollback_failed'::text]))
);
CREATE UNIQUE INDEX one_alert_per_cause ON alerts (project_id, kind, subject) WHERE cleared_at IS NULL;
CREATE TRIGGER publish_cleared AFTER UPDATE ON alerts FOR EACH ROW WHEN (old.cleared_at IS NULL AND new.cleared_at IS NOT NULL) EXECUTE FUNCTION publish_alert('alert.cleared');
CREATE TRIGGER publish_raised AFTER INSERT ON alerts FOR EACH ROW EXECUTE FUNCTION publish_alert('alert.raised');

CREATE TABLE archived_calls (
    summary_id bigint NOT NULL,
    input_tokens bigint NOT NULL,
    output_tokens bigint NOT NULL,
    cache_write_tokens bigint NOT NULL,
    cache_write_1h_tokens bigint NOT NULL,
    cache_read_tokens bigint NOT NULL,
    web_searches bigint NOT NULL,
    project_id text NOT NULL,
    call_id text NOT NULL,
    PRIMARY KEY (project_id, call_id)
);
CREATE INDEX archived_calls_summary_id_idx ON archived_calls (summary_id);

CREATE TABLE attempt_counts (
    project_id text NOT NULL,
    status text NOT NULL,
    attempts bigint NOT NULL,
    PRIMARY KEY (project_id, status)
);

CREATE TABLE audit_log (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    project_id text,
    task_id text,
    action text NOT NULL,
    actor text NOT NULL DEFAULT SESSION_USER,
    metadata jsonb NOT NULL DEFAULT '{}'::jsonb,
    timestamp timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (id)
);
CREATE INDEX audit_log_action_timestamp_idx ON audit_log (action, "timestamp");
CREATE TRIGGER alert AFTER INSERT ON audit_log FOR EACH ROW WHEN ((new.action = ANY (ARRAY['task_rollback'::text, 'rollback_failed'::text])) AND new.project_id IS NOT NULL AND new.task_id IS NOT NULL) EXECUTE FUNCTION alert_on_rollback();

CREATE TABLE budget_alerts (
    project_id text NOT NULL,
    month text NOT NULL,
    action text NOT NULL,
    amount numeric NOT NULL,
    PRIMARY KEY (project_id, month, action, amount)
);

CREATE TABLE client_totals (
    project_id text NOT NULL,
    scope text NOT NULL,
    session_id text NOT NULL,
    totals jsonb NOT NULL,
    PRIMARY KEY (project_id, scope, session_id)
);

CREATE TABLE conversation_slots (
    project_id text NOT NULL,
    session_id text NOT NULL,
    machine text NOT NULL,
    lease_expires_at timestamp with time zone NOT NULL,
    PRIMARY KEY (project_id, session_id)
);

CREATE TABLE daily_figures (
    project_id text NOT NULL,
    day date NOT NULL,
    type text NOT NULL,
    queue text NOT NULL,
    is_completed boolean NOT NULL,
    tasks bigint NOT NULL,
    retried bigint NOT NULL,
    blocked bigint NOT NULL,
    queue_seconds numeric NOT NULL,
    cycle_seconds numeric NOT NULL,
    work_seconds numeric NOT NULL,
    PRIMARY KEY (project_id, day, type, queue, is_completed)
);

CREATE TABLE daily_spend (
    project_id text NOT NULL,
    day date NOT NULL,
    model text NOT NULL,
    phase text NOT NULL,
    spent numeric NOT NULL,
    input_tokens bigint NOT NULL,
    output_tokens bigint NOT NULL,
    cache_write_tokens bigint NOT NULL,
    cache_read_tokens bigint NOT NULL,
    PRIMARY KEY (project_id, day, model, phase)
);

CREATE TABLE escalations (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    project_id text NOT NULL,
    task_id text NOT NULL,
    reason text NOT NULL,
    urgency text NOT NULL,
    context jsonb NOT NULL,
    suggested_action text NOT NULL,
    escalated_to text NOT NULL,
    deadline timestamp with time zone NOT NULL,
    raised_at timestamp with time zone NOT NULL,
    resolved_at timestamp with time zone,
    resolved_by text,
    resolution text,
    cleared_at timestamp with time zone,
    PRIMARY KEY (id),
    FOREIGN KEY (task_id) REFERENCES tasks(id) ON DELETE CASCADE,
    CHECK (reason = ANY (ARRAY['blocked_over_24h'::text, 'retries_exhausted'::text, 'sla_at_risk'::text, 'unrecoverable_error'::text, 'dependency_conflict'::text, 'requested'::text])),
    CHECK (urgency = ANY (ARRAY['normal'::text, 'high'::text, 'critical'::text]))
);
CREATE UNIQUE INDEX one_escalation_per_cause ON escalations (project_id, task_id, reason) WHERE cleared_at IS NULL;
CREATE TRIGGER publish AFTER UPDATE ON escalations FOR EACH ROW WHEN (old.resolved_at IS NULL AND new.resolved_at IS NOT NULL) EXECUTE FUNCTION publish_resolution();

CREATE TABLE execution_logs (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    session_id text,
    level text NOT NULL,
    message text NOT NULL,
    metadata jsonb NOT NULL DEFAULT '{}'::jsonb,
    duration bigint,
    memory_usage bigint,
    timestamp timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (id),
    CHECK (level = ANY (ARRAY['debug'::text, 'info'::text, 'warn'::text, 'error'::text]))
);
CREATE INDEX changes_of_phase ON execution_logs (task_id, attempt) WHERE metadata ? 'phase'::text;
CREATE INDEX execution_logs_task_id_id_idx ON execution_logs (task_id, id);
CREATE INDEX log_search ON execution_logs USING gin (log_lexemes(id, project_id, task_id, level, message)) WITH (fastupdate=off);
COMMENT ON COLUMN execution_logs.duration IS 'milliseconds';
COMMENT ON COLUMN execution_logs.memory_usage IS 'megabytes';

CREATE TABLE hook_events (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    session_id text,
    hook_name text NOT NULL,
    phase text,
    event_data jsonb NOT NULL,
    timestamp timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (id)
);
CREATE INDEX hook_events_task_id_id_idx ON hook_events (task_id, id);

CREATE TABLE issue_notices (
    task_id text NOT NULL,
    kind text NOT NULL,
    mark uuid NOT NULL,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    claimed_until timestamp with time zone NOT NULL,
    url text,
    PRIMARY KEY (task_id, kind),
    FOREIGN KEY (task_id) REFERENCES tasks(id) ON DELETE CASCADE,
    CHECK (kind = ANY (ARRAY['landed'::text, 'failed'::text]))
);

CREATE TABLE learned_prices (
    project_id text NOT NULL,
    model text NOT NULL,
    like_model text NOT NULL,
    factor numeric NOT NULL,
    PRIMARY KEY (project_id, model),
    CHECK (factor >= 0::numeric AND factor <= 1000::numeric)
);
COMMENT ON COLUMN learned_prices.factor IS 'its tokens cost this many times those of like_model';

CREATE TABLE machines (
    project_id text NOT NULL,
    name text NOT NULL,
    heartbeat_at timestamp with time zone NOT NULL,
    alive_until timestamp with time zone NOT NULL,
    draining boolean NOT NULL DEFAULT false,
    load_average real,
    shortage text,
    agent_limit integer,
    hold_until timestamp with time zone,
    hold_cause text,
    hold_needs_person boolean NOT NULL DEFAULT false,
    PRIMARY KEY (project_id, name),
    FOREIGN KEY (project_id) REFERENCES projects(id) ON DELETE CASCADE
);

CREATE TABLE merge_queue (
    position bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    execution_id bigint NOT NULL,
    project_id text NOT NULL,
    branch text NOT NULL,
    candidate text,
    aside boolean NOT NULL DEFAULT false,
    PRIMARY KEY ("position"),
    UNIQUE (execution_id),
    FOREIGN KEY (execution_id) REFERENCES task_execution(id) ON DELETE CASCADE
);

CREATE TABLE merge_tips (
    project_id text NOT NULL,
    branch text NOT NULL,
    commit text NOT NULL,
    machine text NOT NULL,
    PRIMARY KEY (project_id, branch),
    FOREIGN KEY (project_id) REFERENCES projects(id) ON DELETE CASCADE
);

CREATE TABLE monthly_spend (
    project_id text NOT NULL,
    month date NOT NULL,
    spent numeric NOT NULL,
    version bigint NOT NULL DEFAULT 1,
    PRIMARY KEY (project_id, month)
);

CREATE TABLE notify_channels (
    project_id text NOT NULL,
    name text NOT NULL,
    events text[] NOT NULL,
    source text NOT NULL,
    seen_at timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (project_id, name),
    FOREIGN KEY (project_id) REFERENCES projects(id) ON DELETE CASCADE
);

CREATE TABLE outbox (
    id uuid NOT NULL DEFAULT gen_random_uuid(),
    position bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    project_id text NOT NULL,
    task_id text,
    event text NOT NULL,
    payload jsonb NOT NULL,
    channel text NOT NULL DEFAULT 'command'::text,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    tries integer NOT NULL DEFAULT 0,
    next_try_at timestamp with time zone NOT NULL DEFAULT scheduling_time(),
    delivered_at timestamp with time zone,
    error text,
    url text,
    PRIMARY KEY (id)
);
CREATE INDEX outbox_in_order ON outbox (project_id, channel, "position") WHERE delivered_at IS NULL;
CREATE INDEX outbox_project_id_created_at_idx ON outbox (project_id, created_at) WHERE delivered_at IS NULL;

CREATE TABLE planning_scopes (
    project_id text NOT NULL,
    scope text NOT NULL,
    PRIMARY KEY (project_id, scope)
);
COMMENT ON TABLE planning_scopes IS 'the scopes in token_usage that are the planner''s';

CREATE TABLE port_leases (
    machine text NOT NULL,
    port integer NOT NULL,
    execution_id bigint NOT NULL,
    PRIMARY KEY (machine, port),
    FOREIGN KEY (execution_id) REFERENCES task_execution(id) ON DELETE CASCADE
);
CREATE INDEX port_leases_execution_id_idx ON port_leases (execution_id);

CREATE TABLE project_budgets (
    project_id text NOT NULL,
    monthly_budget numeric NOT NULL,
    alert_threshold numeric NOT NULL DEFAULT 80,
    PRIMARY KEY (project_id),
    CHECK (alert_threshold >= 0::numeric AND alert_threshold <= 100::numeric),
    CHECK (monthly_budget >= 0::numeric AND monthly_budget <= '1000000000000'::numeric)
);
CREATE TRIGGER announce AFTER INSERT OR DELETE OR UPDATE ON project_budgets FOR EACH ROW EXECUTE FUNCTION announce_budget();
CREATE TRIGGER reword_alerts AFTER UPDATE ON project_budgets FOR EACH ROW EXECUTE FUNCTION reword_budget_alerts();

CREATE TABLE project_clones (
    project_id text NOT NULL,
    clone_id uuid NOT NULL,
    machine text NOT NULL,
    git_dir text NOT NULL,
    PRIMARY KEY (project_id, clone_id, machine, git_dir),
    FOREIGN KEY (project_id) REFERENCES projects(id) ON DELETE CASCADE
);

CREATE TABLE projects (
    id text NOT NULL,
    anchors text[] NOT NULL,
    paused boolean NOT NULL DEFAULT false,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    failures_in_a_row integer NOT NULL DEFAULT 0,
    breaker_until timestamp with time zone,
    breaker_probe bigint,
    estimates jsonb NOT NULL DEFAULT '{}'::jsonb,
    PRIMARY KEY (id)
);
CREATE TRIGGER alert AFTER UPDATE OF breaker_until ON projects FOR EACH ROW WHEN (old.breaker_until IS DISTINCT FROM new.breaker_until) EXECUTE FUNCTION alert_on_breaker();

CREATE TABLE runs (
    id uuid NOT NULL,
    project_id text NOT NULL,
    machine text NOT NULL,
    started_at timestamp with time zone NOT NULL DEFAULT clock_timestamp(),
    heartbeat_at timestamp with time zone NOT NULL DEFAULT clock_timestamp(),
    alive_until timestamp with time zone NOT NULL,
    ended_at timestamp with time zone,
    ending text,
    cause text,
    PRIMARY KEY (id),
    FOREIGN KEY (project_id) REFERENCES projects(id) ON DELETE CASCADE,
    CHECK (ending = ANY (ARRAY['finished'::text, 'stopped'::text, 'failed'::text]))
);
CREATE INDEX runs_project_id_started_at_idx ON runs (project_id, started_at);

CREATE TABLE schedules (
    project_id text NOT NULL,
    name text NOT NULL,
    cron text NOT NULL,
    timezone text NOT NULL,
    task jsonb NOT NULL,
    base text NOT NULL,
    next_at timestamp with time zone,
    last_task text,
    created_by text NOT NULL,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (project_id, name),
    FOREIGN KEY (project_id) REFERENCES projects(id) ON DELETE CASCADE
);

CREATE TABLE sentra_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone NOT NULL DEFAULT now(),
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL,
    PRIMARY KEY (version)
);

CREATE TABLE task_dependencies (
    depends_on text NOT NULL,
    task_id text NOT NULL,
    PRIMARY KEY (depends_on, task_id),
    FOREIGN KEY (task_id) REFERENCES tasks(id) ON DELETE CASCADE
);
CREATE INDEX task_dependencies_task_id_idx ON task_dependencies (task_id);

CREATE TABLE task_execution (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    task_id text NOT NULL,
    project_id text NOT NULL,
    attempt integer NOT NULL,
    session_id text,
    machine text NOT NULL,
    supervisor uuid NOT NULL,
    worktree_path text NOT NULL,
    status text NOT NULL DEFAULT 'running'::text,
    phase text NOT NULL DEFAULT 'SETUP'::text,
    metadata jsonb NOT NULL DEFAULT '{"filesChanged": 0}'::jsonb,
    error text,
    lease_expires_at timestamp with time zone NOT NULL,
    started_at timestamp with time zone NOT NULL DEFAULT clock_timestamp(),
    completed_at timestamp with time zone,
    reserved_until numeric,
    run_id uuid,
    locks text[] NOT NULL DEFAULT '{}'::text[],
    PRIMARY KEY (id),
    UNIQUE (task_id, attempt),
    FOREIGN KEY (task_id) REFERENCES tasks(id) ON DELETE CASCADE,
    CHECK (status = ANY (ARRAY['running'::text, 'completed'::text, 'failed'::text, 'cancelled'::text, 'blocked'::text, 'interrupted'::text]))
);
CREATE INDEX attempts_by_project ON task_execution (project_id, id);
CREATE INDEX failed_attempts ON task_execution (project_id, completed_at) WHERE status = 'failed'::text;
CREATE INDEX task_execution_run_id_idx ON task_execution (run_id);
CREATE UNIQUE INDEX one_running_attempt ON task_execution (project_id, task_id) WHERE status = 'running'::text;
CREATE TRIGGER count_ended AFTER UPDATE OF status ON task_execution FOR EACH ROW WHEN (old.status = 'running'::text AND new.status <> 'running'::text) EXECUTE FUNCTION count_attempt();
CREATE TRIGGER keep_run BEFORE INSERT ON task_execution FOR EACH ROW EXECUTE FUNCTION keep_first_supervisor();

CREATE TABLE task_figures (
    task_id text NOT NULL,
    project_id text,
    type text,
    queue text,
    ended_at timestamp with time zone,
    queue_seconds numeric,
    cycle_seconds numeric,
    work_seconds numeric,
    sla_seconds numeric,
    is_completed boolean,
    was_retried boolean,
    was_blocked boolean,
    PRIMARY KEY (task_id),
    FOREIGN KEY (task_id) REFERENCES tasks(id) ON DELETE CASCADE
);
CREATE INDEX task_figures_project_id_ended_at_idx ON task_figures (project_id, ended_at);
CREATE INDEX task_figures_project_id_queue_sla_seconds_ended_at_idx ON task_figures (project_id, queue, sla_seconds, ended_at) WHERE is_completed AND queue <> ''::text;
CREATE TRIGGER figures_deleted AFTER DELETE ON task_figures REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_figures('-1');
CREATE TRIGGER figures_inserted AFTER INSERT ON task_figures REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_figures('1');
CREATE TRIGGER figures_truncated AFTER TRUNCATE ON task_figures FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_figures('0');

CREATE TABLE task_history (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    task_id text NOT NULL,
    from_status text,
    to_status text NOT NULL,
    blocked_reason text,
    cause text NOT NULL,
    actor text NOT NULL,
    timestamp timestamp with time zone NOT NULL DEFAULT clock_timestamp(),
    PRIMARY KEY (id)
);
CREATE INDEX history_by_project ON task_history (split_part(task_id, '/'::text, 1), id);
CREATE INDEX task_history_task_id_id_idx ON task_history (task_id, id);

CREATE TABLE task_imports (
    task_id text NOT NULL,
    file text,
    hold text,
    spec jsonb,
    PRIMARY KEY (task_id),
    FOREIGN KEY (task_id) REFERENCES tasks(id) ON DELETE CASCADE
);

CREATE TABLE task_messages (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    task_id text NOT NULL,
    text text NOT NULL,
    created_by text NOT NULL,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (id),
    FOREIGN KEY (task_id) REFERENCES tasks(id) ON DELETE CASCADE
);
CREATE INDEX task_messages_task_id_id_idx ON task_messages (task_id, id);

CREATE TABLE task_spend (
    task_id text NOT NULL,
    spent numeric NOT NULL,
    PRIMARY KEY (task_id)
);

CREATE TABLE tasks (
    id text NOT NULL,
    key text NOT NULL,
    project_id text NOT NULL,
    title text NOT NULL,
    description text NOT NULL DEFAULT ''::text,
    type text NOT NULL DEFAULT 'feature'::text,
    priority task_priority NOT NULL DEFAULT 'medium'::task_priority,
    status text NOT NULL,
    blocked_reason text,
    status_cause text NOT NULL DEFAULT 'added'::text,
    dependencies text[] NOT NULL DEFAULT '{}'::text[],
    subtasks text[] NOT NULL DEFAULT '{}'::text[],
    tags text[] NOT NULL DEFAULT '{}'::text[],
    options jsonb NOT NULL DEFAULT '{}'::jsonb,
    base text NOT NULL DEFAULT 'HEAD'::text,
    branch text,
    start_commit text,
    outcome jsonb,
    pr_url text,
    error text,
    retry_count integer NOT NULL DEFAULT 0,
    attempts integer NOT NULL DEFAULT 0,
    not_before timestamp with time zone,
    position bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
    created_by text NOT NULL DEFAULT SESSION_USER,
    created_at timestamp with time zone NOT NULL DEFAULT now(),
    started_at timestamp with time zone,
    completed_at timestamp with time zone,
    held_on text,
    resume_on text,
    landing jsonb,
    pull jsonb,
    status_since timestamp with time zone NOT NULL DEFAULT now(),
    ready_at timestamp with time zone NOT NULL DEFAULT now(),
    inherited_priority task_priority,
    chain_seconds double precision,
    score integer,
    score_until timestamp with time zone,
    reacted text[] NOT NULL DEFAULT '{}'::text[],
    reached_cap text,
    PRIMARY KEY (id),
    FOREIGN KEY (project_id) REFERENCES projects(id),
    CHECK (blocked_reason = ANY (ARRAY['dependency'::text, 'dependency_failed'::text, 'budget'::text, 'conflict'::text, 'permission'::text, 'interrupted'::text])),
    CHECK (id = ((project_id || '/'::text) || key)),
    CHECK (reached_cap = ANY (ARRAY['month'::text, 'run'::text, 'task'::text])),
    CHECK (status = ANY (ARRAY['pending'::text, 'scheduled'::text, 'blocked'::text, 'on_hold'::text, 'running'::text, 'completed'::text, 'failed'::text, 'skipped'::text, 'cancelled'::text]))
);
CREATE INDEX completed_tasks ON tasks (project_id, type, (options ? 'run'::text), completed_at DESC) WHERE status = 'completed'::text;
CREATE INDEX keys_with_capitals ON tasks (project_id, lower(key COLLATE "C")) WHERE key <> lower(key COLLATE "C");
CREATE INDEX open_tasks_by_queue ON tasks (project_id, (options ->> 'queue'::text), created_at) WHERE options ? 'queue'::text AND (status <> ALL (ARRAY['completed'::text, 'failed'::text, 'skipped'::text, 'cancelled'::text]));
CREATE INDEX pinned_tasks ON tasks (project_id) WHERE status = 'pending'::text AND options ? 'machine'::text;
CREATE INDEX ready_parents ON tasks (project_id) WHERE status = 'pending'::text AND subtasks <> '{}'::text[];
CREATE INDEX stuck_tasks ON tasks (project_id) WHERE blocked_reason <> 'dependency'::text;
CREATE INDEX tasks_blocked_by_budget ON tasks (project_id) WHERE blocked_reason = 'budget'::text;
CREATE INDEX tasks_by_position ON tasks (project_id, "position");
CREATE INDEX tasks_by_pull_branch ON tasks (project_id, (pull ->> 'branch'::text)) WHERE pull IS NOT NULL;
CREATE INDEX tasks_by_status ON tasks (project_id, status, "position");
CREATE INDEX tasks_for_all_machines ON tasks (project_id) WHERE status = 'pending'::text AND lower(options ->> 'machine'::text) = 'all'::text;
CREATE INDEX tasks_in_order ON tasks (project_id, score DESC, chain_seconds DESC, "position") WHERE status = 'pending'::text;
CREATE INDEX tasks_needing_a_person ON tasks (project_id, "position") WHERE status = 'failed'::text OR (blocked_reason = ANY (ARRAY['budget'::text, 'conflict'::text, 'permission'::text, 'interrupted'::text]));
CREATE INDEX tasks_of_other_agents ON tasks (project_id) WHERE options ? 'agent'::text;
CREATE INDEX tasks_to_rank ON tasks (project_id) WHERE chain_seconds IS NULL;
CREATE INDEX tasks_to_react ON tasks (project_id) WHERE due_reaction(status, options, reacted) IS NOT NULL;
CREATE INDEX tasks_to_score ON tasks (project_id, score_until) WHERE status = 'pending'::text;
CREATE INDEX tasks_to_start ON tasks (project_id, not_before) WHERE status = 'scheduled'::text;
CREATE INDEX tasks_with_issue ON tasks (project_id) WHERE options ? 'issue'::text;
CREATE INDEX tasks_with_pull ON tasks (project_id) WHERE (pull ->> 'state'::text) <> 'merged'::text;
CREATE UNIQUE INDEX one_task_per_idempotency_key ON tasks (project_id, (options ->> 'idempotency_key'::text)) WHERE options ? 'idempotency_key'::text;
CREATE TRIGGER check_computable BEFORE INSERT OR UPDATE OF key, type, dependencies, subtasks, options ON tasks FOR EACH ROW WHEN (COALESCE(current_setting('sentra.actor'::text, true), ''::text) = ''::text) EXECUTE FUNCTION require_computable_task();
CREATE TRIGGER keep_added AFTER INSERT ON tasks REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION keep_added_tasks();
CREATE TRIGGER keep_changed BEFORE UPDATE ON tasks FOR EACH ROW WHEN (old.status <> new.status OR old.blocked_reason IS DISTINCT FROM new.blocked_reason) EXECUTE FUNCTION keep_changed_task();
CREATE TRIGGER keep_figures_added AFTER INSERT ON tasks REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION keep_task_figures();
CREATE TRIGGER keep_figures_changed AFTER UPDATE ON tasks FOR EACH ROW WHEN ((old.status <> 'running'::text OR COALESCE(current_setting('sentra.actor'::text, true), ''::text) = ''::text) AND (new.status <> ALL (ARRAY['skipped'::text, 'cancelled'::text])) AND ((new.status = ANY (ARRAY['completed'::text, 'failed'::text])) OR (old.status = ANY (ARRAY['completed'::text, 'failed'::text, 'skipped'::text, 'cancelled'::text]))) AND (new.status IS DISTINCT FROM old.status OR new.type IS DISTINCT FROM old.type OR new.options IS DISTINCT FROM old.options OR new.retry_count IS DISTINCT FROM old.retry_count OR new.created_at IS DISTINCT FROM old.created_at OR new.started_at IS DISTINCT FROM old.started_at OR new.completed_at IS DISTINCT FROM old.completed_at)) EXECUTE FUNCTION keep_task_figures();
CREATE TRIGGER keep_score BEFORE INSERT OR UPDATE ON tasks FOR EACH ROW EXECUTE FUNCTION keep_score();
CREATE TRIGGER publish AFTER UPDATE OF status, blocked_reason ON tasks FOR EACH ROW WHEN ((old.status <> new.status OR old.blocked_reason IS DISTINCT FROM new.blocked_reason) AND ((new.status = ANY (ARRAY['running'::text, 'completed'::text, 'failed'::text, 'cancelled'::text, 'skipped'::text])) OR (new.blocked_reason = ANY (ARRAY['conflict'::text, 'permission'::text, 'interrupted'::text])) OR new.blocked_reason = 'budget'::text AND old.status = 'running'::text)) EXECUTE FUNCTION publish_task();
COMMENT ON COLUMN tasks.reached_cap IS 'holds only while blocked_reason is budget';

CREATE TABLE token_usage (
    id bigint NOT NULL GENERATED ALWAYS AS IDENTITY,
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
    estimated_cost numeric NOT NULL DEFAULT 0,
    timestamp timestamp with time zone NOT NULL DEFAULT now(),
    kind text NOT NULL DEFAULT 'call'::text,
    call_id text,
    scope text,
    cache_write_1h_tokens bigint NOT NULL DEFAULT 0,
    web_searches bigint NOT NULL DEFAULT 0,
    fast boolean NOT NULL DEFAULT false,
    us_only boolean NOT NULL DEFAULT false,
    long_context boolean NOT NULL DEFAULT false,
    cache_savings numeric NOT NULL DEFAULT 0,
    is_final boolean NOT NULL DEFAULT true,
    priced boolean NOT NULL DEFAULT true,
    confirmed boolean NOT NULL DEFAULT true,
    calls bigint NOT NULL DEFAULT 1,
    archive text,
    PRIMARY KEY (id),
    CHECK (abs(estimated_cost) < '1000000000000000000'::numeric),
    CHECK (kind = ANY (ARRAY['call'::text, 'advisor'::text, 'compaction'::text, 'adjustment'::text]))
);
CREATE INDEX token_usage_project_id_timestamp_idx ON token_usage (project_id, "timestamp");
CREATE INDEX token_usage_session_id_idx ON token_usage (session_id) WHERE session_id IS NOT NULL;
CREATE INDEX token_usage_task_id_attempt_idx ON token_usage (task_id, attempt) WHERE task_id IS NOT NULL;
CREATE INDEX token_usage_task_id_idx ON token_usage (task_id) WHERE NOT confirmed;
CREATE INDEX unpriced_usage ON token_usage (project_id, model) WHERE NOT priced;
CREATE UNIQUE INDEX token_usage_project_id_call_id_idx ON token_usage (project_id, call_id) WHERE call_id IS NOT NULL;
CREATE TRIGGER add_up BEFORE INSERT OR UPDATE ON token_usage FOR EACH ROW WHEN (new.total_tokens IS DISTINCT FROM (new.input_tokens + new.output_tokens + new.cache_write_tokens + new.cache_read_tokens)) EXECUTE FUNCTION add_up_tokens();
CREATE TRIGGER spend_deleted AFTER DELETE ON token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_spend('-1');
CREATE TRIGGER spend_inserted AFTER INSERT ON token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_spend('1');
CREATE TRIGGER spend_truncated AFTER TRUNCATE ON token_usage FOR EACH STATEMENT EXECUTE FUNCTION forget_spend();
CREATE TRIGGER spend_updated_from AFTER UPDATE ON token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_spend('-1');
CREATE TRIGGER spend_updated_to AFTER UPDATE ON token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_spend('1');
CREATE TRIGGER tally_deleted AFTER DELETE ON token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend('-1');
CREATE TRIGGER tally_inserted AFTER INSERT ON token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend('1');
CREATE TRIGGER tally_truncated AFTER TRUNCATE ON token_usage FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend();
CREATE TRIGGER tally_updated_from AFTER UPDATE ON token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend('-1');
CREATE TRIGGER tally_updated_to AFTER UPDATE ON token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend('1');
COMMENT ON COLUMN token_usage.is_final IS 'false while the output count is a placeholder';
COMMENT ON COLUMN token_usage.priced IS 'false if the model has no price, and a stand-in rate was used';
COMMENT ON COLUMN token_usage.confirmed IS 'a sum over any row where this is false is a lower bound';
COMMENT ON COLUMN token_usage.calls IS 'how many rows this one stands for';
COMMENT ON COLUMN token_usage.archive IS 'on a summary row, the export that has the rows it stands for';

CREATE TABLE writes_done (
    id uuid NOT NULL,
    at timestamp with time zone NOT NULL DEFAULT now(),
    PRIMARY KEY (id)
);
CREATE INDEX writes_done_at_idx ON writes_done (at);

-- What the metrics need of a task that completed or failed after work of its own.
CREATE VIEW derived_task_figures AS
SELECT t.id AS task_id, t.project_id, t.type, coalesce(t.options->>'queue', '') AS queue,
       coalesce(t.completed_at, t.status_since) AS ended_at,
       greatest(0, extract(epoch FROM coalesce(first_start.waited, t.started_at - t.created_at))) AS queue_seconds,
       greatest(0, extract(epoch FROM t.completed_at - t.created_at)) AS cycle_seconds,
       greatest(0, extract(epoch FROM coalesce(tried.worked, t.completed_at - t.started_at))) AS work_seconds,
       extract(epoch FROM t.completed_at - greatest(t.created_at, (t.options->>'scheduled_for')::timestamptz)) AS sla_seconds,
       t.status = 'completed' AS is_completed,
       t.retry_count > 0 OR tried.failed_before IS TRUE AS was_retried,
       EXISTS (SELECT FROM task_history WHERE task_id = t.id AND blocked_reason <> 'dependency' OFFSET 0) AS was_blocked
FROM tasks t
CROSS JOIN LATERAL (
    -- An attempt that outlived its supervisor did no work after that.
    SELECT sum(greatest('0', least(e.completed_at, t.completed_at, (
               SELECT last_sign_of(r) FROM runs r WHERE id = e.run_id AND e.supervisor <> e.run_id)) - e.started_at)) AS worked,
           bool_or(e.status = 'failed' AND e.attempt < t.attempts) AS failed_before
    FROM task_execution e WHERE task_id = t.id) tried
LEFT JOIN LATERAL (
    SELECT h.timestamp - (SELECT timestamp FROM task_history WHERE task_id = t.id AND id < h.id ORDER BY id DESC LIMIT 1) AS waited
    FROM task_history h WHERE task_id = t.id AND to_status = 'running' ORDER BY id + 0 LIMIT 1) first_start ON true
WHERE t.status IN ('completed', 'failed') AND t.started_at IS NOT NULL AND t.subtasks = '{}';

-- Not a generated column, so that a user's own INSERT may name it or leave it out.
CREATE FUNCTION add_up_tokens() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.total_tokens := NEW.input_tokens + NEW.output_tokens + NEW.cache_write_tokens + NEW.cache_read_tokens;
    RETURN NEW;
END $$;

-- The alert says when the breaker may close. A try that fails moves that time, and sends nothing new.
CREATE FUNCTION alert_on_breaker() RETURNS trigger LANGUAGE plpgsql AS $$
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

CREATE FUNCTION announce_budget() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_notify('sentra', coalesce(NEW.project_id, OLD.project_id) || ' steering');
    RETURN NULL;
END $$;

-- The machines that hold work which the task needs, less those that share this machine's clone.
CREATE FUNCTION awaited_machines(task tasks, machine text) RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF task.dependencies = '{}' THEN
        RETURN '{}';
    END IF;
    RETURN ARRAY(
        SELECT DISTINCT held_on FROM sources_of(task.dependencies)
        WHERE held_on <> awaited_machines.machine AND NOT EXISTS (
            SELECT FROM project_clones theirs JOIN project_clones ours USING (project_id, clone_id, git_dir)
            WHERE project_id = task.project_id AND theirs.machine = held_on
              AND ours.machine = awaited_machines.machine));
END $$;

CREATE FUNCTION budget_month(moment timestamptz) RETURNS date LANGUAGE sql IMMUTABLE
    RETURN date_trunc('month', moment AT TIME ZONE 'UTC')::date;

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

CREATE FUNCTION can_run_on(task tasks, machine text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF task.options->>'machine' <> machine THEN
        RETURN false;
    END IF;
    IF task.resume_on <> machine AND NOT task.options ? 'machine' THEN
        IF EXISTS (SELECT FROM machines WHERE project_id = task.project_id AND name = task.resume_on
                     AND alive_until > now() AND NOT draining AND NOT hold_needs_person) THEN
            RETURN false;
        END IF;
    END IF;
    RETURN awaited_machines(task, machine) = '{}';
END $$;

-- Starting an UPDATE of tasks costs more than all the rest, even if it finds no row.
CREATE FUNCTION catch_up(project text, OUT schedules boolean, OUT parents boolean, OUT reactions boolean, OUT ranks boolean)
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
DECLARE
    due text[] := ARRAY(SELECT id FROM tasks WHERE project_id = project AND status = 'scheduled' AND not_before <= scheduling_time());
BEGIN
    IF due <> '{}' THEN
        UPDATE tasks SET status = 'pending', status_cause = 'its wait is over' WHERE id = ANY (due);
        PERFORM settle_tasks(due);
    END IF;
    IF (SELECT min(score_until) FROM tasks WHERE project_id = project AND status = 'pending') <= scheduling_time() THEN
        UPDATE tasks SET score = NULL WHERE project_id = project AND status = 'pending' AND score_until <= scheduling_time();
    END IF;
    SELECT EXISTS (SELECT FROM schedules s WHERE project_id = project AND next_at <= scheduling_time()),
           EXISTS (SELECT FROM tasks WHERE project_id = project AND status = 'pending' AND subtasks <> '{}')
               OR EXISTS (SELECT FROM tasks WHERE project_id = project AND status = 'pending' AND lower(options->>'machine') = 'all'),
           EXISTS (SELECT FROM tasks WHERE project_id = project AND due_reaction(status, options, reacted) IS NOT NULL),
           EXISTS (SELECT FROM tasks WHERE project_id = project AND chain_seconds IS NULL)
    INTO schedules, parents, reactions, ranks;
END $$;

CREATE FUNCTION count_attempt() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO attempt_counts AS c VALUES (NEW.project_id, NEW.status, 1)
    ON CONFLICT (project_id, status) DO UPDATE SET attempts = c.attempts + 1;
    RETURN NULL;
END $$;

CREATE FUNCTION dependents_of(ids text[]) RETURNS text[]
LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT task_id FROM task_dependencies WHERE depends_on = ANY (ids));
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

-- The field whose reactions are due, if any.
CREATE FUNCTION due_reaction(status text, options jsonb, reacted text[]) RETURNS text LANGUAGE sql IMMUTABLE
    RETURN CASE WHEN status = 'completed' AND options ? 'on_success' AND 'on_success' <> ALL (reacted) THEN 'on_success'
                WHEN status = 'failed' AND options ? 'on_failure' AND 'on_failure' <> ALL (reacted) THEN 'on_failure' END;

CREATE FUNCTION forget_spend() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    UPDATE monthly_spend SET spent = 0, version = version + 1;
    DELETE FROM task_spend;
    RETURN NULL;
END $$;

-- Whether a run that may start only these agents may take the task. Null stands for all agents.
CREATE FUNCTION is_for_agents(options jsonb, subtasks text[], agents text[]) RETURNS boolean LANGUAGE sql IMMUTABLE
    RETURN agents IS NULL OR NOT needs_agent(options, subtasks) OR coalesce(options->>'agent', 'claude') = ANY (agents);

-- Triggers keep the history, so that a change made by SQL is in it too.
CREATE FUNCTION keep_added_tasks() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO task_history (task_id, to_status, blocked_reason, cause, actor)
    SELECT id, status, blocked_reason, status_cause, created_by FROM added;
    RETURN NULL;
END $$;

CREATE FUNCTION keep_changed_task() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    actor text := nullif(current_setting('sentra.actor', true), '');
BEGIN
    IF actor IS NULL THEN
        NEW.status_cause := 'changed by SQL';
    END IF;
    IF NEW.status <> 'blocked' THEN
        NEW.blocked_reason := NULL;
    END IF;
    IF NEW.status <> 'scheduled' THEN
        NEW.not_before := NULL;
    END IF;
    INSERT INTO task_history (task_id, from_status, to_status, blocked_reason, cause, actor)
    VALUES (NEW.id, OLD.status, NEW.status, NEW.blocked_reason, NEW.status_cause,
            coalesce(actor, session_user));
    RETURN NEW;
END $$;

-- Its argument is 1 for rows that come, and -1 for rows that go.
CREATE FUNCTION keep_daily_figures() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    sign integer := TG_ARGV[0];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        DELETE FROM daily_figures;
        RETURN NULL;
    END IF;
    INSERT INTO daily_figures AS d
    SELECT project_id, (ended_at AT TIME ZONE 'UTC')::date, type, queue, is_completed,
           sign * count(*), sign * sum(was_retried::integer), sign * sum(was_blocked::integer),
           sign * sum(queue_seconds), sign * sum(cycle_seconds), sign * sum(work_seconds)
    FROM changed GROUP BY 1, 2, 3, 4, 5 ORDER BY 1, 2, 3, 4, 5
    ON CONFLICT (project_id, day, type, queue, is_completed) DO UPDATE
    SET (tasks, retried, blocked, queue_seconds, cycle_seconds, work_seconds)
      = (d.tasks + EXCLUDED.tasks, d.retried + EXCLUDED.retried, d.blocked + EXCLUDED.blocked,
         d.queue_seconds + EXCLUDED.queue_seconds, d.cycle_seconds + EXCLUDED.cycle_seconds,
         d.work_seconds + EXCLUDED.work_seconds);
    RETURN NULL;
END $$;

CREATE FUNCTION keep_daily_spend() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    sign integer := TG_ARGV[0];
BEGIN
    IF TG_OP = 'TRUNCATE' THEN
        DELETE FROM daily_spend;
        RETURN NULL;
    ELSIF NOT EXISTS (SELECT FROM changed) THEN
        RETURN NULL;
    END IF;
    INSERT INTO daily_spend AS d
    SELECT project_id, (timestamp AT TIME ZONE 'UTC')::date, left(coalesce(model, ''), 300), left(coalesce(phase, ''), 100),
           sign * sum(estimated_cost), sign * sum(input_tokens), sign * sum(output_tokens),
           sign * sum(cache_write_tokens), sign * sum(cache_read_tokens)
    FROM changed GROUP BY 1, 2, 3, 4 ORDER BY 1, 2, 3, 4
    ON CONFLICT (project_id, day, model, phase) DO UPDATE
    SET spent = d.spent + EXCLUDED.spent,
        input_tokens = d.input_tokens + EXCLUDED.input_tokens,
        output_tokens = d.output_tokens + EXCLUDED.output_tokens,
        cache_write_tokens = d.cache_write_tokens + EXCLUDED.cache_write_tokens,
        cache_read_tokens = d.cache_read_tokens + EXCLUDED.cache_read_tokens;
    RETURN NULL;
END $$;

CREATE FUNCTION keep_first_supervisor() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.run_id := NEW.supervisor;
    RETURN NEW;
END $$;

CREATE FUNCTION keep_score() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    moment timestamptz := scheduling_time();
    deadline timestamptz;
    hours integer;
BEGIN
    IF TG_OP = 'INSERT' OR NEW.status <> OLD.status THEN
        NEW.status_since := moment;
        -- An interruption does not send a task to the back.
        IF NEW.status = 'pending' AND OLD.status IS DISTINCT FROM 'running' THEN
            NEW.ready_at := moment;
        END IF;
    END IF;
    IF TG_OP = 'UPDATE' AND (
        (NEW.priority, NEW.type, NEW.dependencies, NEW.subtasks, NEW.options)
            <> (OLD.priority, OLD.type, OLD.dependencies, OLD.subtasks, OLD.options)
        OR (NEW.status IN ('failed', 'skipped', 'cancelled')) <> (OLD.status IN ('failed', 'skipped', 'cancelled'))
    ) THEN
        NEW.chain_seconds := NULL;
    END IF;
    IF NEW.status = 'pending' THEN
        deadline := NEW.options->>'deadline';
        hours := greatest(0, floor(extract(epoch FROM moment - NEW.ready_at) / 3600));
        NEW.score := CASE greatest(NEW.priority, NEW.inherited_priority)
                         WHEN 'critical' THEN 100 WHEN 'high' THEN 75 WHEN 'medium' THEN 50 ELSE 25 END
                   + CASE WHEN deadline < moment + '1 hour' THEN 50 WHEN deadline < moment + '4 hours' THEN 25 ELSE 0 END
                   + 10 * hours;
        NEW.score_until := least(
            NEW.ready_at + (hours + 1) * interval '1 hour',
            CASE WHEN deadline >= moment + '4 hours' THEN deadline - interval '4 hours'
                 WHEN deadline >= moment + '1 hour' THEN deadline - interval '1 hour' END);
    END IF;
    RETURN NEW;
END $$;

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

CREATE FUNCTION keep_task_figures() RETURNS trigger LANGUAGE plpgsql SET enable_seqscan = off SET jit = off AS $$
BEGIN
    IF TG_OP = 'INSERT' THEN
        IF EXISTS (SELECT FROM added WHERE started_at IS NOT NULL) THEN
            INSERT INTO task_figures
            SELECT f.* FROM added, LATERAL (SELECT * FROM derived_task_figures WHERE task_id = added.id LIMIT 1) f;
        END IF;
    ELSE
        DELETE FROM task_figures WHERE task_id = NEW.id;
        INSERT INTO task_figures SELECT * FROM derived_task_figures WHERE task_id = NEW.id;
    END IF;
    RETURN NULL;
END $$;

-- When a run ended, or else the last thing that it is known to have done.
CREATE FUNCTION last_sign_of(run runs) RETURNS timestamptz LANGUAGE sql STABLE
    RETURN coalesce(run.ended_at, greatest(run.heartbeat_at, (
        SELECT max(greatest(started_at, CASE WHEN supervisor = run_id THEN completed_at END))
        FROM task_execution WHERE run_id = run.id)));

-- These tasks are no longer blocked by a failure. Nor are those behind them, unless by another.
CREATE FUNCTION lift_failure(ids text[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off
    SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    behind text[] := waiting_behind(ids, true);
    others text[];
BEGIN
    others := ARRAY(
        SELECT depends_on FROM (
            SELECT depends_on FROM task_dependencies WHERE task_id = ANY (behind) EXCEPT SELECT unnest(behind)) needed
        WHERE (SELECT status IN ('failed', 'cancelled') OR blocked_reason = 'dependency_failed' FROM tasks WHERE id = depends_on));
    UPDATE tasks t
    SET blocked_reason = 'dependency', status_cause = 'waits for ' || (
        SELECT min(key) FILTER (WHERE status NOT IN ('completed', 'skipped')) FROM tasks WHERE id = ANY (t.dependencies || t.subtasks))
    WHERE id = ANY (ARRAY(SELECT unnest(behind) EXCEPT SELECT unnest(waiting_behind(others, true))));
END $$;

-- A task that works in the checkout itself holds that too.
CREATE FUNCTION locks_of(options jsonb, machine text) RETURNS text[] LANGUAGE sql IMMUTABLE
    RETURN CASE WHEN options ? 'locks' THEN ARRAY(SELECT jsonb_array_elements_text(options->'locks')) ELSE '{}' END
        || CASE WHEN options->'worktree' = 'false' THEN ARRAY['checkout on ' || machine] END;

-- The words of a log line, and marks for its project, task and level. Postgres's own parser would keep
-- `src/auth.rs` in one piece, so the text is split here, at the same characters as in `store/search.rs`.
--
-- Each lexeme starts with the line's block of 4,096 ids. A search goes back block by block and stops
-- when it has enough, so a common word or a short prefix never has all its lines collected.
-- It ends with the first letters of the next word, so that a phrase of common words is quick too.
-- The cuts keep any line within the limits of a tsvector and of an index entry.
CREATE FUNCTION log_lexemes(id bigint, project text, task text, level text, message text) RETURNS tsvector
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE COST 1000 AS $$
DECLARE
    block text := to_hex(id >> 12) || ':';
    words text[] := array_remove(regexp_split_to_array(
        lower(left(message, 65536) COLLATE "C"),
        '[\u0001-\u002f\u003a-\u0040\u005b-\u0060\u007b-\u00bf\u2000-\u2bff\u3000-\u303f\ufe00-\ufe0f\ufffd]+'), '');
BEGIN
    RETURN array_to_tsvector(
        ARRAY(SELECT concat(block, left(word, 40), ' ', left(following, 3)) FROM unnest(words, words[2:]) pairs (word, following))
        || ARRAY[block || '=' || hashtext(project), block || '=' || hashtext(coalesce(task, '')), block || '=' || hashtext(level)]);
END $$;

-- The metadata that a log line of 0.1.0 would have today. The log is too large to rewrite, and such
-- lines may still wait in a spool.
CREATE FUNCTION metadata_of_released_line(attempt integer, level text, message text) RETURNS jsonb
LANGUAGE sql IMMUTABLE
    RETURN CASE WHEN level = 'info' AND message ~ '^(setup|agent|run|verify|merge-verify): '
                THEN '{"started": "' || split_part(message, ': ', 1) || '"}'
                WHEN starts_with(message, 'attempt ' || attempt::text || ' ended: ') THEN '{"attemptEnded": true}'
                ELSE '{}' END::jsonb;

-- A prompt that is skipped needs no agent.
CREATE FUNCTION needs_agent(options jsonb, subtasks text[]) RETURNS boolean LANGUAGE sql IMMUTABLE
    RETURN subtasks = '{}' AND NOT options ? 'run'
       AND (NOT options ? 'steps' OR options @? '$.steps[*] ? (exists (@.prompt) && !(@.name == $.skip_phases[*]))');

-- Claude Code is the reviewer of every agent.
CREATE FUNCTION needs_claude(options jsonb, subtasks text[], is_reviewed boolean) RETURNS boolean LANGUAGE sql IMMUTABLE
    RETURN needs_agent(options, subtasks) AND (is_reviewed OR coalesce(options->>'agent', 'claude') = 'claude');

-- A time from a machine whose clock is wrong, on the database's clock.
CREATE FUNCTION on_our_clock(moment timestamptz, their_now timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE
    RETURN CASE WHEN now() - their_now NOT BETWEEN '-1 minute' AND '1 minute'
                THEN moment + (now() - their_now) ELSE moment END;

-- The task's agent, if it has one that is not Claude Code.
CREATE FUNCTION other_agent(options jsonb, subtasks text[]) RETURNS text LANGUAGE sql IMMUTABLE
    RETURN CASE WHEN options->>'agent' <> 'claude' AND needs_agent(options, subtasks) THEN options->>'agent' END;

-- The share of the tasks at the bottom of a parent's tree that are completed or skipped.
CREATE FUNCTION progress_of(subtasks text[]) RETURNS integer LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN (
        WITH RECURSIVE tree (id) AS (
            SELECT unnest(progress_of.subtasks)
            UNION
            SELECT unnest((SELECT t.subtasks FROM tasks t WHERE t.id = tree.id)) FROM tree)
        SELECT 100 * count(*) FILTER (WHERE status IN ('completed', 'skipped')) / nullif(count(*), 0)
        FROM tasks t WHERE t.id = ANY (ARRAY(SELECT id FROM tree)) AND t.subtasks = '{}');
END $$;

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

CREATE FUNCTION publish_alert() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM publish(NEW.project_id, NEW.task_id, TG_ARGV[0], jsonb_build_object('alert', jsonb_build_object(
        'id', NEW.id, 'kind', NEW.kind, 'key', split_part(NEW.task_id, '/', 2), 'message', NEW.message,
        'raised_at', NEW.raised_at, 'cleared_at', NEW.cleared_at)), false);
    RETURN NULL;
END $$;

CREATE FUNCTION publish_resolution() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM publish(NEW.project_id, NEW.task_id, 'escalation.cleared', jsonb_build_object(
        'escalation', to_jsonb(NEW) - '{project_id,task_id,cleared_at}'::text[]
                      || jsonb_build_object('key', split_part(NEW.task_id, '/', 2))), true);
    RETURN NULL;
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

CREATE FUNCTION recent_failures(project text, span interval) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
    RETURN (SELECT count(*) FROM task_execution
            WHERE project_id = project AND status = 'failed' AND completed_at > scheduling_time() - span);
END $$;

-- Sentra reads round most damage to a task's row. These few values are computed with by queries over
-- all tasks, where one bad value would stop the rest, so they are refused as they are written.
CREATE FUNCTION require_computable_task() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    unsafe_name text := '^$|^[.-]|[^A-Za-z0-9._-]|\.\.|\.$|\.lock$|.{101}';
    field text;
    is_sound boolean;
BEGIN
    BEGIN
        FOREACH field IN ARRAY '{key,type,dependencies,subtasks,options,options.budget_usd,options.estimated_duration,
                                 options.scheduled_for,options.deadline,options.locks,options.on_success,options.on_failure}'::text[] LOOP
            is_sound := CASE field
                WHEN 'key' THEN NEW.key !~ unsafe_name
                WHEN 'type' THEN NEW.type !~ unsafe_name
                WHEN 'dependencies' THEN array_position(NEW.dependencies, NULL) IS NULL
                WHEN 'subtasks' THEN array_position(NEW.subtasks, NULL) IS NULL
                WHEN 'options' THEN jsonb_typeof(NEW.options) = 'object'
                WHEN 'options.locks' THEN jsonb_typeof(NEW.options->'locks') = 'array'
                                          AND NOT NEW.options @? 'strict $.locks[*] ? (@.type() != "string")'
                WHEN 'options.on_success' THEN NOT NEW.options @? '$.on_success[*] ? (@.escalate.type() != "array")'
                WHEN 'options.on_failure' THEN NOT NEW.options @? '$.on_failure[*] ? (@.escalate.type() != "array")'
            END;
            IF field IN ('options.budget_usd', 'options.estimated_duration') THEN
                is_sound := (NEW.options->>split_part(field, '.', 2))::numeric BETWEEN 0 AND 1e12;
            ELSIF field IN ('options.scheduled_for', 'options.deadline') THEN
                is_sound := isfinite((NEW.options->>split_part(field, '.', 2))::timestamptz);
            END IF;
            EXIT WHEN NOT is_sound;
        END LOOP;
    EXCEPTION WHEN data_exception OR feature_not_supported THEN
        is_sound := false;
    END;
    IF NOT is_sound THEN
        RAISE check_violation USING MESSAGE = format('%s of the task %s is not valid', field, NEW.id);
    END IF;
    RETURN NEW;
END $$;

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

-- Whoever can write a task can run a command, and some hosts grant every new table to anonymous callers.
-- This runs after every upgrade, with the names of all that the migrations make. The schema may hold
-- other things too, and those are left alone.
CREATE FUNCTION revoke_public_writes(tables text[], functions text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    home oid := (SELECT relnamespace FROM pg_class WHERE oid = 'tasks'::regclass);
    keeper oid := (SELECT relowner FROM pg_class WHERE oid = 'tasks'::regclass);
    anonymous oid[] := ARRAY(SELECT oid FROM pg_roles
                             WHERE rolname IN ('anon', 'authenticated') AND oid <> keeper AND rolname <> current_user);
    everybody text := array_to_string('PUBLIC'::text || anonymous::regrole[]::text[], ', ');
    writes text := 'INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER'
        || CASE WHEN current_setting('server_version_num')::integer >= 170000 THEN ', MAINTAIN' ELSE '' END;
    own oid[] := ARRAY(SELECT oid FROM pg_class
                       WHERE relnamespace = home AND relname = ANY (tables) AND pg_has_role(relowner, 'USAGE'));
    trusted text;
    name text;
    is_open boolean;
BEGIN
    FOR name IN SELECT unnest(own)::regclass LOOP
        EXECUTE format('REVOKE %s ON %s FROM %s CASCADE', writes, name, everybody);
    END LOOP;
    FOR name IN SELECT objid::regclass FROM pg_depend JOIN pg_sequence ON seqrelid = objid
                WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = ANY (own) LOOP
        EXECUTE format('REVOKE USAGE, UPDATE ON SEQUENCE %s FROM %s CASCADE', name, everybody);
    END LOOP;
    -- Other roles with a grant on the tables have been calling the functions as part of PUBLIC.
    SELECT string_agg(DISTINCT grantee::regrole::text, ', ') INTO trusted
    FROM pg_class, aclexplode(relacl) WHERE oid = ANY (own) AND grantee <> 0 AND grantee <> ALL (anonymous);
    FOR name, is_open IN SELECT oid::regprocedure, has_function_privilege('public', oid, 'EXECUTE') FROM pg_proc
                         WHERE pronamespace = home AND proname = ANY (functions) AND pg_has_role(proowner, 'USAGE') LOOP
        IF is_open AND trusted IS NOT NULL THEN
            EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', name, trusted);
        END IF;
        EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM %s CASCADE', name, everybody);
    END LOOP;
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

-- The clock of scores, start times, schedules and escalations. Tests replace it.
CREATE FUNCTION scheduling_time() RETURNS timestamptz LANGUAGE sql STABLE RETURN statement_timestamp();

-- The newest lines up to the id `newest` that match a tsquery, with # in place of the block, and all the patterns.
-- `|| ''` and `+ 0` keep the planner off the other indexes.
CREATE FUNCTION search_logs(project text, query text, patterns text[], task text, wanted_level text, newest bigint, most integer)
RETURNS SETOF execution_logs
LANGUAGE plpgsql STABLE SET jit = off SET plan_cache_mode = force_generic_plan SET enable_seqscan = off
SET max_parallel_workers_per_gather = 0 AS $$
DECLARE
    found_here integer;
    in_block tsquery;
BEGIN
    query := concat(query, ' & ''#=' || hashtext(project) || '''', ' & ''#=' || hashtext(task) || '''',
                    ' & ''#=' || hashtext(wanted_level) || '''');
    WHILE most > 0 LOOP
        newest := (SELECT max(id) FROM execution_logs WHERE id <= newest);
        EXIT WHEN (newest > 0) IS NOT TRUE;
        in_block := replace(query, '#', to_hex(newest >> 12) || ':');
        RETURN QUERY
        SELECT * FROM (
            SELECT * FROM execution_logs
            WHERE log_lexemes(id, project_id, task_id, level, message) @@ in_block AND id + 0 <= newest
              AND project_id || '' = project AND (task IS NULL OR task_id || '' = task)
              AND (wanted_level IS NULL OR level = wanted_level)
            ORDER BY id + 0 DESC OFFSET 0) candidates
        WHERE message ~ ALL (patterns) LIMIT most;
        GET DIAGNOSTICS found_here = ROW_COUNT;
        most := most - found_here;
        newest := (newest >> 12 << 12) - 1;
    END LOOP;
END $$;

CREATE FUNCTION set_ranks(ids text[], priorities text[], chains float8[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    UPDATE tasks t SET inherited_priority = ranked.priority::task_priority, chain_seconds = chain
    FROM unnest(ids, priorities, chains) ranked (id, priority, chain)
    WHERE t.id = ranked.id
      AND (inherited_priority, chain_seconds) IS DISTINCT FROM (ranked.priority::task_priority, chain);
END $$;

-- A failure, or the end of one, now passes down the graph at once. Level by level, a parent was
-- judged again, on all its subtasks, for each link of a chain among them.
CREATE FUNCTION settle_tasks(ids text[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    lifted text[];
    fallen text[];
BEGIN
    IF (cardinality(ids) > 0) IS NOT TRUE THEN
        RETURN;
    END IF;
    WITH judged AS MATERIALIZED (
        SELECT t.id, t.blocked_reason AS old_reason, needs.failed, needs.awaited,
               CASE WHEN needs.failed IS NOT NULL THEN 'dependency_failed'
                    WHEN needs.awaited IS NOT NULL THEN 'dependency' END AS reason
        FROM unnest(ids) AS chosen (id)
        CROSS JOIN LATERAL (SELECT * FROM tasks WHERE id = chosen.id LIMIT 1) t
        CROSS JOIN LATERAL (
            SELECT min(key) FILTER (WHERE status IN ('failed', 'cancelled')
                                       OR blocked_reason = 'dependency_failed') AS failed,
                   min(key) FILTER (WHERE status NOT IN ('completed', 'skipped')) AS awaited
            FROM tasks WHERE id = ANY (t.dependencies || t.subtasks)) needs
        WHERE t.status = 'pending' OR t.blocked_reason IN ('dependency', 'dependency_failed')
    ), changed AS (
        UPDATE tasks t
        SET status = CASE WHEN reason IS NULL THEN 'pending' ELSE 'blocked' END,
            blocked_reason = reason,
            status_cause = coalesce(failed || ' did not complete', 'waits for ' || awaited,
                                    'its dependencies are done')
        FROM judged
        WHERE t.id = judged.id AND reason IS DISTINCT FROM old_reason
        RETURNING t.id, reason, old_reason
    )
    SELECT array_agg(id) FILTER (WHERE old_reason = 'dependency_failed'), array_agg(id) FILTER (WHERE reason = 'dependency_failed')
    INTO lifted, fallen FROM changed;
    IF lifted IS NOT NULL THEN
        PERFORM lift_failure(lifted);
    END IF;
    IF fallen IS NOT NULL THEN
        PERFORM spread_failure(fallen);
    END IF;
END $$;

-- A task that worked in the checkout has merged nothing, so it passes on the work below it too.
CREATE FUNCTION sources_of(ids text[]) RETURNS SETOF tasks
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE needed (id) AS (
        SELECT unnest(ids)
        UNION
        SELECT unnest((SELECT t.dependencies || t.subtasks FROM tasks t
                       WHERE t.id = needed.id AND (t.outcome IS NULL OR t.outcome->'in_checkout' = 'true')))
        FROM needed)
    SELECT * FROM tasks t WHERE t.id = ANY (ARRAY(SELECT id FROM needed)) AND t.outcome IS NOT NULL;
END $$;

-- These tasks are newly blocked by a failure, and so are all that wait behind them.
CREATE FUNCTION spread_failure(ids text[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET enable_hashjoin = off SET enable_mergejoin = off SET jit = off
    SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    -- One may have been judged by a failure that was lifted in the same breath.
    ids := ARRAY(SELECT chosen FROM unnest(ids) chosen
                 WHERE (SELECT blocked_reason FROM tasks WHERE id = chosen) = 'dependency_failed');
    ids := ids || waiting_behind(ids, false);
    UPDATE tasks t
    SET status = 'blocked', blocked_reason = 'dependency_failed', status_cause = split_part(via, '/', 2) || ' did not complete'
    FROM (SELECT task_id, min(depends_on) AS via FROM task_dependencies WHERE depends_on = ANY (ids) GROUP BY task_id
          HAVING (SELECT status = 'pending' OR blocked_reason = 'dependency' FROM tasks WHERE id = task_id)) behind
    WHERE t.id = behind.task_id;
END $$;

-- All of a project's tasks, or those that ended before some time. Of those, one whose history has
-- been cut to its last change is in an earlier archive.
CREATE FUNCTION tasks_to_export(project text, before timestamptz) RETURNS SETOF tasks LANGUAGE sql STABLE AS $$
    SELECT * FROM tasks t
    WHERE project_id = project AND (before IS NULL OR completed_at < before AND NOT (
        SELECT count(*) = 1 AND count(from_status) = 1 FROM task_history WHERE task_id = t.id))
$$;

-- The tasks whose rank is out of date, and the open ones that they wait for. The priority and
-- behind_seconds take in every other dependent. One that has ended passes nothing on.
CREATE FUNCTION unranked(project text)
RETURNS TABLE (id text, type text, priority text, needs text[], needs_agent boolean, own_seconds float8, behind_seconds float8)
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
#variable_conflict use_column
BEGIN
    RETURN QUERY
    WITH RECURSIVE stale (id, needs) AS (
        SELECT id, dependencies || subtasks FROM tasks WHERE project_id = project AND chain_seconds IS NULL
        UNION
        SELECT t.id, t.dependencies || t.subtasks FROM stale, unnest(needs) needed
        CROSS JOIN LATERAL (SELECT * FROM tasks WHERE id = needed LIMIT 1) t
        WHERE t.status NOT IN ('completed', 'failed', 'skipped', 'cancelled')
    ), known AS (SELECT jsonb_object_agg(id, true) AS ids FROM stale)
    SELECT t.id, t.type, greatest(t.priority, behind.priority)::text,
           CASE WHEN t.status IN ('completed', 'failed', 'skipped', 'cancelled') THEN '{}' ELSE stale.needs END,
           needs_agent(t.options, t.subtasks),
           CASE WHEN t.subtasks <> '{}' THEN 0 ELSE (t.options->>'estimated_duration')::float8 END,
           coalesce(behind.seconds, 0)
    FROM stale
    CROSS JOIN LATERAL (SELECT * FROM tasks WHERE id = stale.id LIMIT 1) t
    CROSS JOIN LATERAL (
        SELECT max(d.inherited_priority) AS priority, max(d.chain_seconds) AS seconds
        FROM task_dependencies link CROSS JOIN LATERAL (SELECT * FROM tasks WHERE id = link.task_id LIMIT 1) d
        WHERE link.depends_on = t.id AND d.chain_seconds IS NOT NULL AND NOT (SELECT ids FROM known) ? d.id
          AND d.status NOT IN ('completed', 'failed', 'skipped', 'cancelled')) behind;
END $$;

-- The tasks that only wait for others and can be reached from these, all the way through tasks that
-- are blocked by a failure, or all the way through tasks that are not.
CREATE FUNCTION waiting_behind(ids text[], by_failure boolean) RETURNS text[]
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN ARRAY(
        WITH RECURSIVE reached (id, is_start) AS (
            SELECT unnest(ids), true
            UNION
            SELECT task_id, false FROM reached, LATERAL (
                SELECT task_id FROM task_dependencies link
                WHERE depends_on = reached.id AND (
                    SELECT CASE WHEN by_failure THEN blocked_reason = 'dependency_failed'
                                ELSE status = 'pending' OR blocked_reason = 'dependency' END
                    FROM tasks WHERE id = link.task_id) OFFSET 0) behind)
        SELECT id FROM reached WHERE NOT is_start);
END $$;
