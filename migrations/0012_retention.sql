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

-- The same, kept as each task ends.
CREATE TABLE task_figures AS SELECT * FROM derived_task_figures WITH NO DATA;
ALTER TABLE task_figures ADD PRIMARY KEY (task_id), ADD FOREIGN KEY (task_id) REFERENCES tasks ON DELETE CASCADE;
CREATE INDEX ON task_figures (project_id, ended_at);
-- An SLA is in the config and may change, so the tasks that missed it are counted when asked for.
CREATE INDEX ON task_figures (project_id, queue, sla_seconds, ended_at) WHERE is_completed AND queue <> '';

-- Their running sums for each UTC day, so that the metrics read single tasks only for a partial day.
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
CREATE TRIGGER figures_inserted AFTER INSERT ON task_figures REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_figures(1);
CREATE TRIGGER figures_deleted AFTER DELETE ON task_figures REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_figures('-1');
CREATE TRIGGER figures_truncated AFTER TRUNCATE ON task_figures EXECUTE FUNCTION keep_daily_figures(0);
INSERT INTO task_figures SELECT * FROM derived_task_figures;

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
CREATE TRIGGER keep_figures_added AFTER INSERT ON tasks REFERENCING NEW TABLE AS added
    FOR EACH STATEMENT EXECUTE FUNCTION keep_task_figures();
-- A failure stays one when the task is skipped or cancelled, and goes when the task is opened again.
-- A supervisor that ends attempts adds their figures itself, all in one statement.
CREATE TRIGGER keep_figures_changed AFTER UPDATE ON tasks FOR EACH ROW
    WHEN ((OLD.status <> 'running' OR coalesce(current_setting('sentra.actor', true), '') = '')
          AND NEW.status NOT IN ('skipped', 'cancelled')
          AND (NEW.status IN ('completed', 'failed') OR OLD.status IN ('completed', 'failed', 'skipped', 'cancelled'))
          AND (NEW.status, NEW.type, NEW.options, NEW.retry_count, NEW.created_at, NEW.started_at, NEW.completed_at)
              IS DISTINCT FROM
              (OLD.status, OLD.type, OLD.options, OLD.retry_count, OLD.created_at, OLD.started_at, OLD.completed_at))
    EXECUTE FUNCTION keep_task_figures();

CREATE INDEX stuck_tasks ON tasks (project_id) WHERE blocked_reason <> 'dependency';
CREATE INDEX open_tasks_by_queue ON tasks (project_id, (options->>'queue'), created_at)
    WHERE options ? 'queue' AND status NOT IN ('completed', 'failed', 'skipped', 'cancelled');

-- How many attempts have ever ended in each way. It only grows, as a Prometheus counter must.
CREATE TABLE attempt_counts (
    project_id text NOT NULL,
    status text NOT NULL,
    attempts bigint NOT NULL,
    PRIMARY KEY (project_id, status)
);
INSERT INTO attempt_counts SELECT project_id, status, count(*) FROM task_execution WHERE status <> 'running' GROUP BY 1, 2;

CREATE FUNCTION count_attempt() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO attempt_counts AS c VALUES (NEW.project_id, NEW.status, 1)
    ON CONFLICT (project_id, status) DO UPDATE SET attempts = c.attempts + 1;
    RETURN NULL;
END $$;
CREATE TRIGGER count_ended AFTER UPDATE OF status ON task_execution FOR EACH ROW
    WHEN (OLD.status = 'running' AND NEW.status <> 'running') EXECUTE FUNCTION count_attempt();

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

-- With a pending list, a search would read that once for each block.
CREATE INDEX log_search ON execution_logs USING gin (log_lexemes(id, project_id, task_id, level, message))
    WITH (fastupdate = off);
ALTER INDEX log_search ALTER COLUMN 1 SET STATISTICS 0;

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

-- Archiving folds many rows of the ledger into one, which has their sums.
ALTER TABLE token_usage
    ADD COLUMN calls bigint NOT NULL DEFAULT 1,
    ADD COLUMN archive text;
COMMENT ON COLUMN token_usage.calls IS 'how many rows this one stands for';
COMMENT ON COLUMN token_usage.archive IS 'on a summary row, the export that has the rows it stands for';

-- The calls in each summary row. One that is met again is not charged again, and the client's totals
-- are still compared with its tokens. A row here holds for as long as its summary row is there.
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
CREATE INDEX ON archived_calls (summary_id);

-- All of a project's tasks, or those that ended before some time. Of those, one whose history has
-- been cut to its last change is in an earlier archive.
CREATE FUNCTION tasks_to_export(project text, before timestamptz) RETURNS SETOF tasks LANGUAGE sql STABLE AS $$
    SELECT * FROM tasks t
    WHERE project_id = project AND (before IS NULL OR completed_at < before AND NOT (
        SELECT count(*) = 1 AND count(from_status) = 1 FROM task_history WHERE task_id = t.id))
$$;
