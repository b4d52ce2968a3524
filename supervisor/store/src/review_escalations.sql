-- $1 is the project, $2 each queue's SLA in seconds, and $3 who escalations go to.
WITH watched AS NOT MATERIALIZED (
    SELECT t.*, least(greatest(created_at, (options->>'scheduled_for')::timestamptz)
                      + make_interval(secs => ($2::jsonb->>(options->>'queue'))::float8),
                      (options->>'deadline')::timestamptz) AS sla_deadline,
           jsonb_path_query_first(options->(CASE status WHEN 'completed' THEN 'on_success' WHEN 'failed' THEN 'on_failure' END),
                                  '$[*].escalate') AS asked_for
    FROM tasks t WHERE project_id = $1
), causes (task_id, reason) AS (
    SELECT id, 'retries_exhausted' FROM watched WHERE status = 'failed'
    UNION ALL
    SELECT id, CASE blocked_reason WHEN 'conflict' THEN 'dependency_conflict' ELSE 'unrecoverable_error' END
    FROM watched WHERE blocked_reason IN ('conflict', 'permission', 'interrupted')
    UNION ALL
    SELECT id, 'sla_at_risk' FROM watched
    WHERE status IN ('pending', 'scheduled', 'blocked', 'on_hold', 'running') AND options ?| '{queue,deadline}'
      AND sla_deadline <= scheduling_time() + '1 hour'
    UNION ALL
    -- Of a line of tasks that wait for each other, only the first.
    SELECT id, 'blocked_over_24h' FROM watched t
    WHERE status = 'blocked' AND status_since <= scheduling_time() - interval '24 hours'
      AND NOT EXISTS (SELECT FROM tasks WHERE id = ANY (t.dependencies || t.subtasks) AND status = 'blocked' OFFSET 0)
    UNION ALL
    SELECT id, 'requested' FROM watched
    WHERE status = 'completed' AND options ? 'on_success' AND (started_at IS NOT NULL OR subtasks <> '{}') AND asked_for IS NOT NULL
), changes AS MATERIALIZED (
    -- A full join is never a nested loop, which stale statistics would choose, and which takes quadratic time.
    SELECT e.id AS gone, c.task_id, c.reason
    FROM causes c
    FULL JOIN (SELECT id, task_id, reason FROM escalations WHERE project_id = $1 AND cleared_at IS NULL) e
        ON (e.task_id, e.reason) = (c.task_id, c.reason)
    WHERE e.id IS NULL OR c.task_id IS NULL
), cleared AS (
    UPDATE escalations
    SET cleared_at = scheduling_time(), resolved_at = coalesce(resolved_at, scheduling_time()),
        resolution = CASE WHEN resolved_at IS NULL THEN 'its cause is gone' ELSE resolution END
    WHERE id = ANY (ARRAY(SELECT gone FROM changes WHERE gone IS NOT NULL))
)
INSERT INTO escalations AS e (project_id, task_id, reason, urgency, context, suggested_action, escalated_to, deadline, raised_at)
SELECT $1, id, reason, urgency,
       jsonb_build_object('title', title, 'status', status, 'blocked_reason', blocked_reason, 'cause', status_cause,
                          'since', status_since, 'retry_count', retry_count, 'sla_deadline', sla_deadline),
       format(CASE
           WHEN reason = 'retries_exhausted' THEN 'Read `sentra report %1$s`, then `sentra retry %1$s` or `sentra skip %1$s`.'
           WHEN reason = 'dependency_conflict' THEN 'Merge the branches that `sentra show %1$s` names, then `sentra retry %1$s`.'
           WHEN reason = 'unrecoverable_error' AND blocked_reason = 'interrupted'
           THEN 'Mend what `sentra show %1$s` names, then `sentra retry %1$s`.'
           WHEN reason = 'unrecoverable_error' THEN 'Allow what `sentra show %1$s` names, then `sentra retry %1$s`.'
           WHEN reason = 'blocked_over_24h' THEN '`sentra show %1$s` says what blocks it.'
           WHEN reason = 'requested' THEN 'Look at `sentra diff %1$s`.'
           WHEN status = 'on_hold' THEN '`sentra release %1$s` lets it start.'
           ELSE '`sentra show %1$s` says what it waits for, and `sentra bump %1$s` moves it up.' END, key),
       coalesce((SELECT string_agg(name, ', ') FROM jsonb_array_elements_text(asked_for) name), $3, created_by),
       CASE WHEN reason = 'sla_at_risk' THEN sla_deadline
            ELSE scheduling_time() + CASE urgency WHEN 'critical' THEN 1 WHEN 'high' THEN 4 ELSE 24 END * interval '1 hour' END,
       scheduling_time()
FROM changes c,
     LATERAL (SELECT *, CASE WHEN priority = 'critical' THEN 'critical'
                             WHEN c.reason IN ('blocked_over_24h', 'requested') THEN 'normal' ELSE 'high' END AS urgency
              FROM watched WHERE id = c.task_id OFFSET 0) t
WHERE gone IS NULL
ORDER BY position, reason
RETURNING to_jsonb(e) || jsonb_build_object('key', split_part(task_id, '/', 2)) AS "row!: Json<Escalation>"
