-- $1 is the project, $2 each queue's SLA in seconds, and $3 who escalations go to.
WITH watched AS (
    SELECT t.*, least(greatest(created_at, (options->>'scheduled_for')::timestamptz)
                      + make_interval(secs => ($2::jsonb->>(options->>'queue'))::float8),
                      (options->>'deadline')::timestamptz) AS sla_deadline,
           jsonb_path_query_first(options->(CASE status WHEN 'completed' THEN 'on_success' WHEN 'failed' THEN 'on_failure' END),
                                  '$[*].escalate') AS asked_for
    FROM tasks t
    WHERE project_id = $1 AND status NOT IN ('skipped', 'cancelled')
      AND (status IN ('failed', 'blocked') OR options ?| '{queue,deadline}' OR (options ? 'on_success' AND started_at IS NOT NULL)
           OR (options ? 'on_success' AND subtasks <> '{}'))
), causes AS (
    SELECT t.id, t.key, t.title, t.status, t.blocked_reason, t.status_cause, t.status_since, t.retry_count, t.created_by,
           t.sla_deadline, t.asked_for, c.reason, c.action,
           CASE WHEN t.priority = 'critical' THEN 'critical' ELSE c.urgency END AS urgency
    FROM watched t CROSS JOIN LATERAL (VALUES
        ('retries_exhausted', status = 'failed', 'high',
         'Read `sentra report %1$s`, then `sentra retry %1$s` or `sentra skip %1$s`.'),
        ('dependency_conflict', blocked_reason = 'conflict', 'high',
         'Merge the branches that `sentra show %1$s` names, then `sentra retry %1$s`.'),
        ('unrecoverable_error', blocked_reason = 'permission', 'high',
         'Allow what `sentra show %1$s` names, then `sentra retry %1$s`.'),
        ('sla_at_risk', status NOT IN ('completed', 'failed') AND sla_deadline <= scheduling_time() + '1 hour', 'high',
         CASE status WHEN 'on_hold' THEN '`sentra release %1$s` lets it start.'
                     ELSE '`sentra show %1$s` says what it waits for, and `sentra bump %1$s` moves it up.' END),
        -- Of a line of tasks that wait for each other, only the first.
        ('blocked_over_24h', status = 'blocked' AND status_since <= scheduling_time() - interval '24 hours'
                             AND NOT EXISTS (SELECT FROM tasks WHERE id = ANY (t.dependencies || t.subtasks) AND status = 'blocked'),
         'normal', '`sentra show %1$s` says what blocks it.'),
        ('requested', status = 'completed' AND asked_for IS NOT NULL, 'normal', 'Look at `sentra diff %1$s`.')
    ) c (reason, holds, urgency, action)
    WHERE c.holds
), cleared AS (
    UPDATE escalations e
    SET cleared_at = scheduling_time(), resolved_at = coalesce(resolved_at, scheduling_time()),
        resolution = CASE WHEN resolved_at IS NULL THEN 'its cause is gone' ELSE resolution END
    WHERE project_id = $1 AND cleared_at IS NULL
      AND NOT EXISTS (SELECT FROM causes c WHERE (c.id, c.reason) = (e.task_id, e.reason))
)
INSERT INTO escalations AS e (project_id, task_id, reason, urgency, context, suggested_action, escalated_to, deadline, raised_at)
SELECT $1, id, reason, urgency,
       jsonb_build_object('title', title, 'status', status, 'blocked_reason', blocked_reason, 'cause', status_cause,
                          'since', status_since, 'retry_count', retry_count, 'sla_deadline', sla_deadline),
       format(action, key),
       coalesce((SELECT string_agg(name, ', ') FROM jsonb_array_elements_text(asked_for) name), $3, created_by),
       CASE WHEN reason = 'sla_at_risk' THEN sla_deadline
            ELSE scheduling_time() + CASE urgency WHEN 'critical' THEN 1 WHEN 'high' THEN 4 ELSE 24 END * interval '1 hour' END,
       scheduling_time()
FROM causes c
WHERE NOT EXISTS (SELECT FROM escalations WHERE (project_id, task_id, reason) = ($1, c.id, c.reason) AND cleared_at IS NULL)
RETURNING to_jsonb(e) || jsonb_build_object('key', split_part(task_id, '/', 2)) AS "row!: Json<Escalation>"
