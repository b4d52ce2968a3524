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

-- A failure, or the end of one, now passes down the graph at once. Level by level, a parent was
-- judged again, on all its subtasks, for each link of a chain among them.
CREATE OR REPLACE FUNCTION settle_tasks(ids text[]) RETURNS void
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
