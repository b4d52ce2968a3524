CREATE TYPE task_priority AS ENUM ('low', 'medium', 'high', 'critical');

-- Every transaction that changes a task's state locks its project's row first.
CREATE TABLE projects (
    id text PRIMARY KEY,
    -- Commits by which another clone proves that it shares this project's history.
    anchors text[] NOT NULL,
    paused boolean NOT NULL DEFAULT false,
    created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE project_clones (
    project_id text NOT NULL REFERENCES projects ON DELETE CASCADE,
    clone_id uuid NOT NULL,
    machine text NOT NULL,
    git_dir text NOT NULL,
    PRIMARY KEY (project_id, clone_id, machine, git_dir)
);

CREATE TABLE tasks (
    id text PRIMARY KEY,
    key text NOT NULL,
    project_id text NOT NULL REFERENCES projects,
    title text NOT NULL,
    description text NOT NULL DEFAULT '',
    type text NOT NULL DEFAULT 'feature',
    priority task_priority NOT NULL DEFAULT 'medium',
    status text NOT NULL CHECK (status IN (
        'pending', 'scheduled', 'blocked', 'on_hold', 'running',
        'completed', 'failed', 'skipped', 'cancelled')),
    blocked_reason text CHECK (blocked_reason IN (
        'dependency', 'dependency_failed', 'budget', 'conflict', 'permission')),
    status_cause text NOT NULL DEFAULT 'added',
    dependencies text[] NOT NULL DEFAULT '{}',
    -- A parent waits for these too, and then completes with no attempt of its own.
    subtasks text[] NOT NULL DEFAULT '{}',
    tags text[] NOT NULL DEFAULT '{}',
    options jsonb NOT NULL DEFAULT '{}',
    -- What was checked out when the task was added.
    base text NOT NULL DEFAULT 'HEAD',
    branch text,
    start_commit text,
    outcome jsonb,
    pr_url text,
    error text,
    retry_count integer NOT NULL DEFAULT 0,
    attempts integer NOT NULL DEFAULT 0,
    not_before timestamptz,
    -- The order of adding, since one import shares one created_at.
    position bigint GENERATED ALWAYS AS IDENTITY,
    created_by text NOT NULL DEFAULT session_user,
    created_at timestamptz NOT NULL DEFAULT now(),
    started_at timestamptz,
    completed_at timestamptz,
    CHECK (id = project_id || '/' || key)
);
CREATE INDEX tasks_by_status ON tasks (project_id, status, priority DESC, position);

-- tasks.dependencies and tasks.subtasks once more, to find a task's dependents without a scan.
CREATE TABLE task_dependencies (
    depends_on text NOT NULL,
    task_id text NOT NULL REFERENCES tasks ON DELETE CASCADE,
    PRIMARY KEY (depends_on, task_id)
);
CREATE INDEX ON task_dependencies (task_id);

CREATE TABLE task_history (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    task_id text NOT NULL,
    from_status text,
    to_status text NOT NULL,
    blocked_reason text,
    cause text NOT NULL,
    actor text NOT NULL,
    timestamp timestamptz NOT NULL DEFAULT clock_timestamp()
);
CREATE INDEX ON task_history (task_id, id);

-- Triggers keep the history, so that a change made by SQL is in it too.
CREATE FUNCTION keep_added_tasks() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO task_history (task_id, to_status, blocked_reason, cause, actor)
    SELECT id, status, blocked_reason, status_cause, created_by FROM added;
    RETURN NULL;
END $$;
CREATE TRIGGER keep_added AFTER INSERT ON tasks REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION keep_added_tasks();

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
CREATE TRIGGER keep_changed BEFORE UPDATE ON tasks FOR EACH ROW
    WHEN (OLD.status <> NEW.status OR OLD.blocked_reason IS DISTINCT FROM NEW.blocked_reason)
    EXECUTE FUNCTION keep_changed_task();

CREATE FUNCTION dependents_of(ids text[]) RETURNS text[]
LANGUAGE plpgsql STABLE SET enable_seqscan = off AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT task_id FROM task_dependencies WHERE depends_on = ANY (ids));
END $$;

-- Gives each of these tasks, if it only waits for others, the state that its dependencies imply,
-- and passes a failure, or the end of one, down the graph. A fresh import has no statistics yet,
-- so the planner is told to use the indexes.
CREATE FUNCTION settle_tasks(ids text[]) RETURNS void
LANGUAGE plpgsql SET enable_seqscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    WHILE cardinality(ids) > 0 LOOP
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
            RETURNING t.id, 'dependency_failed' IN (reason, old_reason) AS passes_on
        )
        SELECT array_agg(id) INTO ids FROM changed WHERE passes_on;
        ids := dependents_of(ids);
    END LOOP;
END $$;

-- One row per attempt. While it is running, it is the lease that fences every write.
CREATE TABLE task_execution (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    task_id text NOT NULL REFERENCES tasks ON DELETE CASCADE,
    project_id text NOT NULL,
    attempt integer NOT NULL,
    session_id text,
    machine text NOT NULL,
    supervisor uuid NOT NULL,
    worktree_path text NOT NULL,
    status text NOT NULL DEFAULT 'running' CHECK (status IN (
        'running', 'completed', 'failed', 'cancelled', 'blocked', 'interrupted')),
    phase text NOT NULL DEFAULT 'SETUP',
    metadata jsonb NOT NULL DEFAULT '{"filesChanged": 0}',
    error text,
    lease_expires_at timestamptz NOT NULL,
    started_at timestamptz NOT NULL DEFAULT clock_timestamp(),
    completed_at timestamptz,
    UNIQUE (task_id, attempt)
);
CREATE UNIQUE INDEX one_running_attempt ON task_execution (project_id, task_id)
    WHERE status = 'running';

CREATE TABLE port_leases (
    machine text NOT NULL,
    port integer NOT NULL,
    execution_id bigint NOT NULL REFERENCES task_execution ON DELETE CASCADE,
    PRIMARY KEY (machine, port)
);

-- What `sentra tell` has for a task's agent.
CREATE TABLE task_messages (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    task_id text NOT NULL REFERENCES tasks ON DELETE CASCADE,
    text text NOT NULL,
    created_by text NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON task_messages (task_id, id);

CREATE TABLE hook_events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    session_id text,
    hook_name text NOT NULL,
    phase text,
    event_data jsonb NOT NULL,
    timestamp timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON hook_events (task_id, id);

CREATE TABLE execution_logs (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    session_id text,
    level text NOT NULL CHECK (level IN ('debug', 'info', 'warn', 'error')),
    message text NOT NULL,
    metadata jsonb NOT NULL DEFAULT '{}',
    duration bigint,
    memory_usage bigint,
    timestamp timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON execution_logs (task_id, id);
COMMENT ON COLUMN execution_logs.duration IS 'milliseconds';
COMMENT ON COLUMN execution_logs.memory_usage IS 'megabytes';

CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    project_id text,
    task_id text,
    action text NOT NULL,
    actor text NOT NULL DEFAULT session_user,
    metadata jsonb NOT NULL DEFAULT '{}',
    timestamp timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON audit_log (action, timestamp);
