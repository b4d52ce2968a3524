ALTER TABLE projects
    ADD COLUMN failures_in_a_row integer NOT NULL DEFAULT 0,
    -- Set while the circuit breaker is open: when its cooldown ends.
    ADD COLUMN breaker_until timestamptz,
    ADD COLUMN breaker_probe bigint;

CREATE TABLE machines (
    project_id text NOT NULL REFERENCES projects ON DELETE CASCADE,
    name text NOT NULL,
    heartbeat_at timestamptz NOT NULL,
    alive_until timestamptz NOT NULL,
    draining boolean NOT NULL DEFAULT false,
    load_average real,
    -- Why it starts nothing: too little disk or memory.
    shortage text,
    -- How many agents it runs at most, while the API refuses more.
    agent_limit integer,
    -- Its agents wait. Logins and usage limits belong to a machine, not to a project.
    hold_until timestamptz,
    hold_cause text,
    hold_needs_person boolean NOT NULL DEFAULT false,
    PRIMARY KEY (project_id, name)
);

ALTER TABLE tasks
    -- The one machine that has a completed task's work, where no remote does.
    ADD COLUMN held_on text,
    -- The machine with an interrupted task's worktree and conversation.
    ADD COLUMN resume_on text;
CREATE INDEX tasks_for_all_machines ON tasks (project_id)
    WHERE status = 'pending' AND lower(options->>'machine') = 'all';

-- A write whose answer was lost is sent again with the same id, and then changes nothing.
CREATE TABLE writes_done (
    id uuid PRIMARY KEY,
    at timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON writes_done (at);

-- A time from a machine whose clock is wrong, on the database's clock.
CREATE FUNCTION on_our_clock(moment timestamptz, their_now timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE
    RETURN CASE WHEN now() - their_now NOT BETWEEN '-1 minute' AND '1 minute'
                THEN moment + (now() - their_now) ELSE moment END;

-- The completed tasks whose work a task with these dependencies starts from. One that was skipped,
-- or is a parent, has no work of its own and passes on that of the tasks below it.
CREATE FUNCTION sources_of(ids text[]) RETURNS SETOF tasks
LANGUAGE plpgsql STABLE SET enable_seqscan = off SET jit = off AS $$
BEGIN
    RETURN QUERY
    WITH RECURSIVE needed (id) AS (
        SELECT unnest(ids)
        UNION
        SELECT unnest((SELECT t.dependencies || t.subtasks FROM tasks t WHERE t.id = needed.id AND t.outcome IS NULL))
        FROM needed)
    SELECT * FROM tasks t WHERE t.id = ANY (ARRAY(SELECT id FROM needed)) AND t.outcome IS NOT NULL;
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
