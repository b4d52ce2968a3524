-- With these, no page reads more rows than it shows.
CREATE INDEX tasks_by_position ON tasks (project_id, position);
DROP INDEX tasks_by_status;
CREATE INDEX tasks_by_status ON tasks (project_id, status, position);
CREATE INDEX tasks_needing_a_person ON tasks (project_id, position)
    WHERE status = 'failed' OR blocked_reason IN ('budget', 'conflict', 'permission');
CREATE INDEX pinned_tasks ON tasks (project_id) WHERE status = 'pending' AND options ? 'machine';
CREATE INDEX history_by_project ON task_history (split_part(task_id, '/', 1), id);
CREATE INDEX attempts_by_project ON task_execution (project_id, id);
CREATE INDEX changes_of_phase ON execution_logs (task_id, attempt) WHERE metadata ? 'phase';

-- The ledger by UTC day. An empty model or phase stands for none.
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

-- Triggers fire in order of name. These follow those of monthly_spend, whose row lock prevents a deadlock.
CREATE TRIGGER tally_inserted AFTER INSERT ON token_usage REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend(1);
CREATE TRIGGER tally_updated_to AFTER UPDATE ON token_usage REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend(1);
CREATE TRIGGER tally_updated_from AFTER UPDATE ON token_usage REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend('-1');
CREATE TRIGGER tally_deleted AFTER DELETE ON token_usage REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION keep_daily_spend('-1');
CREATE TRIGGER tally_truncated AFTER TRUNCATE ON token_usage EXECUTE FUNCTION keep_daily_spend();

INSERT INTO daily_spend
SELECT project_id, (timestamp AT TIME ZONE 'UTC')::date, left(coalesce(model, ''), 300), left(coalesce(phase, ''), 100),
       sum(estimated_cost), sum(input_tokens), sum(output_tokens), sum(cache_write_tokens), sum(cache_read_tokens)
FROM token_usage GROUP BY 1, 2, 3, 4;
