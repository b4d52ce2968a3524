--
-- PostgreSQL database dump
--



SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: task_priority; Type: TYPE; Schema: public; Owner: -
--

CREATE TYPE public.task_priority AS ENUM (
    'low',
    'medium',
    'high',
    'critical'
);


--
-- Name: add_up_tokens(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.add_up_tokens() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    NEW.total_tokens := NEW.input_tokens + NEW.output_tokens + NEW.cache_write_tokens + NEW.cache_read_tokens;
    RETURN NEW;
END $$;


--
-- Name: alert_on_breaker(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.alert_on_breaker() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: alert_on_rollback(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.alert_on_rollback() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: announce_budget(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.announce_budget() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    PERFORM pg_notify('sentra', coalesce(NEW.project_id, OLD.project_id) || ' steering');
    RETURN NULL;
END $$;


SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: tasks; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.tasks (
    id text NOT NULL,
    key text NOT NULL,
    project_id text NOT NULL,
    title text NOT NULL,
    description text DEFAULT ''::text NOT NULL,
    type text DEFAULT 'feature'::text NOT NULL,
    priority public.task_priority DEFAULT 'medium'::public.task_priority NOT NULL,
    status text NOT NULL,
    blocked_reason text,
    status_cause text DEFAULT 'added'::text NOT NULL,
    dependencies text[] DEFAULT '{}'::text[] NOT NULL,
    subtasks text[] DEFAULT '{}'::text[] NOT NULL,
    tags text[] DEFAULT '{}'::text[] NOT NULL,
    options jsonb DEFAULT '{}'::jsonb NOT NULL,
    base text DEFAULT 'HEAD'::text NOT NULL,
    branch text,
    start_commit text,
    outcome jsonb,
    pr_url text,
    error text,
    retry_count integer DEFAULT 0 NOT NULL,
    attempts integer DEFAULT 0 NOT NULL,
    not_before timestamp with time zone,
    "position" bigint NOT NULL,
    created_by text DEFAULT SESSION_USER NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    started_at timestamp with time zone,
    completed_at timestamp with time zone,
    held_on text,
    resume_on text,
    landing jsonb,
    pull jsonb,
    status_since timestamp with time zone DEFAULT now() NOT NULL,
    ready_at timestamp with time zone DEFAULT now() NOT NULL,
    inherited_priority public.task_priority,
    chain_seconds double precision,
    score integer,
    score_until timestamp with time zone,
    reacted text[] DEFAULT '{}'::text[] NOT NULL,
    CONSTRAINT tasks_blocked_reason_check CHECK ((blocked_reason = ANY (ARRAY['dependency'::text, 'dependency_failed'::text, 'budget'::text, 'conflict'::text, 'permission'::text]))),
    CONSTRAINT tasks_check CHECK ((id = ((project_id || '/'::text) || key))),
    CONSTRAINT tasks_status_check CHECK ((status = ANY (ARRAY['pending'::text, 'scheduled'::text, 'blocked'::text, 'on_hold'::text, 'running'::text, 'completed'::text, 'failed'::text, 'skipped'::text, 'cancelled'::text])))
);


--
-- Name: awaited_machines(public.tasks, text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.awaited_machines(task public.tasks, machine text) RETURNS text[]
    LANGUAGE plpgsql STABLE
    AS $$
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


--
-- Name: budget_month(timestamp with time zone); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.budget_month(moment timestamp with time zone) RETURNS date
    LANGUAGE sql IMMUTABLE
    RETURN (date_trunc('month'::text, (moment AT TIME ZONE 'UTC'::text)))::date;


--
-- Name: budget_standing(text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.budget_standing(project text) RETURNS json
    LANGUAGE plpgsql STABLE
    AS $$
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


--
-- Name: can_run_on(public.tasks, text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.can_run_on(task public.tasks, machine text) RETURNS boolean
    LANGUAGE plpgsql STABLE
    AS $$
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


--
-- Name: catch_up(text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.catch_up(project text, OUT schedules boolean, OUT parents boolean, OUT reactions boolean, OUT ranks boolean) RETURNS record
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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


--
-- Name: count_attempt(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.count_attempt() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO attempt_counts AS c VALUES (NEW.project_id, NEW.status, 1)
    ON CONFLICT (project_id, status) DO UPDATE SET attempts = c.attempts + 1;
    RETURN NULL;
END $$;


--
-- Name: dependents_of(text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.dependents_of(ids text[]) RETURNS text[]
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    AS $$
BEGIN
    RETURN ARRAY(SELECT DISTINCT task_id FROM task_dependencies WHERE depends_on = ANY (ids));
END $$;


--
-- Name: due_budget_alerts(text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.due_budget_alerts(project text) RETURNS TABLE(kind text, subject text, message text)
    LANGUAGE sql STABLE
    AS $_$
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
$_$;


--
-- Name: due_reaction(text, jsonb, text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.due_reaction(status text, options jsonb, reacted text[]) RETURNS text
    LANGUAGE sql IMMUTABLE
    RETURN CASE WHEN ((status = 'completed'::text) AND (options ? 'on_success'::text) AND ('on_success'::text <> ALL (reacted))) THEN 'on_success'::text WHEN ((status = 'failed'::text) AND (options ? 'on_failure'::text) AND ('on_failure'::text <> ALL (reacted))) THEN 'on_failure'::text ELSE NULL::text END;


--
-- Name: forget_spend(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.forget_spend() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    UPDATE monthly_spend SET spent = 0, version = version + 1;
    DELETE FROM task_spend;
    RETURN NULL;
END $$;


--
-- Name: keep_added_tasks(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_added_tasks() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    INSERT INTO task_history (task_id, to_status, blocked_reason, cause, actor)
    SELECT id, status, blocked_reason, status_cause, created_by FROM added;
    RETURN NULL;
END $$;


--
-- Name: keep_changed_task(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_changed_task() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: keep_daily_figures(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_daily_figures() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: keep_daily_spend(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_daily_spend() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: keep_first_supervisor(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_first_supervisor() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    NEW.run_id := NEW.supervisor;
    RETURN NEW;
END $$;


--
-- Name: keep_score(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_score() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: keep_spend(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_spend() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: keep_task_figures(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.keep_task_figures() RETURNS trigger
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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


--
-- Name: runs; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.runs (
    id uuid NOT NULL,
    project_id text NOT NULL,
    machine text NOT NULL,
    started_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    heartbeat_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    alive_until timestamp with time zone NOT NULL,
    ended_at timestamp with time zone,
    ending text,
    cause text,
    CONSTRAINT runs_ending_check CHECK ((ending = ANY (ARRAY['finished'::text, 'stopped'::text, 'failed'::text])))
);


--
-- Name: task_execution; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.task_execution (
    id bigint NOT NULL,
    task_id text NOT NULL,
    project_id text NOT NULL,
    attempt integer NOT NULL,
    session_id text,
    machine text NOT NULL,
    supervisor uuid NOT NULL,
    worktree_path text NOT NULL,
    status text DEFAULT 'running'::text NOT NULL,
    phase text DEFAULT 'SETUP'::text NOT NULL,
    metadata jsonb DEFAULT '{"filesChanged": 0}'::jsonb NOT NULL,
    error text,
    lease_expires_at timestamp with time zone NOT NULL,
    started_at timestamp with time zone DEFAULT clock_timestamp() NOT NULL,
    completed_at timestamp with time zone,
    reserved_until numeric,
    run_id uuid,
    locks text[] DEFAULT '{}'::text[] NOT NULL,
    CONSTRAINT task_execution_status_check CHECK ((status = ANY (ARRAY['running'::text, 'completed'::text, 'failed'::text, 'cancelled'::text, 'blocked'::text, 'interrupted'::text])))
);


--
-- Name: last_sign_of(public.runs); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.last_sign_of(run public.runs) RETURNS timestamp with time zone
    LANGUAGE sql STABLE
    RETURN COALESCE((run).ended_at, GREATEST((run).heartbeat_at, (SELECT max(GREATEST(task_execution.started_at, CASE WHEN (task_execution.supervisor = task_execution.run_id) THEN task_execution.completed_at ELSE NULL::timestamp with time zone END)) AS max FROM public.task_execution WHERE (task_execution.run_id = (last_sign_of.run).id))));


--
-- Name: lift_failure(text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.lift_failure(ids text[]) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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


--
-- Name: locks_of(jsonb, text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.locks_of(options jsonb, machine text) RETURNS text[]
    LANGUAGE sql IMMUTABLE
    RETURN (CASE WHEN (options ? 'locks'::text) THEN ARRAY(SELECT jsonb_array_elements_text((options -> 'locks'::text)) AS jsonb_array_elements_text) ELSE '{}'::text[] END || CASE WHEN ((options -> 'worktree'::text) = 'false'::jsonb) THEN ARRAY[('checkout on '::text || machine)] ELSE NULL::text[] END);


--
-- Name: log_lexemes(bigint, text, text, text, text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.log_lexemes(id bigint, project text, task text, level text, message text) RETURNS tsvector
    LANGUAGE plpgsql IMMUTABLE COST 1000 PARALLEL SAFE
    AS $$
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


--
-- Name: needs_agent(jsonb, text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.needs_agent(options jsonb, subtasks text[]) RETURNS boolean
    LANGUAGE sql IMMUTABLE
    RETURN ((subtasks = '{}'::text[]) AND (NOT (options ? 'run'::text)) AND ((NOT (options ? 'steps'::text)) OR (options @? '$."steps"[*]?(exists (@."prompt") && !(@."name" == $."skip_phases"[*]))'::jsonpath)));


--
-- Name: needs_claude(jsonb, text[], boolean); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.needs_claude(options jsonb, subtasks text[], is_reviewed boolean) RETURNS boolean
    LANGUAGE sql IMMUTABLE
    RETURN (public.needs_agent(options, subtasks) AND (is_reviewed OR (COALESCE((options ->> 'agent'::text), 'claude'::text) = 'claude'::text)));


--
-- Name: on_our_clock(timestamp with time zone, timestamp with time zone); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.on_our_clock(moment timestamp with time zone, their_now timestamp with time zone) RETURNS timestamp with time zone
    LANGUAGE sql STABLE
    RETURN CASE WHEN (((now() - their_now) < '-00:01:00'::interval) OR ((now() - their_now) > '00:01:00'::interval)) THEN (moment + (now() - their_now)) ELSE moment END;


--
-- Name: other_agent(jsonb, text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.other_agent(options jsonb, subtasks text[]) RETURNS text
    LANGUAGE sql IMMUTABLE
    RETURN CASE WHEN (((options ->> 'agent'::text) <> 'claude'::text) AND public.needs_agent(options, subtasks)) THEN (options ->> 'agent'::text) ELSE NULL::text END;


--
-- Name: progress_of(text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.progress_of(subtasks text[]) RETURNS integer
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
BEGIN
    RETURN (
        WITH RECURSIVE tree (id) AS (
            SELECT unnest(progress_of.subtasks)
            UNION
            SELECT unnest((SELECT t.subtasks FROM tasks t WHERE t.id = tree.id)) FROM tree)
        SELECT 100 * count(*) FILTER (WHERE status IN ('completed', 'skipped')) / nullif(count(*), 0)
        FROM tasks t WHERE t.id = ANY (ARRAY(SELECT id FROM tree)) AND t.subtasks = '{}');
END $$;


--
-- Name: publish(text, text, text, jsonb, boolean); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.publish(project text, task text, kind text, news jsonb, can_flood boolean) RETURNS void
    LANGUAGE plpgsql
    AS $$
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


--
-- Name: publish_alert(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.publish_alert() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    PERFORM publish(NEW.project_id, NEW.task_id, TG_ARGV[0], jsonb_build_object('alert', jsonb_build_object(
        'id', NEW.id, 'kind', NEW.kind, 'key', split_part(NEW.task_id, '/', 2), 'message', NEW.message,
        'raised_at', NEW.raised_at, 'cleared_at', NEW.cleared_at)), false);
    RETURN NULL;
END $$;


--
-- Name: publish_resolution(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.publish_resolution() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    PERFORM publish(NEW.project_id, NEW.task_id, 'escalation.cleared', jsonb_build_object(
        'escalation', to_jsonb(NEW) - '{project_id,task_id,cleared_at}'::text[]
                      || jsonb_build_object('key', split_part(NEW.task_id, '/', 2))), true);
    RETURN NULL;
END $$;


--
-- Name: publish_task(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.publish_task() RETURNS trigger
    LANGUAGE plpgsql
    AS $_$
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
END $_$;


--
-- Name: recent_failures(text, interval); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.recent_failures(project text, span interval) RETURNS bigint
    LANGUAGE plpgsql STABLE
    AS $$
BEGIN
    RETURN (SELECT count(*) FROM task_execution
            WHERE project_id = project AND status = 'failed' AND completed_at > scheduling_time() - span);
END $$;


--
-- Name: review_alerts(text, integer, interval, text, interval, text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.review_alerts(project text, most integer, span interval, span_words text, longest interval, longest_words text) RETURNS void
    LANGUAGE plpgsql
    SET jit TO 'off'
    AS $$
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


--
-- Name: reword_budget_alerts(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.reword_budget_alerts() RETURNS trigger
    LANGUAGE plpgsql
    AS $$
BEGIN
    UPDATE alerts a SET message = due.message FROM due_budget_alerts(NEW.project_id) due
    WHERE (a.project_id, a.kind, a.subject) = (NEW.project_id, due.kind, due.subject)
      -- One that is locked is being cleared, and waiting for it could deadlock.
      AND a.id IN (SELECT id FROM alerts WHERE project_id = NEW.project_id AND cleared_at IS NULL
                   AND kind IN ('budget_warning', 'budget_exceeded') FOR UPDATE SKIP LOCKED);
    RETURN NULL;
END $$;


--
-- Name: scheduling_time(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.scheduling_time() RETURNS timestamp with time zone
    LANGUAGE sql STABLE
    RETURN statement_timestamp();


--
-- Name: execution_logs; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.execution_logs (
    id bigint NOT NULL,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    session_id text,
    level text NOT NULL,
    message text NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    duration bigint,
    memory_usage bigint,
    "timestamp" timestamp with time zone DEFAULT now() NOT NULL,
    CONSTRAINT execution_logs_level_check CHECK ((level = ANY (ARRAY['debug'::text, 'info'::text, 'warn'::text, 'error'::text])))
);


--
-- Name: COLUMN execution_logs.duration; Type: COMMENT; Schema: public; Owner: -
--

COMMENT ON COLUMN public.execution_logs.duration IS 'milliseconds';


--
-- Name: COLUMN execution_logs.memory_usage; Type: COMMENT; Schema: public; Owner: -
--

COMMENT ON COLUMN public.execution_logs.memory_usage IS 'megabytes';


--
-- Name: search_logs(text, text, text[], text, text, bigint, integer); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.search_logs(project text, query text, patterns text[], task text, wanted_level text, newest bigint, most integer) RETURNS SETOF public.execution_logs
    LANGUAGE plpgsql STABLE
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    SET enable_seqscan TO 'off'
    SET max_parallel_workers_per_gather TO '0'
    AS $$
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


--
-- Name: set_ranks(text[], text[], double precision[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.set_ranks(ids text[], priorities text[], chains double precision[]) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
BEGIN
    UPDATE tasks t SET inherited_priority = ranked.priority::task_priority, chain_seconds = chain
    FROM unnest(ids, priorities, chains) ranked (id, priority, chain)
    WHERE t.id = ranked.id
      AND (inherited_priority, chain_seconds) IS DISTINCT FROM (ranked.priority::task_priority, chain);
END $$;


--
-- Name: settle_tasks(text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.settle_tasks(ids text[]) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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


--
-- Name: sources_of(text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.sources_of(ids text[]) RETURNS SETOF public.tasks
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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


--
-- Name: spread_failure(text[]); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.spread_failure(ids text[]) RETURNS void
    LANGUAGE plpgsql
    SET enable_seqscan TO 'off'
    SET enable_hashjoin TO 'off'
    SET enable_mergejoin TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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


--
-- Name: tasks_to_export(text, timestamp with time zone); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.tasks_to_export(project text, before timestamp with time zone) RETURNS SETOF public.tasks
    LANGUAGE sql STABLE
    AS $$
    SELECT * FROM tasks t
    WHERE project_id = project AND (before IS NULL OR completed_at < before AND NOT (
        SELECT count(*) = 1 AND count(from_status) = 1 FROM task_history WHERE task_id = t.id))
$$;


--
-- Name: unranked(text); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.unranked(project text) RETURNS TABLE(id text, type text, priority text, needs text[], needs_agent boolean, own_seconds double precision, behind_seconds double precision)
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    AS $$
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


--
-- Name: waiting_behind(text[], boolean); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.waiting_behind(ids text[], by_failure boolean) RETURNS text[]
    LANGUAGE plpgsql STABLE
    SET enable_seqscan TO 'off'
    SET jit TO 'off'
    SET plan_cache_mode TO 'force_generic_plan'
    AS $$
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


--
-- Name: alerts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.alerts (
    id bigint NOT NULL,
    project_id text NOT NULL,
    kind text NOT NULL,
    subject text DEFAULT ''::text NOT NULL,
    task_id text,
    message text NOT NULL,
    most_failures integer,
    failures_within interval,
    raised_at timestamp with time zone DEFAULT public.scheduling_time() NOT NULL,
    cleared_at timestamp with time zone,
    CONSTRAINT alerts_kind_check CHECK ((kind = ANY (ARRAY['failure_rate'::text, 'breaker_open'::text, 'long_running'::text, 'budget_warning'::text, 'budget_exceeded'::text, 'rollback_failed'::text])))
);


--
-- Name: alerts_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.alerts ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.alerts_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: archived_calls; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.archived_calls (
    summary_id bigint NOT NULL,
    input_tokens bigint NOT NULL,
    output_tokens bigint NOT NULL,
    cache_write_tokens bigint NOT NULL,
    cache_write_1h_tokens bigint NOT NULL,
    cache_read_tokens bigint NOT NULL,
    web_searches bigint NOT NULL,
    project_id text NOT NULL,
    call_id text NOT NULL
);


--
-- Name: attempt_counts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.attempt_counts (
    project_id text NOT NULL,
    status text NOT NULL,
    attempts bigint NOT NULL
);


--
-- Name: audit_log; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.audit_log (
    id bigint NOT NULL,
    project_id text,
    task_id text,
    action text NOT NULL,
    actor text DEFAULT SESSION_USER NOT NULL,
    metadata jsonb DEFAULT '{}'::jsonb NOT NULL,
    "timestamp" timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Name: audit_log_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.audit_log ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.audit_log_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: budget_alerts; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.budget_alerts (
    project_id text NOT NULL,
    month text NOT NULL,
    action text NOT NULL,
    amount numeric NOT NULL
);


--
-- Name: client_totals; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.client_totals (
    project_id text NOT NULL,
    scope text NOT NULL,
    session_id text NOT NULL,
    totals jsonb NOT NULL
);


--
-- Name: conversation_slots; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.conversation_slots (
    project_id text NOT NULL,
    session_id text NOT NULL,
    machine text NOT NULL,
    lease_expires_at timestamp with time zone NOT NULL
);


--
-- Name: daily_figures; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.daily_figures (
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
    work_seconds numeric NOT NULL
);


--
-- Name: daily_spend; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.daily_spend (
    project_id text NOT NULL,
    day date NOT NULL,
    model text NOT NULL,
    phase text NOT NULL,
    spent numeric NOT NULL,
    input_tokens bigint NOT NULL,
    output_tokens bigint NOT NULL,
    cache_write_tokens bigint NOT NULL,
    cache_read_tokens bigint NOT NULL
);


--
-- Name: task_history; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.task_history (
    id bigint NOT NULL,
    task_id text NOT NULL,
    from_status text,
    to_status text NOT NULL,
    blocked_reason text,
    cause text NOT NULL,
    actor text NOT NULL,
    "timestamp" timestamp with time zone DEFAULT clock_timestamp() NOT NULL
);


--
-- Name: derived_task_figures; Type: VIEW; Schema: public; Owner: -
--

CREATE VIEW public.derived_task_figures AS
 SELECT t.id AS task_id,
    t.project_id,
    t.type,
    COALESCE((t.options ->> 'queue'::text), ''::text) AS queue,
    COALESCE(t.completed_at, t.status_since) AS ended_at,
    GREATEST((0)::numeric, EXTRACT(epoch FROM COALESCE(first_start.waited, (t.started_at - t.created_at)))) AS queue_seconds,
    GREATEST((0)::numeric, EXTRACT(epoch FROM (t.completed_at - t.created_at))) AS cycle_seconds,
    GREATEST((0)::numeric, EXTRACT(epoch FROM COALESCE(tried.worked, (t.completed_at - t.started_at)))) AS work_seconds,
    EXTRACT(epoch FROM (t.completed_at - GREATEST(t.created_at, ((t.options ->> 'scheduled_for'::text))::timestamp with time zone))) AS sla_seconds,
    (t.status = 'completed'::text) AS is_completed,
    ((t.retry_count > 0) OR (tried.failed_before IS TRUE)) AS was_retried,
    (EXISTS ( SELECT
           FROM public.task_history
          WHERE ((task_history.task_id = t.id) AND (task_history.blocked_reason <> 'dependency'::text))
         OFFSET 0)) AS was_blocked
   FROM ((public.tasks t
     CROSS JOIN LATERAL ( SELECT sum(GREATEST('00:00:00'::interval, (LEAST(e.completed_at, t.completed_at, ( SELECT public.last_sign_of(r.*) AS last_sign_of
                   FROM public.runs r
                  WHERE ((r.id = e.run_id) AND (e.supervisor <> e.run_id)))) - e.started_at))) AS worked,
            bool_or(((e.status = 'failed'::text) AND (e.attempt < t.attempts))) AS failed_before
           FROM public.task_execution e
          WHERE (e.task_id = t.id)) tried)
     LEFT JOIN LATERAL ( SELECT (h."timestamp" - ( SELECT task_history."timestamp"
                   FROM public.task_history
                  WHERE ((task_history.task_id = t.id) AND (task_history.id < h.id))
                  ORDER BY task_history.id DESC
                 LIMIT 1)) AS waited
           FROM public.task_history h
          WHERE ((h.task_id = t.id) AND (h.to_status = 'running'::text))
          ORDER BY (h.id + 0)
         LIMIT 1) first_start ON (true))
  WHERE ((t.status = ANY (ARRAY['completed'::text, 'failed'::text])) AND (t.started_at IS NOT NULL) AND (t.subtasks = '{}'::text[]));


--
-- Name: escalations; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.escalations (
    id bigint NOT NULL,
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
    CONSTRAINT escalations_reason_check CHECK ((reason = ANY (ARRAY['blocked_over_24h'::text, 'retries_exhausted'::text, 'sla_at_risk'::text, 'unrecoverable_error'::text, 'dependency_conflict'::text, 'requested'::text]))),
    CONSTRAINT escalations_urgency_check CHECK ((urgency = ANY (ARRAY['normal'::text, 'high'::text, 'critical'::text])))
);


--
-- Name: escalations_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.escalations ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.escalations_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: execution_logs_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.execution_logs ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.execution_logs_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: hook_events; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.hook_events (
    id bigint NOT NULL,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    session_id text,
    hook_name text NOT NULL,
    phase text,
    event_data jsonb NOT NULL,
    "timestamp" timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Name: hook_events_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.hook_events ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.hook_events_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: issue_notices; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.issue_notices (
    task_id text NOT NULL,
    kind text NOT NULL,
    mark uuid NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    claimed_until timestamp with time zone NOT NULL,
    url text,
    CONSTRAINT issue_notices_kind_check CHECK ((kind = ANY (ARRAY['landed'::text, 'failed'::text])))
);


--
-- Name: machines; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.machines (
    project_id text NOT NULL,
    name text NOT NULL,
    heartbeat_at timestamp with time zone NOT NULL,
    alive_until timestamp with time zone NOT NULL,
    draining boolean DEFAULT false NOT NULL,
    load_average real,
    shortage text,
    agent_limit integer,
    hold_until timestamp with time zone,
    hold_cause text,
    hold_needs_person boolean DEFAULT false NOT NULL
);


--
-- Name: merge_queue; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.merge_queue (
    "position" bigint NOT NULL,
    execution_id bigint NOT NULL,
    project_id text NOT NULL,
    branch text NOT NULL,
    candidate text,
    aside boolean DEFAULT false NOT NULL
);


--
-- Name: merge_queue_position_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.merge_queue ALTER COLUMN "position" ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.merge_queue_position_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: merge_tips; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.merge_tips (
    project_id text NOT NULL,
    branch text NOT NULL,
    commit text NOT NULL,
    machine text NOT NULL
);


--
-- Name: monthly_spend; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.monthly_spend (
    project_id text NOT NULL,
    month date NOT NULL,
    spent numeric NOT NULL,
    version bigint DEFAULT 1 NOT NULL
);


--
-- Name: notify_channels; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.notify_channels (
    project_id text NOT NULL,
    name text NOT NULL,
    events text[] NOT NULL,
    source text NOT NULL,
    seen_at timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Name: outbox; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.outbox (
    id uuid DEFAULT gen_random_uuid() NOT NULL,
    "position" bigint NOT NULL,
    project_id text NOT NULL,
    task_id text,
    event text NOT NULL,
    payload jsonb NOT NULL,
    channel text DEFAULT 'command'::text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    tries integer DEFAULT 0 NOT NULL,
    next_try_at timestamp with time zone DEFAULT public.scheduling_time() NOT NULL,
    delivered_at timestamp with time zone,
    error text,
    url text
);


--
-- Name: outbox_position_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.outbox ALTER COLUMN "position" ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.outbox_position_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: port_leases; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.port_leases (
    machine text NOT NULL,
    port integer NOT NULL,
    execution_id bigint NOT NULL
);


--
-- Name: project_budgets; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.project_budgets (
    project_id text NOT NULL,
    monthly_budget numeric NOT NULL,
    alert_threshold numeric DEFAULT 80 NOT NULL,
    CONSTRAINT project_budgets_alert_threshold_check CHECK (((alert_threshold >= (0)::numeric) AND (alert_threshold <= (100)::numeric))),
    CONSTRAINT project_budgets_monthly_budget_check CHECK (((monthly_budget >= (0)::numeric) AND (monthly_budget <= '1000000000000'::numeric)))
);


--
-- Name: project_clones; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.project_clones (
    project_id text NOT NULL,
    clone_id uuid NOT NULL,
    machine text NOT NULL,
    git_dir text NOT NULL
);


--
-- Name: projects; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.projects (
    id text NOT NULL,
    anchors text[] NOT NULL,
    paused boolean DEFAULT false NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL,
    failures_in_a_row integer DEFAULT 0 NOT NULL,
    breaker_until timestamp with time zone,
    breaker_probe bigint,
    estimates jsonb DEFAULT '{}'::jsonb NOT NULL
);


--
-- Name: schedules; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.schedules (
    project_id text NOT NULL,
    name text NOT NULL,
    cron text NOT NULL,
    timezone text NOT NULL,
    task jsonb NOT NULL,
    base text NOT NULL,
    next_at timestamp with time zone,
    last_task text,
    created_by text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Name: sentra_migrations; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.sentra_migrations (
    version bigint NOT NULL,
    description text NOT NULL,
    installed_on timestamp with time zone DEFAULT now() NOT NULL,
    success boolean NOT NULL,
    checksum bytea NOT NULL,
    execution_time bigint NOT NULL
);


--
-- Name: task_dependencies; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.task_dependencies (
    depends_on text NOT NULL,
    task_id text NOT NULL
);


--
-- Name: task_execution_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.task_execution ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.task_execution_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: task_figures; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.task_figures (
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
    was_blocked boolean
);


--
-- Name: task_history_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.task_history ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.task_history_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: task_imports; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.task_imports (
    task_id text NOT NULL,
    file text,
    hold text,
    spec jsonb
);


--
-- Name: task_messages; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.task_messages (
    id bigint NOT NULL,
    task_id text NOT NULL,
    text text NOT NULL,
    created_by text NOT NULL,
    created_at timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Name: task_messages_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.task_messages ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.task_messages_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: task_spend; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.task_spend (
    task_id text NOT NULL,
    spent numeric NOT NULL
);


--
-- Name: tasks_position_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.tasks ALTER COLUMN "position" ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.tasks_position_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: token_usage; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.token_usage (
    id bigint NOT NULL,
    project_id text NOT NULL,
    task_id text,
    attempt integer,
    user_id text,
    session_id text,
    phase text,
    model text,
    input_tokens bigint DEFAULT 0 NOT NULL,
    output_tokens bigint DEFAULT 0 NOT NULL,
    cache_write_tokens bigint DEFAULT 0 NOT NULL,
    cache_read_tokens bigint DEFAULT 0 NOT NULL,
    total_tokens bigint NOT NULL,
    estimated_cost numeric DEFAULT 0 NOT NULL,
    "timestamp" timestamp with time zone DEFAULT now() NOT NULL,
    kind text DEFAULT 'call'::text NOT NULL,
    call_id text,
    scope text,
    cache_write_1h_tokens bigint DEFAULT 0 NOT NULL,
    web_searches bigint DEFAULT 0 NOT NULL,
    fast boolean DEFAULT false NOT NULL,
    us_only boolean DEFAULT false NOT NULL,
    long_context boolean DEFAULT false NOT NULL,
    cache_savings numeric DEFAULT 0 NOT NULL,
    is_final boolean DEFAULT true NOT NULL,
    priced boolean DEFAULT true NOT NULL,
    confirmed boolean DEFAULT true NOT NULL,
    calls bigint DEFAULT 1 NOT NULL,
    archive text,
    CONSTRAINT token_usage_estimated_cost_check CHECK ((abs(estimated_cost) < '1000000000000000000'::numeric)),
    CONSTRAINT token_usage_kind_check CHECK ((kind = ANY (ARRAY['call'::text, 'advisor'::text, 'compaction'::text, 'adjustment'::text])))
);


--
-- Name: COLUMN token_usage.is_final; Type: COMMENT; Schema: public; Owner: -
--

COMMENT ON COLUMN public.token_usage.is_final IS 'false while the output count is a placeholder';


--
-- Name: COLUMN token_usage.priced; Type: COMMENT; Schema: public; Owner: -
--

COMMENT ON COLUMN public.token_usage.priced IS 'false if the model has no price, and a stand-in rate was used';


--
-- Name: COLUMN token_usage.confirmed; Type: COMMENT; Schema: public; Owner: -
--

COMMENT ON COLUMN public.token_usage.confirmed IS 'a sum over any row where this is false is a lower bound';


--
-- Name: COLUMN token_usage.calls; Type: COMMENT; Schema: public; Owner: -
--

COMMENT ON COLUMN public.token_usage.calls IS 'how many rows this one stands for';


--
-- Name: COLUMN token_usage.archive; Type: COMMENT; Schema: public; Owner: -
--

COMMENT ON COLUMN public.token_usage.archive IS 'on a summary row, the export that has the rows it stands for';


--
-- Name: token_usage_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

ALTER TABLE public.token_usage ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME public.token_usage_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);


--
-- Name: writes_done; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.writes_done (
    id uuid NOT NULL,
    at timestamp with time zone DEFAULT now() NOT NULL
);


--
-- Data for Name: alerts; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: archived_calls; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: attempt_counts; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.attempt_counts VALUES ('shop', 'failed', 1);
INSERT INTO public.attempt_counts VALUES ('shop', 'completed', 1);
INSERT INTO public.attempt_counts VALUES ('shop', 'interrupted', 1);


--
-- Data for Name: audit_log; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.audit_log OVERRIDING SYSTEM VALUE VALUES (1, 'shop', NULL, 'budget_set', 'tester', '{"budget": 25.0}', '2026-12-24 12:27:06.25622+00');
INSERT INTO public.audit_log OVERRIDING SYSTEM VALUE VALUES (2, 'shop', 'shop/failed', 'task_rollback', 'supervisor on laptop', '{"ref": "refs/sentra/attempts/failed/1", "reason": "run `echo half > half; test -e $OUT/mended.open || { echo it broke; false; }` failed with exit code 1 it broke", "taskId": "shop/failed", "attempt": 1, "worktree": "/kept/release/of/sentra/shop/.sentra/worktrees/failed"}', '2026-12-24 12:27:06.720826+00');


--
-- Data for Name: budget_alerts; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: client_totals; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.client_totals VALUES ('shop', 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e/1.1', 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', '{"claude-opus-5-5": {"input_tokens": 2000, "web_searches": 0, "output_tokens": 400, "cache_read_tokens": 0, "cache_write_tokens": 0, "cache_write_1h_tokens": 0}}');
INSERT INTO public.client_totals VALUES ('shop', 'bf4060e3-793f-44b1-80b6-2c888f530eb4/1.1', 'bf4060e3-793f-44b1-80b6-2c888f530eb4', '{"claude-opus-5-5": {"input_tokens": 2000, "web_searches": 0, "output_tokens": 400, "cache_read_tokens": 0, "cache_write_tokens": 0, "cache_write_1h_tokens": 0}}');


--
-- Data for Name: conversation_slots; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: daily_figures; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.daily_figures VALUES ('shop', '2026-12-24', 'feature', '', false, 1, 0, 0, 0.333499, 0.413765, 0.071402);
INSERT INTO public.daily_figures VALUES ('shop', '2026-12-24', 'feature', '', true, 1, 0, 0, 0.332514, 0.715050, 0.373016);


--
-- Data for Name: daily_spend; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.daily_spend VALUES ('shop', '2026-12-24', 'claude-opus-5-5', 'PLAN', 0.040, 5000, 1000, 0, 0);


--
-- Data for Name: escalations; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.escalations OVERRIDING SYSTEM VALUE VALUES (1, 'shop', 'shop/failed', 'retries_exhausted', 'high', '{"cause": "run `echo half > half; test -e $OUT/mended.open || { echo it broke; false; }` failed with exit code 1", "since": "2026-12-24T12:27:06.728955+00:00", "title": "Task failed", "status": "failed", "retry_count": 0, "sla_deadline": null, "blocked_reason": null}', 'Read `sentra report failed`, then `sentra retry failed` or `sentra skip failed`.', 'tester', '2026-12-24 16:27:07.06354+00', '2026-12-24 12:27:07.06354+00', NULL, NULL, NULL, NULL);


--
-- Data for Name: execution_logs; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (1, 'shop', 'shop/completed', 1, NULL, 'info', 'phase PLAN', '{"phase": "PLAN"}', NULL, NULL, '2026-12-24 12:27:06.674043+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (2, 'shop', 'shop/failed', 1, NULL, 'info', 'phase CODE', '{"phase": "CODE"}', NULL, NULL, '2026-12-24 12:27:06.677698+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (3, 'shop', 'shop/failed', 1, NULL, 'info', 'run: echo half > half; test -e $OUT/mended.open || { echo it broke; false; }', '{}', NULL, NULL, '2026-12-24 12:27:06.677798+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (4, 'shop', 'shop/failed', 1, NULL, 'info', 'it broke', '{"output": "run"}', NULL, NULL, '2026-12-24 12:27:06.679462+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (5, 'shop', 'shop/failed', 1, NULL, 'warn', 'run failed with exit code 1', '{"command": "run"}', 1, NULL, '2026-12-24 12:27:06.679604+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (6, 'shop', 'shop/failed', 1, NULL, 'info', 'the work is kept at refs/sentra/attempts/failed/1', '{}', NULL, NULL, '2026-12-24 12:27:06.703822+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (7, 'shop', 'shop/failed', 1, NULL, 'error', 'attempt 1 ended: run `echo half > half; test -e $OUT/mended.open || { echo it broke; false; }` failed with exit code 1', '{}', 60, 2, '2026-12-24 12:27:06.72263+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (8, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'info', 'Bash echo done > completed', '{"tool": "Bash", "failed": false}', 18, NULL, '2026-12-24 12:27:06.939255+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (9, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'info', 'Done.', '{"output": "agent"}', NULL, NULL, '2026-12-24 12:27:06.964571+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (10, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'info', 'phase TEST', '{"phase": "TEST"}', NULL, NULL, '2026-12-24 12:27:07.022588+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (11, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'info', 'verify: test -f completed', '{}', NULL, NULL, '2026-12-24 12:27:07.022735+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (12, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'info', 'verify passed', '{"command": "verify"}', 1, NULL, '2026-12-24 12:27:07.02462+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (13, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'info', 'attempt 1 ended: verified, 1 file', '{}', 365, 146, '2026-12-24 12:27:07.026899+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (14, 'shop', 'shop/interrupted', 1, NULL, 'info', 'phase PLAN', '{"phase": "PLAN"}', NULL, NULL, '2026-12-24 12:27:07.304264+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (15, 'shop', 'shop/interrupted', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'info', 'Bash touch early', '{"tool": "Bash", "failed": false}', 17, NULL, '2026-12-24 12:27:07.531506+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (16, 'shop', 'shop/interrupted', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'info', 'the work is kept at refs/sentra/attempts/interrupted/1', '{}', NULL, NULL, '2026-12-24 12:27:07.815724+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (17, 'shop', 'shop/interrupted', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'warn', 'attempt 1 ended: the run was stopped', '{}', 523, 157, '2026-12-24 12:27:07.818937+00');
INSERT INTO public.execution_logs OVERRIDING SYSTEM VALUE VALUES (18, 'shop', 'shop/crashed', 1, NULL, 'info', 'phase PLAN', '{"phase": "PLAN"}', NULL, NULL, '2026-12-24 12:27:08.065729+00');


--
-- Data for Name: hook_events; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (1, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'PreToolUse', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/completed", "model": "claude-opus-5-5", "effort": {"level": "medium"}, "prompt_id": "1762d19d-f3e6-4787-bf11-e4c36478e85a", "tool_name": "Bash", "session_id": "dc72bc2a-6701-4b25-a972-d5aec4bcab2e", "tool_input": {"command": "echo done > completed"}, "tool_use_id": "toolu_3e9be455e6304711adaabf79eb2e4203", "context_window": {"context_window_size": 1000000}, "hook_event_name": "PreToolUse", "permission_mode": "acceptEdits", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-completed/dc72bc2a-6701-4b25-a972-d5aec4bcab2e.jsonl"}', '2026-12-24 12:27:06.904235+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (2, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'PostToolUse', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/completed", "model": "claude-opus-5-5", "effort": {"level": "medium"}, "prompt_id": "1762d19d-f3e6-4787-bf11-e4c36478e85a", "tool_name": "Bash", "session_id": "dc72bc2a-6701-4b25-a972-d5aec4bcab2e", "tool_input": {"command": "echo done > completed"}, "duration_ms": 18, "tool_use_id": "toolu_3e9be455e6304711adaabf79eb2e4203", "tool_response": {"stderr": "", "stdout": "", "isImage": false, "interrupted": false, "noOutputExpected": false}, "context_window": {"context_window_size": 1000000}, "hook_event_name": "PostToolUse", "permission_mode": "acceptEdits", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-completed/dc72bc2a-6701-4b25-a972-d5aec4bcab2e.jsonl"}', '2026-12-24 12:27:06.939404+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (3, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'Stop', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/completed", "model": "claude-opus-5-5", "effort": {"level": "medium"}, "prompt_id": "1762d19d-f3e6-4787-bf11-e4c36478e85a", "session_id": "dc72bc2a-6701-4b25-a972-d5aec4bcab2e", "session_crons": [], "context_window": {"context_window_size": 1000000}, "hook_event_name": "Stop", "permission_mode": "acceptEdits", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-completed/dc72bc2a-6701-4b25-a972-d5aec4bcab2e.jsonl", "background_tasks": [], "stop_hook_active": false, "last_assistant_message": "Done."}', '2026-12-24 12:27:06.969208+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (4, 'shop', 'shop/completed', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'SessionEnd', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/completed", "reason": "other", "prompt_id": "1762d19d-f3e6-4787-bf11-e4c36478e85a", "session_id": "dc72bc2a-6701-4b25-a972-d5aec4bcab2e", "hook_event_name": "SessionEnd", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-completed/dc72bc2a-6701-4b25-a972-d5aec4bcab2e.jsonl"}', '2026-12-24 12:27:06.977586+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (5, 'shop', 'shop/interrupted', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'PreToolUse', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/interrupted", "model": "claude-opus-5-5", "effort": {"level": "medium"}, "prompt_id": "7d810cc5-f572-41a6-ae52-442a753c0e82", "tool_name": "Bash", "session_id": "bf4060e3-793f-44b1-80b6-2c888f530eb4", "tool_input": {"command": "touch early"}, "tool_use_id": "toolu_1178448472c041f78fe63d146e20b53c", "context_window": {"context_window_size": 1000000}, "hook_event_name": "PreToolUse", "permission_mode": "acceptEdits", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-interrupted/bf4060e3-793f-44b1-80b6-2c888f530eb4.jsonl"}', '2026-12-24 12:27:07.500198+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (6, 'shop', 'shop/interrupted', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'PostToolUse', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/interrupted", "model": "claude-opus-5-5", "effort": {"level": "medium"}, "prompt_id": "7d810cc5-f572-41a6-ae52-442a753c0e82", "tool_name": "Bash", "session_id": "bf4060e3-793f-44b1-80b6-2c888f530eb4", "tool_input": {"command": "touch early"}, "duration_ms": 17, "tool_use_id": "toolu_1178448472c041f78fe63d146e20b53c", "tool_response": {"stderr": "", "stdout": "", "isImage": false, "interrupted": false, "noOutputExpected": true}, "context_window": {"context_window_size": 1000000}, "hook_event_name": "PostToolUse", "permission_mode": "acceptEdits", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-interrupted/bf4060e3-793f-44b1-80b6-2c888f530eb4.jsonl"}', '2026-12-24 12:27:07.53263+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (7, 'shop', 'shop/interrupted', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'PreToolUse', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/interrupted", "model": "claude-opus-5-5", "effort": {"level": "medium"}, "prompt_id": "7d810cc5-f572-41a6-ae52-442a753c0e82", "tool_name": "Bash", "session_id": "bf4060e3-793f-44b1-80b6-2c888f530eb4", "tool_input": {"command": "touch $OUT/midway.reached; while [ -d $OUT ] && [ ! -e $OUT/midway.open ]; do sleep 0.02; done"}, "tool_use_id": "toolu_11156201e80d45bcbb33b98063bd8d87", "context_window": {"context_window_size": 1000000}, "hook_event_name": "PreToolUse", "permission_mode": "acceptEdits", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-interrupted/bf4060e3-793f-44b1-80b6-2c888f530eb4.jsonl"}', '2026-12-24 12:27:07.556031+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (8, 'shop', 'shop/interrupted', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'SessionEnd', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/interrupted", "reason": "other", "prompt_id": "7d810cc5-f572-41a6-ae52-442a753c0e82", "session_id": "bf4060e3-793f-44b1-80b6-2c888f530eb4", "hook_event_name": "SessionEnd", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-interrupted/bf4060e3-793f-44b1-80b6-2c888f530eb4.jsonl"}', '2026-12-24 12:27:07.78513+00');
INSERT INTO public.hook_events OVERRIDING SYSTEM VALUE VALUES (9, 'shop', 'shop/crashed', 1, '85220d36-eabb-4e68-b18b-18e9773987cb', 'PreToolUse', 'PLAN', '{"cwd": "/kept/release/of/sentra/shop/.sentra/worktrees/crashed", "model": "claude-opus-5-5", "effort": {"level": "medium"}, "prompt_id": "e17a443c-9bbc-4862-a8b9-cb500065d791", "tool_name": "Bash", "session_id": "85220d36-eabb-4e68-b18b-18e9773987cb", "tool_input": {"command": "touch before-crash; touch $OUT/before.reached; while [ -d $OUT ] && [ ! -e $OUT/before.open ]; do sleep 0.02; done"}, "tool_use_id": "toolu_f66c2ac9753a4ad1b9e755141969bf67", "context_window": {"context_window_size": 1000000}, "hook_event_name": "PreToolUse", "permission_mode": "acceptEdits", "transcript_path": "/kept/release/of/sentra/home/.claude/projects/-kept-release-of-sentra-shop--sentra-worktrees-crashed/85220d36-eabb-4e68-b18b-18e9773987cb.jsonl"}', '2026-12-24 12:27:08.253151+00');


--
-- Data for Name: issue_notices; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: machines; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.machines VALUES ('shop', 'laptop', '2026-12-24 12:27:08.031471+00', '2026-12-24 12:32:08.031471+00', false, 1.6, NULL, NULL, NULL, NULL, false);


--
-- Data for Name: merge_queue; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: merge_tips; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: monthly_spend; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.monthly_spend VALUES ('shop', '2026-12-01', 0.040, 9);


--
-- Data for Name: notify_channels; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: outbox; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: port_leases; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.port_leases VALUES ('laptop', 9100, 4);
INSERT INTO public.port_leases VALUES ('laptop', 9200, 4);


--
-- Data for Name: project_budgets; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.project_budgets VALUES ('shop', 25, 80);


--
-- Data for Name: project_clones; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.project_clones VALUES ('shop', 'e9f8aeeb-7cf6-4441-8335-9560f7baa5dd', 'laptop', '/kept/release/of/sentra/shop/.git');


--
-- Data for Name: projects; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.projects VALUES ('shop', '{59ad1ca5bbdaa10325d693d17b6ba54231270b06}', false, '2026-12-24 12:27:06.252818+00', 0, NULL, NULL, '{"* agent": {"cost": 0.016, "seconds": 0.373381}, "feature agent": {"cost": 0.016, "seconds": 0.373381}}');


--
-- Data for Name: runs; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.runs VALUES ('93974f67-1f39-4936-a5f8-3280c39137b8', 'shop', 'laptop', '2026-12-24 12:27:06.612441+00', '2026-12-24 12:27:06.612441+00', '2026-12-24 12:32:06.612441+00', '2026-12-24 12:27:07.054107+00', 'finished', NULL);
INSERT INTO public.runs VALUES ('4b239074-16f0-45b7-a710-0635320e663a', 'shop', 'laptop', '2026-12-24 12:27:07.241439+00', '2026-12-24 12:27:07.241439+00', '2026-12-24 12:32:07.241439+00', '2026-12-24 12:27:07.829812+00', 'stopped', 'it got a signal to stop');
INSERT INTO public.runs VALUES ('88d77c81-9659-4173-be7e-0c15b672781c', 'shop', 'laptop', '2026-12-24 12:27:08.004412+00', '2026-12-24 12:27:08.004412+00', '2026-12-24 12:32:08.004412+00', NULL, NULL, NULL);


--
-- Data for Name: schedules; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.schedules VALUES ('shop', 'nightly', '0 3 * * *', 'UTC', '{"key": "nightly", "kind": "feature", "tags": [], "title": "Nightly", "options": {"run": "touch n"}, "priority": "medium", "description": "", "dependencies": []}', 'refs/heads/main', '2026-12-25 03:00:00+00', NULL, 'tester', '2026-12-24 12:27:08.646953+00');


--
-- Data for Name: sentra_migrations; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.sentra_migrations VALUES (1, 'tasks', '2026-12-24 12:27:05.729431+00', true, '\xb8590043c140610875bfd0b144bc368ff8d7420411059168189e3b214c2eb3650ae1d60e9ac07bc12241ba43c99e6fb4', 24975443);
INSERT INTO public.sentra_migrations VALUES (2, 'money', '2026-12-24 12:27:05.729431+00', true, '\xe44f651d91ae4839f82042df2676eeb2f47b93bfaf93756952e737f7ba1201ad5e831b9f22b04b4ccb9d700ce7238b5f', 14653090);
INSERT INTO public.sentra_migrations VALUES (3, 'machines', '2026-12-24 12:27:05.729431+00', true, '\x41fcf5f4392c5b1c212ccf67fefeec3b84d25b200f87c85b957c6b1e06648b939367b5b588852a589c1e0117e83e99dc', 4679490);
INSERT INTO public.sentra_migrations VALUES (4, 'merge', '2026-12-24 12:27:05.729431+00', true, '\xc0d74f6fb21b870ffa272d4332ed8e8316baf3dc18d1bb143219a8963a2d131f6b4afb34d7edc96262f72589f03f9b81', 4009506);
INSERT INTO public.sentra_migrations VALUES (5, 'github', '2026-12-24 12:27:05.729431+00', true, '\xc4bc1eb9125fe66524e4820b0bb44036b666a8c7ddec86db87410c8e35f3998633ee8ca120013e3983fce2919587397a', 3503538);
INSERT INTO public.sentra_migrations VALUES (6, 'runs', '2026-12-24 12:27:05.729431+00', true, '\xfdcffb57200792980893681bbd6c1adbb2b4f5a4bc92fc98796ff6c0d2a131cadf4a0260934368827f339f80d1befb3c', 3940467);
INSERT INTO public.sentra_migrations VALUES (7, 'ordering', '2026-12-24 12:27:05.729431+00', true, '\x5637bf0275dcc4bc373df7e58a49cef75830bcab06531633fb3fa5ad0d64ff3af692fa75342f32d8b33feb5927cfe46a', 14015396);
INSERT INTO public.sentra_migrations VALUES (8, 'shapes', '2026-12-24 12:27:05.729431+00', true, '\x2945f4bb55c22e81c1558fc463472ca071ebc0269d155c4a2e31de33978d2609d6252049b947ccdb80acad9e585af590', 1503374);
INSERT INTO public.sentra_migrations VALUES (9, 'imports', '2026-12-24 12:27:05.729431+00', true, '\x44b2e443de3cc3ea95765736d02fbc011dbff1b727b2b920be0d911902732706bbb4937e80e18c285f6b7f878cb843bf', 1937897);
INSERT INTO public.sentra_migrations VALUES (10, 'notifications', '2026-12-24 12:27:05.729431+00', true, '\xf5766bdac6de180614a06e250cb1955a5016953f0d5db786b621044803b9af35c9b2b09f951af92014b1335d93fde6e9', 7150696);
INSERT INTO public.sentra_migrations VALUES (11, 'dashboard', '2026-12-24 12:27:05.729431+00', true, '\xc39b79821f7eb0466be521ab14f0af19550628ead975ec2a453880f4426575ab8d798ad5efa151f3407ddeed399ecdaa', 7194708);
INSERT INTO public.sentra_migrations VALUES (12, 'retention', '2026-12-24 12:27:05.729431+00', true, '\xc344092a8b01fc198bae1aebca35adc8a2eb4613ac48e21ca3ea542eaf1d92d35b38885afa9db9748e1bed45cf567ab0', 16556924);
INSERT INTO public.sentra_migrations VALUES (13, 'speed', '2026-12-24 12:27:05.729431+00', true, '\x7b19ac873c95ebfe085dedeb993efd790a796fc339c9aef32eef826a3346a716aa05c250d7b11c94104503d31df4b628', 2575100);
INSERT INTO public.sentra_migrations VALUES (14, 'settling', '2026-12-24 12:27:05.729431+00', true, '\xbc82924241a142fc10a3e20a71d989a85b1a8a15e0c3f2742d6a2ed9a28c3ae4e9f28e2371a8c949fef8ab3bc5c3d53c', 1009249);
INSERT INTO public.sentra_migrations VALUES (15, 'alert wording', '2026-12-24 12:27:05.729431+00', true, '\x0d9cf47e56a9cb7a226d385074d9023583512905d1b022b8a49850a8fb22253dfa77d696ce73433328f6b5d7330cb8bc', 716111);


--
-- Data for Name: task_dependencies; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.task_dependencies VALUES ('shop/completed', 'shop/waiting');
INSERT INTO public.task_dependencies VALUES ('shop/interrupted', 'shop/waiting');


--
-- Data for Name: task_execution; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.task_execution OVERRIDING SYSTEM VALUE VALUES (3, 'shop/interrupted', 'shop', 1, 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'laptop', '4b239074-16f0-45b7-a710-0635320e663a', '/kept/release/of/sentra/shop/.sentra/worktrees/interrupted', 'interrupted', 'PLAN', '{"ref": "refs/sentra/attempts/interrupted/1", "diff": {"files": [{"path": "early", "deletions": 0, "insertions": 0, "renamed_from": null}], "deletions": 0, "insertions": 0, "files_changed": 1}, "files": ["early"], "model": null, "start": "c29393f479c74ff816145606433e134a07b450d5", "tools": {"Bash": 1}, "diskMb": 1, "deliver": "branch", "servers": [], "escalated": false, "cpuSeconds": 0.294562, "iterations": 0, "lastAction": "Bash touch $OUT/midway.reached; while [ -d $OUT ] && [ ! -e $OUT/midway.open ]; do sleep 0.02; done", "filesChanged": 1, "peakMemoryMb": 157}', 'the run was stopped', '2026-12-24 12:32:07.805126+00', '2026-12-24 12:27:07.292321+00', '2026-12-24 12:27:07.823958+00', 0.016, '4b239074-16f0-45b7-a710-0635320e663a', '{}');
INSERT INTO public.task_execution OVERRIDING SYSTEM VALUE VALUES (2, 'shop/failed', 'shop', 1, NULL, 'laptop', '93974f67-1f39-4936-a5f8-3280c39137b8', '/kept/release/of/sentra/shop/.sentra/worktrees/failed', 'failed', 'CODE', '{"ref": "refs/sentra/attempts/failed/1", "diff": {"files": [{"path": "half", "deletions": 0, "insertions": 1, "renamed_from": null}], "deletions": 0, "insertions": 1, "files_changed": 1}, "files": ["half"], "model": null, "start": "c29393f479c74ff816145606433e134a07b450d5", "tools": {}, "diskMb": 1, "deliver": "branch", "servers": [], "escalated": false, "cpuSeconds": 0.000564, "iterations": 0, "lastAction": "run: echo half > half; test -e $OUT/mended.open || { echo it broke; false; }", "filesChanged": 1, "peakMemoryMb": 2}', 'run `echo half > half; test -e $OUT/mended.open || { echo it broke; false; }` failed with exit code 1
it broke', '2026-12-24 12:32:06.681308+00', '2026-12-24 12:27:06.657652+00', '2026-12-24 12:27:06.729386+00', NULL, '93974f67-1f39-4936-a5f8-3280c39137b8', '{}');
INSERT INTO public.task_execution OVERRIDING SYSTEM VALUE VALUES (1, 'shop/completed', 'shop', 1, 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'laptop', '93974f67-1f39-4936-a5f8-3280c39137b8', '/kept/release/of/sentra/shop/.sentra/worktrees/completed', 'completed', 'TEST', '{"diff": {"files": [{"path": "completed", "deletions": 0, "insertions": 1, "renamed_from": null}], "deletions": 0, "insertions": 1, "files_changed": 1}, "files": ["completed"], "model": null, "start": "c29393f479c74ff816145606433e134a07b450d5", "tools": {"Bash": 1}, "diskMb": 1, "deliver": "branch", "servers": [], "escalated": false, "cpuSeconds": 0.292944, "iterations": 1, "lastAction": "verify: test -f completed", "filesChanged": 1, "peakMemoryMb": 146}', NULL, '2026-12-24 12:32:06.657184+00', '2026-12-24 12:27:06.657323+00', '2026-12-24 12:27:07.030704+00', 0, '93974f67-1f39-4936-a5f8-3280c39137b8', '{}');
INSERT INTO public.task_execution OVERRIDING SYSTEM VALUE VALUES (4, 'shop/crashed', 'shop', 1, '85220d36-eabb-4e68-b18b-18e9773987cb', 'laptop', '88d77c81-9659-4173-be7e-0c15b672781c', '/kept/release/of/sentra/shop/.sentra/worktrees/crashed', 'running', 'PLAN', '{"files": [], "model": null, "start": "c29393f479c74ff816145606433e134a07b450d5", "tools": {}, "deliver": "branch", "servers": [], "escalated": false, "iterations": 0, "lastAction": "Bash touch before-crash; touch $OUT/before.reached; while [ -d $OUT ] && [ ! -e $OUT/before.open ]; do sleep 0.02; done", "filesChanged": 0}', NULL, '2026-12-24 12:32:08.049783+00', '2026-12-24 12:27:08.049893+00', NULL, 0.016, '88d77c81-9659-4173-be7e-0c15b672781c', '{}');


--
-- Data for Name: task_figures; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.task_figures VALUES ('shop/failed', 'shop', 'feature', '', '2026-12-24 12:27:06.729054+00', 0.333499, 0.413765, 0.071402, 0.413765, false, false, false);
INSERT INTO public.task_figures VALUES ('shop/completed', 'shop', 'feature', '', '2026-12-24 12:27:07.030339+00', 0.332514, 0.715050, 0.373016, 0.715050, true, false, false);


--
-- Data for Name: task_history; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (1, 'shop/completed', NULL, 'pending', NULL, 'added', 'tester', '2026-12-24 12:27:06.32389+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (2, 'shop/failed', NULL, 'pending', NULL, 'added', 'tester', '2026-12-24 12:27:06.324096+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (3, 'shop/interrupted', NULL, 'pending', NULL, 'added', 'tester', '2026-12-24 12:27:06.324102+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (4, 'shop/crashed', NULL, 'pending', NULL, 'added', 'tester', '2026-12-24 12:27:06.324108+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (5, 'shop/waiting', NULL, 'blocked', 'dependency', 'added', 'tester', '2026-12-24 12:27:06.324112+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (6, 'shop/completed', 'pending', 'running', NULL, 'attempt 1', 'supervisor on laptop', '2026-12-24 12:27:06.656404+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (7, 'shop/failed', 'pending', 'running', NULL, 'attempt 1', 'supervisor on laptop', '2026-12-24 12:27:06.657595+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (8, 'shop/failed', 'running', 'failed', NULL, 'run `echo half > half; test -e $OUT/mended.open || { echo it broke; false; }` failed with exit code 1', 'supervisor on laptop', '2026-12-24 12:27:06.729118+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (9, 'shop/completed', 'running', 'completed', NULL, 'verified, 1 file', 'supervisor on laptop', '2026-12-24 12:27:07.030446+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (10, 'shop/interrupted', 'pending', 'running', NULL, 'attempt 1', 'supervisor on laptop', '2026-12-24 12:27:07.291907+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (11, 'shop/interrupted', 'running', 'pending', NULL, 'the run was stopped', 'supervisor on laptop', '2026-12-24 12:27:07.823706+00');
INSERT INTO public.task_history OVERRIDING SYSTEM VALUE VALUES (12, 'shop/crashed', 'pending', 'running', NULL, 'attempt 1', 'supervisor on laptop', '2026-12-24 12:27:08.049044+00');


--
-- Data for Name: task_imports; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: task_messages; Type: TABLE DATA; Schema: public; Owner: -
--



--
-- Data for Name: task_spend; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.task_spend VALUES ('shop/completed', 0.016);
INSERT INTO public.task_spend VALUES ('shop/interrupted', 0.016);
INSERT INTO public.task_spend VALUES ('shop/crashed', 0.008);


--
-- Data for Name: tasks; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.tasks OVERRIDING SYSTEM VALUE VALUES ('shop/failed', 'failed', 'shop', 'Task failed', '', 'feature', 'medium', 'failed', NULL, 'run `echo half > half; test -e $OUT/mended.open || { echo it broke; false; }` failed with exit code 1', '{}', '{}', '{}', '{"run": "echo half > half; test -e $OUT/mended.open || { echo it broke; false; }", "max_retries": 0}', 'refs/heads/main', 'feature/failed-task-failed', 'c29393f479c74ff816145606433e134a07b450d5', NULL, NULL, 'run `echo half > half; test -e $OUT/mended.open || { echo it broke; false; }` failed with exit code 1
it broke', 0, 1, NULL, 2, 'tester', '2026-12-24 12:27:06.315289+00', '2026-12-24 12:27:06.657568+00', '2026-12-24 12:27:06.729054+00', NULL, NULL, NULL, NULL, '2026-12-24 12:27:06.728955+00', '2026-12-24 12:27:06.320979+00', 'medium', 60, 50, '2026-12-24 13:27:06.320979+00', '{}');
INSERT INTO public.tasks OVERRIDING SYSTEM VALUE VALUES ('shop/completed', 'completed', 'shop', 'Task completed', '', 'feature', 'medium', 'completed', NULL, 'verified, 1 file', '{}', '{}', '{}', '{"verify": "test -f completed"}', 'refs/heads/main', 'feature/completed-task-completed', 'c29393f479c74ff816145606433e134a07b450d5', '{"commit": "e3613254dbb96a673ef926076e308305da5fd1b7", "merged": null, "summary": "Done.", "degraded": false, "reviewed": false, "warnings": [], "no_changes": false, "in_checkout": false, "verified_by": "test -f completed", "files_changed": 1}', NULL, NULL, 0, 1, NULL, 1, 'tester', '2026-12-24 12:27:06.315289+00', '2026-12-24 12:27:06.655996+00', '2026-12-24 12:27:07.030339+00', 'laptop', NULL, NULL, NULL, '2026-12-24 12:27:07.030243+00', '2026-12-24 12:27:06.320979+00', 'medium', 2760, 50, '2026-12-24 13:27:06.320979+00', '{}');
INSERT INTO public.tasks OVERRIDING SYSTEM VALUE VALUES ('shop/waiting', 'waiting', 'shop', 'Task waiting', '', 'feature', 'medium', 'blocked', 'dependency', 'added', '{shop/completed,shop/interrupted}', '{}', '{}', '{"run": "touch waiting"}', 'refs/heads/main', NULL, NULL, NULL, NULL, NULL, 0, 0, NULL, 5, 'tester', '2026-12-24 12:27:06.315289+00', NULL, NULL, NULL, NULL, NULL, NULL, '2026-12-24 12:27:06.320979+00', '2026-12-24 12:27:06.315289+00', 'medium', 60, NULL, NULL, '{}');
INSERT INTO public.tasks OVERRIDING SYSTEM VALUE VALUES ('shop/interrupted', 'interrupted', 'shop', 'Task interrupted', '', 'feature', 'medium', 'pending', NULL, 'the run was stopped', '{}', '{}', '{}', '{}', 'refs/heads/main', 'feature/interrupted-task-interrupted', 'c29393f479c74ff816145606433e134a07b450d5', NULL, NULL, NULL, 0, 1, NULL, 3, 'tester', '2026-12-24 12:27:06.315289+00', '2026-12-24 12:27:07.291586+00', NULL, NULL, 'laptop', NULL, NULL, '2026-12-24 12:27:07.823496+00', '2026-12-24 12:27:06.320979+00', 'medium', 60.373381, 50, '2026-12-24 13:27:06.320979+00', '{}');
INSERT INTO public.tasks OVERRIDING SYSTEM VALUE VALUES ('shop/crashed', 'crashed', 'shop', 'Task crashed', '', 'feature', 'medium', 'running', NULL, 'attempt 1', '{}', '{}', '{}', '{}', 'refs/heads/main', 'feature/crashed-task-crashed', 'c29393f479c74ff816145606433e134a07b450d5', NULL, NULL, NULL, 0, 1, NULL, 4, 'tester', '2026-12-24 12:27:06.315289+00', '2026-12-24 12:27:08.048643+00', NULL, NULL, NULL, NULL, NULL, '2026-12-24 12:27:08.04855+00', '2026-12-24 12:27:06.320979+00', 'medium', 0.373381, 50, '2026-12-24 13:27:06.320979+00', '{}');


--
-- Data for Name: token_usage; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.token_usage OVERRIDING SYSTEM VALUE VALUES (1, 'shop', 'shop/completed', 1, 'tester', 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'PLAN', 'claude-opus-5-5', 1000, 200, 0, 0, 1200, 0.008, '2026-12-24 12:27:06.890962+00', 'call', 'msg_04983a165f5d4d97a3f4cc021c0e5830', 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e/1.1', 0, 0, false, false, false, 0, true, true, true, 1, NULL);
INSERT INTO public.token_usage OVERRIDING SYSTEM VALUE VALUES (2, 'shop', 'shop/completed', 1, 'tester', 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e', 'PLAN', 'claude-opus-5-5', 1000, 200, 0, 0, 1200, 0.008, '2026-12-24 12:27:06.963682+00', 'call', 'msg_c1b15478b3e5457497eec498009cd736', 'dc72bc2a-6701-4b25-a972-d5aec4bcab2e/1.1', 0, 0, false, false, false, 0, true, true, true, 1, NULL);
INSERT INTO public.token_usage OVERRIDING SYSTEM VALUE VALUES (3, 'shop', 'shop/interrupted', 1, 'tester', 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'PLAN', 'claude-opus-5-5', 1000, 200, 0, 0, 1200, 0.008, '2026-12-24 12:27:07.488448+00', 'call', 'msg_a5d62f9010bd4e23a18d0a68235727df', 'bf4060e3-793f-44b1-80b6-2c888f530eb4/1.1', 0, 0, false, false, false, 0, true, true, true, 1, NULL);
INSERT INTO public.token_usage OVERRIDING SYSTEM VALUE VALUES (4, 'shop', 'shop/interrupted', 1, 'tester', 'bf4060e3-793f-44b1-80b6-2c888f530eb4', 'PLAN', 'claude-opus-5-5', 1000, 200, 0, 0, 1200, 0.008, '2026-12-24 12:27:07.548342+00', 'call', 'msg_d5977ffa8c9c4d968af44df7a0af78e6', 'bf4060e3-793f-44b1-80b6-2c888f530eb4/1.1', 0, 0, false, false, false, 0, true, true, true, 1, NULL);
INSERT INTO public.token_usage OVERRIDING SYSTEM VALUE VALUES (5, 'shop', 'shop/crashed', 1, 'tester', '85220d36-eabb-4e68-b18b-18e9773987cb', 'PLAN', 'claude-opus-5-5', 1000, 200, 0, 0, 1200, 0.008, '2026-12-24 12:27:08.244353+00', 'call', 'msg_b769cb0d30e14c37a1be2fdaac7bde83', '85220d36-eabb-4e68-b18b-18e9773987cb/1.1', 0, 0, false, false, false, 0, true, true, false, 1, NULL);


--
-- Data for Name: writes_done; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.writes_done VALUES ('ce0f53be-1993-4843-b491-f76436171d46', '2026-12-24 12:27:06.720826+00');
INSERT INTO public.writes_done VALUES ('dff23a1f-6008-4baf-9ce3-34dfb280581f', '2026-12-24 12:27:06.723787+00');
INSERT INTO public.writes_done VALUES ('025ab274-33a9-4472-baea-bc3b88bff42e', '2026-12-24 12:27:06.957143+00');
INSERT INTO public.writes_done VALUES ('9ae6ff32-5687-46d5-9842-a2903267918c', '2026-12-24 12:27:07.014226+00');
INSERT INTO public.writes_done VALUES ('d836d008-a807-4638-a497-7ea885f569a2', '2026-12-24 12:27:07.027431+00');
INSERT INTO public.writes_done VALUES ('58479dfa-454c-4c6a-8ba2-b027f4882653', '2026-12-24 12:27:07.361774+00');
INSERT INTO public.writes_done VALUES ('62154daf-d821-44c1-8fad-0bb0eddde12d', '2026-12-24 12:27:07.553828+00');
INSERT INTO public.writes_done VALUES ('9abc365c-75d1-405f-b032-951e873da9d9', '2026-12-24 12:27:07.607271+00');
INSERT INTO public.writes_done VALUES ('e08b0757-592c-4b0b-943f-d837f825a23c', '2026-12-24 12:27:07.819436+00');
INSERT INTO public.writes_done VALUES ('782d5e17-09c8-4f97-af41-76e38f8ccfe1', '2026-12-24 12:27:08.119793+00');
INSERT INTO public.writes_done VALUES ('6d598a1f-a315-425c-881e-03e3afa11d97', '2026-12-24 12:27:08.307765+00');


--
-- Name: alerts_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.alerts_id_seq', 1, false);


--
-- Name: audit_log_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.audit_log_id_seq', 2, true);


--
-- Name: escalations_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.escalations_id_seq', 1, true);


--
-- Name: execution_logs_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.execution_logs_id_seq', 18, true);


--
-- Name: hook_events_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.hook_events_id_seq', 9, true);


--
-- Name: merge_queue_position_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.merge_queue_position_seq', 1, false);


--
-- Name: outbox_position_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.outbox_position_seq', 1, false);


--
-- Name: task_execution_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.task_execution_id_seq', 4, true);


--
-- Name: task_history_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.task_history_id_seq', 12, true);


--
-- Name: task_messages_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.task_messages_id_seq', 1, false);


--
-- Name: tasks_position_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.tasks_position_seq', 5, true);


--
-- Name: token_usage_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.token_usage_id_seq', 5, true);


--
-- Name: alerts alerts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.alerts
    ADD CONSTRAINT alerts_pkey PRIMARY KEY (id);


--
-- Name: archived_calls archived_calls_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.archived_calls
    ADD CONSTRAINT archived_calls_pkey PRIMARY KEY (project_id, call_id);


--
-- Name: attempt_counts attempt_counts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.attempt_counts
    ADD CONSTRAINT attempt_counts_pkey PRIMARY KEY (project_id, status);


--
-- Name: audit_log audit_log_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.audit_log
    ADD CONSTRAINT audit_log_pkey PRIMARY KEY (id);


--
-- Name: budget_alerts budget_alerts_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.budget_alerts
    ADD CONSTRAINT budget_alerts_pkey PRIMARY KEY (project_id, month, action, amount);


--
-- Name: client_totals client_totals_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.client_totals
    ADD CONSTRAINT client_totals_pkey PRIMARY KEY (project_id, scope, session_id);


--
-- Name: conversation_slots conversation_slots_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.conversation_slots
    ADD CONSTRAINT conversation_slots_pkey PRIMARY KEY (project_id, session_id);


--
-- Name: daily_figures daily_figures_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.daily_figures
    ADD CONSTRAINT daily_figures_pkey PRIMARY KEY (project_id, day, type, queue, is_completed);


--
-- Name: daily_spend daily_spend_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.daily_spend
    ADD CONSTRAINT daily_spend_pkey PRIMARY KEY (project_id, day, model, phase);


--
-- Name: escalations escalations_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.escalations
    ADD CONSTRAINT escalations_pkey PRIMARY KEY (id);


--
-- Name: execution_logs execution_logs_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.execution_logs
    ADD CONSTRAINT execution_logs_pkey PRIMARY KEY (id);


--
-- Name: hook_events hook_events_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.hook_events
    ADD CONSTRAINT hook_events_pkey PRIMARY KEY (id);


--
-- Name: issue_notices issue_notices_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.issue_notices
    ADD CONSTRAINT issue_notices_pkey PRIMARY KEY (task_id, kind);


--
-- Name: machines machines_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.machines
    ADD CONSTRAINT machines_pkey PRIMARY KEY (project_id, name);


--
-- Name: merge_queue merge_queue_execution_id_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.merge_queue
    ADD CONSTRAINT merge_queue_execution_id_key UNIQUE (execution_id);


--
-- Name: merge_queue merge_queue_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.merge_queue
    ADD CONSTRAINT merge_queue_pkey PRIMARY KEY ("position");


--
-- Name: merge_tips merge_tips_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.merge_tips
    ADD CONSTRAINT merge_tips_pkey PRIMARY KEY (project_id, branch);


--
-- Name: monthly_spend monthly_spend_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.monthly_spend
    ADD CONSTRAINT monthly_spend_pkey PRIMARY KEY (project_id, month);


--
-- Name: notify_channels notify_channels_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.notify_channels
    ADD CONSTRAINT notify_channels_pkey PRIMARY KEY (project_id, name);


--
-- Name: outbox outbox_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.outbox
    ADD CONSTRAINT outbox_pkey PRIMARY KEY (id);


--
-- Name: port_leases port_leases_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.port_leases
    ADD CONSTRAINT port_leases_pkey PRIMARY KEY (machine, port);


--
-- Name: project_budgets project_budgets_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.project_budgets
    ADD CONSTRAINT project_budgets_pkey PRIMARY KEY (project_id);


--
-- Name: project_clones project_clones_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.project_clones
    ADD CONSTRAINT project_clones_pkey PRIMARY KEY (project_id, clone_id, machine, git_dir);


--
-- Name: projects projects_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.projects
    ADD CONSTRAINT projects_pkey PRIMARY KEY (id);


--
-- Name: runs runs_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_pkey PRIMARY KEY (id);


--
-- Name: schedules schedules_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.schedules
    ADD CONSTRAINT schedules_pkey PRIMARY KEY (project_id, name);


--
-- Name: sentra_migrations sentra_migrations_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.sentra_migrations
    ADD CONSTRAINT sentra_migrations_pkey PRIMARY KEY (version);


--
-- Name: task_dependencies task_dependencies_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_dependencies
    ADD CONSTRAINT task_dependencies_pkey PRIMARY KEY (depends_on, task_id);


--
-- Name: task_execution task_execution_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_execution
    ADD CONSTRAINT task_execution_pkey PRIMARY KEY (id);


--
-- Name: task_execution task_execution_task_id_attempt_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_execution
    ADD CONSTRAINT task_execution_task_id_attempt_key UNIQUE (task_id, attempt);


--
-- Name: task_figures task_figures_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_figures
    ADD CONSTRAINT task_figures_pkey PRIMARY KEY (task_id);


--
-- Name: task_history task_history_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_history
    ADD CONSTRAINT task_history_pkey PRIMARY KEY (id);


--
-- Name: task_imports task_imports_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_imports
    ADD CONSTRAINT task_imports_pkey PRIMARY KEY (task_id);


--
-- Name: task_messages task_messages_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_messages
    ADD CONSTRAINT task_messages_pkey PRIMARY KEY (id);


--
-- Name: task_spend task_spend_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_spend
    ADD CONSTRAINT task_spend_pkey PRIMARY KEY (task_id);


--
-- Name: tasks tasks_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.tasks
    ADD CONSTRAINT tasks_pkey PRIMARY KEY (id);


--
-- Name: token_usage token_usage_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.token_usage
    ADD CONSTRAINT token_usage_pkey PRIMARY KEY (id);


--
-- Name: writes_done writes_done_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.writes_done
    ADD CONSTRAINT writes_done_pkey PRIMARY KEY (id);


--
-- Name: archived_calls_summary_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX archived_calls_summary_id_idx ON public.archived_calls USING btree (summary_id);


--
-- Name: attempts_by_project; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX attempts_by_project ON public.task_execution USING btree (project_id, id);


--
-- Name: audit_log_action_timestamp_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX audit_log_action_timestamp_idx ON public.audit_log USING btree (action, "timestamp");


--
-- Name: changes_of_phase; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX changes_of_phase ON public.execution_logs USING btree (task_id, attempt) WHERE (metadata ? 'phase'::text);


--
-- Name: completed_tasks; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX completed_tasks ON public.tasks USING btree (project_id, type, ((options ? 'run'::text)), completed_at DESC) WHERE (status = 'completed'::text);


--
-- Name: execution_logs_task_id_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX execution_logs_task_id_id_idx ON public.execution_logs USING btree (task_id, id);


--
-- Name: failed_attempts; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX failed_attempts ON public.task_execution USING btree (project_id, completed_at) WHERE (status = 'failed'::text);


--
-- Name: history_by_project; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX history_by_project ON public.task_history USING btree (split_part(task_id, '/'::text, 1), id);


--
-- Name: hook_events_task_id_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX hook_events_task_id_id_idx ON public.hook_events USING btree (task_id, id);


--
-- Name: keys_with_capitals; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX keys_with_capitals ON public.tasks USING btree (project_id, lower((key COLLATE "C"))) WHERE (key <> lower((key COLLATE "C")));


--
-- Name: log_search; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX log_search ON public.execution_logs USING gin (public.log_lexemes(id, project_id, task_id, level, message)) WITH (fastupdate=off);
ALTER INDEX public.log_search ALTER COLUMN 1 SET STATISTICS 0;


--
-- Name: one_alert_per_cause; Type: INDEX; Schema: public; Owner: -
--

CREATE UNIQUE INDEX one_alert_per_cause ON public.alerts USING btree (project_id, kind, subject) WHERE (cleared_at IS NULL);


--
-- Name: one_escalation_per_cause; Type: INDEX; Schema: public; Owner: -
--

CREATE UNIQUE INDEX one_escalation_per_cause ON public.escalations USING btree (project_id, task_id, reason) WHERE (cleared_at IS NULL);


--
-- Name: one_running_attempt; Type: INDEX; Schema: public; Owner: -
--

CREATE UNIQUE INDEX one_running_attempt ON public.task_execution USING btree (project_id, task_id) WHERE (status = 'running'::text);


--
-- Name: one_task_per_idempotency_key; Type: INDEX; Schema: public; Owner: -
--

CREATE UNIQUE INDEX one_task_per_idempotency_key ON public.tasks USING btree (project_id, ((options ->> 'idempotency_key'::text))) WHERE (options ? 'idempotency_key'::text);


--
-- Name: open_tasks_by_queue; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX open_tasks_by_queue ON public.tasks USING btree (project_id, ((options ->> 'queue'::text)), created_at) WHERE ((options ? 'queue'::text) AND (status <> ALL (ARRAY['completed'::text, 'failed'::text, 'skipped'::text, 'cancelled'::text])));


--
-- Name: outbox_in_order; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX outbox_in_order ON public.outbox USING btree (project_id, channel, "position") WHERE (delivered_at IS NULL);


--
-- Name: outbox_project_id_created_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX outbox_project_id_created_at_idx ON public.outbox USING btree (project_id, created_at) WHERE (delivered_at IS NULL);


--
-- Name: pinned_tasks; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX pinned_tasks ON public.tasks USING btree (project_id) WHERE ((status = 'pending'::text) AND (options ? 'machine'::text));


--
-- Name: port_leases_execution_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX port_leases_execution_id_idx ON public.port_leases USING btree (execution_id);


--
-- Name: ready_parents; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX ready_parents ON public.tasks USING btree (project_id) WHERE ((status = 'pending'::text) AND (subtasks <> '{}'::text[]));


--
-- Name: runs_project_id_started_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX runs_project_id_started_at_idx ON public.runs USING btree (project_id, started_at);


--
-- Name: stuck_tasks; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX stuck_tasks ON public.tasks USING btree (project_id) WHERE (blocked_reason <> 'dependency'::text);


--
-- Name: task_dependencies_task_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX task_dependencies_task_id_idx ON public.task_dependencies USING btree (task_id);


--
-- Name: task_execution_run_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX task_execution_run_id_idx ON public.task_execution USING btree (run_id);


--
-- Name: task_figures_project_id_ended_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX task_figures_project_id_ended_at_idx ON public.task_figures USING btree (project_id, ended_at);


--
-- Name: task_figures_project_id_queue_sla_seconds_ended_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX task_figures_project_id_queue_sla_seconds_ended_at_idx ON public.task_figures USING btree (project_id, queue, sla_seconds, ended_at) WHERE (is_completed AND (queue <> ''::text));


--
-- Name: task_history_task_id_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX task_history_task_id_id_idx ON public.task_history USING btree (task_id, id);


--
-- Name: task_messages_task_id_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX task_messages_task_id_id_idx ON public.task_messages USING btree (task_id, id);


--
-- Name: tasks_blocked_by_budget; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_blocked_by_budget ON public.tasks USING btree (project_id) WHERE (blocked_reason = 'budget'::text);


--
-- Name: tasks_by_position; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_by_position ON public.tasks USING btree (project_id, "position");


--
-- Name: tasks_by_pull_branch; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_by_pull_branch ON public.tasks USING btree (project_id, ((pull ->> 'branch'::text))) WHERE (pull IS NOT NULL);


--
-- Name: tasks_by_status; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_by_status ON public.tasks USING btree (project_id, status, "position");


--
-- Name: tasks_for_all_machines; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_for_all_machines ON public.tasks USING btree (project_id) WHERE ((status = 'pending'::text) AND (lower((options ->> 'machine'::text)) = 'all'::text));


--
-- Name: tasks_in_order; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_in_order ON public.tasks USING btree (project_id, score DESC, chain_seconds DESC, "position") WHERE (status = 'pending'::text);


--
-- Name: tasks_needing_a_person; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_needing_a_person ON public.tasks USING btree (project_id, "position") WHERE ((status = 'failed'::text) OR (blocked_reason = ANY (ARRAY['budget'::text, 'conflict'::text, 'permission'::text])));


--
-- Name: tasks_of_other_agents; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_of_other_agents ON public.tasks USING btree (project_id) WHERE (options ? 'agent'::text);


--
-- Name: tasks_to_rank; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_to_rank ON public.tasks USING btree (project_id) WHERE (chain_seconds IS NULL);


--
-- Name: tasks_to_react; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_to_react ON public.tasks USING btree (project_id) WHERE (public.due_reaction(status, options, reacted) IS NOT NULL);


--
-- Name: tasks_to_score; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_to_score ON public.tasks USING btree (project_id, score_until) WHERE (status = 'pending'::text);


--
-- Name: tasks_to_start; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_to_start ON public.tasks USING btree (project_id, not_before) WHERE (status = 'scheduled'::text);


--
-- Name: tasks_with_issue; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_with_issue ON public.tasks USING btree (project_id) WHERE (options ? 'issue'::text);


--
-- Name: tasks_with_pull; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX tasks_with_pull ON public.tasks USING btree (project_id) WHERE ((pull ->> 'state'::text) <> 'merged'::text);


--
-- Name: token_usage_project_id_call_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE UNIQUE INDEX token_usage_project_id_call_id_idx ON public.token_usage USING btree (project_id, call_id) WHERE (call_id IS NOT NULL);


--
-- Name: token_usage_project_id_timestamp_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX token_usage_project_id_timestamp_idx ON public.token_usage USING btree (project_id, "timestamp");


--
-- Name: token_usage_session_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX token_usage_session_id_idx ON public.token_usage USING btree (session_id) WHERE (session_id IS NOT NULL);


--
-- Name: token_usage_task_id_attempt_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX token_usage_task_id_attempt_idx ON public.token_usage USING btree (task_id, attempt) WHERE (task_id IS NOT NULL);


--
-- Name: token_usage_task_id_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX token_usage_task_id_idx ON public.token_usage USING btree (task_id) WHERE (NOT confirmed);


--
-- Name: writes_done_at_idx; Type: INDEX; Schema: public; Owner: -
--

CREATE INDEX writes_done_at_idx ON public.writes_done USING btree (at);


--
-- Name: token_usage add_up; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER add_up BEFORE INSERT OR UPDATE ON public.token_usage FOR EACH ROW WHEN ((new.total_tokens IS DISTINCT FROM (((new.input_tokens + new.output_tokens) + new.cache_write_tokens) + new.cache_read_tokens))) EXECUTE FUNCTION public.add_up_tokens();


--
-- Name: audit_log alert; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER alert AFTER INSERT ON public.audit_log FOR EACH ROW WHEN (((new.action = ANY (ARRAY['task_rollback'::text, 'rollback_failed'::text])) AND (new.project_id IS NOT NULL) AND (new.task_id IS NOT NULL))) EXECUTE FUNCTION public.alert_on_rollback();


--
-- Name: projects alert; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER alert AFTER UPDATE OF breaker_until ON public.projects FOR EACH ROW WHEN ((old.breaker_until IS DISTINCT FROM new.breaker_until)) EXECUTE FUNCTION public.alert_on_breaker();


--
-- Name: project_budgets announce; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER announce AFTER INSERT OR DELETE OR UPDATE ON public.project_budgets FOR EACH ROW EXECUTE FUNCTION public.announce_budget();


--
-- Name: task_execution count_ended; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER count_ended AFTER UPDATE OF status ON public.task_execution FOR EACH ROW WHEN (((old.status = 'running'::text) AND (new.status <> 'running'::text))) EXECUTE FUNCTION public.count_attempt();


--
-- Name: task_figures figures_deleted; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER figures_deleted AFTER DELETE ON public.task_figures REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_figures('-1');


--
-- Name: task_figures figures_inserted; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER figures_inserted AFTER INSERT ON public.task_figures REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_figures('1');


--
-- Name: task_figures figures_truncated; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER figures_truncated AFTER TRUNCATE ON public.task_figures FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_figures('0');


--
-- Name: tasks keep_added; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER keep_added AFTER INSERT ON public.tasks REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.keep_added_tasks();


--
-- Name: tasks keep_changed; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER keep_changed BEFORE UPDATE ON public.tasks FOR EACH ROW WHEN (((old.status <> new.status) OR (old.blocked_reason IS DISTINCT FROM new.blocked_reason))) EXECUTE FUNCTION public.keep_changed_task();


--
-- Name: tasks keep_figures_added; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER keep_figures_added AFTER INSERT ON public.tasks REFERENCING NEW TABLE AS added FOR EACH STATEMENT EXECUTE FUNCTION public.keep_task_figures();


--
-- Name: tasks keep_figures_changed; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER keep_figures_changed AFTER UPDATE ON public.tasks FOR EACH ROW WHEN ((((old.status <> 'running'::text) OR (COALESCE(current_setting('sentra.actor'::text, true), ''::text) = ''::text)) AND (new.status <> ALL (ARRAY['skipped'::text, 'cancelled'::text])) AND ((new.status = ANY (ARRAY['completed'::text, 'failed'::text])) OR (old.status = ANY (ARRAY['completed'::text, 'failed'::text, 'skipped'::text, 'cancelled'::text]))) AND (((((((new.status IS DISTINCT FROM old.status) OR (new.type IS DISTINCT FROM old.type)) OR (new.options IS DISTINCT FROM old.options)) OR (new.retry_count IS DISTINCT FROM old.retry_count)) OR (new.created_at IS DISTINCT FROM old.created_at)) OR (new.started_at IS DISTINCT FROM old.started_at)) OR (new.completed_at IS DISTINCT FROM old.completed_at)))) EXECUTE FUNCTION public.keep_task_figures();


--
-- Name: task_execution keep_run; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER keep_run BEFORE INSERT ON public.task_execution FOR EACH ROW EXECUTE FUNCTION public.keep_first_supervisor();


--
-- Name: tasks keep_score; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER keep_score BEFORE INSERT OR UPDATE ON public.tasks FOR EACH ROW EXECUTE FUNCTION public.keep_score();


--
-- Name: escalations publish; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER publish AFTER UPDATE ON public.escalations FOR EACH ROW WHEN (((old.resolved_at IS NULL) AND (new.resolved_at IS NOT NULL))) EXECUTE FUNCTION public.publish_resolution();


--
-- Name: tasks publish; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER publish AFTER UPDATE OF status, blocked_reason ON public.tasks FOR EACH ROW WHEN ((((old.status <> new.status) OR (old.blocked_reason IS DISTINCT FROM new.blocked_reason)) AND ((new.status = ANY (ARRAY['running'::text, 'completed'::text, 'failed'::text, 'cancelled'::text, 'skipped'::text])) OR (new.blocked_reason = ANY (ARRAY['conflict'::text, 'permission'::text])) OR ((new.blocked_reason = 'budget'::text) AND (old.status = 'running'::text))))) EXECUTE FUNCTION public.publish_task();


--
-- Name: alerts publish_cleared; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER publish_cleared AFTER UPDATE ON public.alerts FOR EACH ROW WHEN (((old.cleared_at IS NULL) AND (new.cleared_at IS NOT NULL))) EXECUTE FUNCTION public.publish_alert('alert.cleared');


--
-- Name: alerts publish_raised; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER publish_raised AFTER INSERT ON public.alerts FOR EACH ROW EXECUTE FUNCTION public.publish_alert('alert.raised');


--
-- Name: project_budgets reword_alerts; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER reword_alerts AFTER UPDATE ON public.project_budgets FOR EACH ROW EXECUTE FUNCTION public.reword_budget_alerts();


--
-- Name: token_usage spend_deleted; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER spend_deleted AFTER DELETE ON public.token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_spend('-1');


--
-- Name: token_usage spend_inserted; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER spend_inserted AFTER INSERT ON public.token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_spend('1');


--
-- Name: token_usage spend_truncated; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER spend_truncated AFTER TRUNCATE ON public.token_usage FOR EACH STATEMENT EXECUTE FUNCTION public.forget_spend();


--
-- Name: token_usage spend_updated_from; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER spend_updated_from AFTER UPDATE ON public.token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_spend('-1');


--
-- Name: token_usage spend_updated_to; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER spend_updated_to AFTER UPDATE ON public.token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_spend('1');


--
-- Name: token_usage tally_deleted; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER tally_deleted AFTER DELETE ON public.token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_spend('-1');


--
-- Name: token_usage tally_inserted; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER tally_inserted AFTER INSERT ON public.token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_spend('1');


--
-- Name: token_usage tally_truncated; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER tally_truncated AFTER TRUNCATE ON public.token_usage FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_spend();


--
-- Name: token_usage tally_updated_from; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER tally_updated_from AFTER UPDATE ON public.token_usage REFERENCING OLD TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_spend('-1');


--
-- Name: token_usage tally_updated_to; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER tally_updated_to AFTER UPDATE ON public.token_usage REFERENCING NEW TABLE AS changed FOR EACH STATEMENT EXECUTE FUNCTION public.keep_daily_spend('1');


--
-- Name: escalations escalations_task_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.escalations
    ADD CONSTRAINT escalations_task_id_fkey FOREIGN KEY (task_id) REFERENCES public.tasks(id) ON DELETE CASCADE;


--
-- Name: issue_notices issue_notices_task_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.issue_notices
    ADD CONSTRAINT issue_notices_task_id_fkey FOREIGN KEY (task_id) REFERENCES public.tasks(id) ON DELETE CASCADE;


--
-- Name: machines machines_project_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.machines
    ADD CONSTRAINT machines_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;


--
-- Name: merge_queue merge_queue_execution_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.merge_queue
    ADD CONSTRAINT merge_queue_execution_id_fkey FOREIGN KEY (execution_id) REFERENCES public.task_execution(id) ON DELETE CASCADE;


--
-- Name: merge_tips merge_tips_project_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.merge_tips
    ADD CONSTRAINT merge_tips_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;


--
-- Name: notify_channels notify_channels_project_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.notify_channels
    ADD CONSTRAINT notify_channels_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;


--
-- Name: port_leases port_leases_execution_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.port_leases
    ADD CONSTRAINT port_leases_execution_id_fkey FOREIGN KEY (execution_id) REFERENCES public.task_execution(id) ON DELETE CASCADE;


--
-- Name: project_clones project_clones_project_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.project_clones
    ADD CONSTRAINT project_clones_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;


--
-- Name: runs runs_project_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.runs
    ADD CONSTRAINT runs_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;


--
-- Name: schedules schedules_project_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.schedules
    ADD CONSTRAINT schedules_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id) ON DELETE CASCADE;


--
-- Name: task_dependencies task_dependencies_task_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_dependencies
    ADD CONSTRAINT task_dependencies_task_id_fkey FOREIGN KEY (task_id) REFERENCES public.tasks(id) ON DELETE CASCADE;


--
-- Name: task_execution task_execution_task_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_execution
    ADD CONSTRAINT task_execution_task_id_fkey FOREIGN KEY (task_id) REFERENCES public.tasks(id) ON DELETE CASCADE;


--
-- Name: task_figures task_figures_task_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_figures
    ADD CONSTRAINT task_figures_task_id_fkey FOREIGN KEY (task_id) REFERENCES public.tasks(id) ON DELETE CASCADE;


--
-- Name: task_imports task_imports_task_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_imports
    ADD CONSTRAINT task_imports_task_id_fkey FOREIGN KEY (task_id) REFERENCES public.tasks(id) ON DELETE CASCADE;


--
-- Name: task_messages task_messages_task_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.task_messages
    ADD CONSTRAINT task_messages_task_id_fkey FOREIGN KEY (task_id) REFERENCES public.tasks(id) ON DELETE CASCADE;


--
-- Name: tasks tasks_project_id_fkey; Type: FK CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.tasks
    ADD CONSTRAINT tasks_project_id_fkey FOREIGN KEY (project_id) REFERENCES public.projects(id);


--
-- PostgreSQL database dump complete
--


