CREATE INDEX ON port_leases (execution_id);

-- Sentra gives the right total, and is spared a call for each row.
DROP TRIGGER add_up ON token_usage;
CREATE TRIGGER add_up BEFORE INSERT OR UPDATE ON token_usage FOR EACH ROW
    WHEN (NEW.total_tokens IS DISTINCT FROM NEW.input_tokens + NEW.output_tokens + NEW.cache_write_tokens + NEW.cache_read_tokens)
    EXECUTE FUNCTION add_up_tokens();

-- With the primary key, this finds a key in any letter case.
CREATE INDEX keys_with_capitals ON tasks (project_id, lower(key COLLATE "C")) WHERE key <> lower(key COLLATE "C");

-- Starting an UPDATE of tasks costs more than all the rest, even if it finds no row.
CREATE OR REPLACE FUNCTION catch_up(project text, OUT schedules boolean, OUT parents boolean, OUT reactions boolean, OUT ranks boolean)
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
