-- Queries that users run as they stand, so each must keep working. `analytics.rs` has their answers.

SELECT t.*
FROM tasks t
WHERE t.status = 'pending'
AND NOT EXISTS (
  SELECT 1
  FROM tasks deps
  WHERE deps.id = ANY(t.dependencies)
  AND deps.status != 'completed'
)
ORDER BY t.priority DESC, t.created_at ASC;

SELECT
  t.id,
  t.title,
  t.status,
  te.phase,
  te.started_at,
  EXTRACT(EPOCH FROM (NOW() - te.started_at)) as running_seconds
FROM tasks t
JOIN task_execution te ON te.task_id = t.id
WHERE t.status = 'running'
ORDER BY te.started_at;

SELECT
  t.type,
  COUNT(*) as total,
  SUM(CASE WHEN el.level = 'error' THEN 1 ELSE 0 END) as errors,
  ROUND(100.0 * SUM(CASE WHEN el.level = 'error' THEN 1 ELSE 0 END) / COUNT(*), 2) as error_rate
FROM execution_logs el
JOIN tasks t ON t.id = el.task_id
WHERE el.timestamp > NOW() - INTERVAL '1 hour'
GROUP BY t.type;

SELECT
  t.id,
  t.title,
  te.phase,
  EXTRACT(EPOCH FROM (te.completed_at - te.started_at)) as duration_seconds
FROM tasks t
JOIN task_execution te ON te.task_id = t.id
WHERE te.completed_at IS NOT NULL
ORDER BY duration_seconds DESC
LIMIT 20;

SELECT *
FROM audit_log
WHERE action IN ('circuit_breaker_open', 'task_rollback', 'rollback_failed')
ORDER BY timestamp DESC
LIMIT 50;

SELECT
  project_id,
  DATE_TRUNC('month', timestamp) as month,
  SUM(estimated_cost) as total_cost,
  SUM(input_tokens) as total_input_tokens,
  SUM(output_tokens) as total_output_tokens
FROM token_usage
WHERE timestamp >= NOW() - INTERVAL '6 months'
GROUP BY project_id, DATE_TRUNC('month', timestamp)
ORDER BY month DESC, total_cost DESC;

SELECT
  phase,
  COUNT(*) as executions,
  AVG(estimated_cost) as avg_cost,
  SUM(estimated_cost) as total_cost
FROM token_usage
WHERE project_id = 'proj-123'
GROUP BY phase
ORDER BY total_cost DESC;

SELECT
  t.id,
  t.title,
  SUM(tu.estimated_cost) as total_cost,
  SUM(tu.total_tokens) as total_tokens
FROM tasks t
JOIN token_usage tu ON tu.task_id = t.id
GROUP BY t.id, t.title
ORDER BY total_cost DESC
LIMIT 20;

SELECT
  DATE(timestamp) as date,
  SUM(estimated_cost) as daily_cost,
  AVG(SUM(estimated_cost)) OVER (
    ORDER BY DATE(timestamp)
    ROWS BETWEEN 6 PRECEDING AND CURRENT ROW
  ) as seven_day_avg
FROM token_usage
WHERE project_id = 'proj-123'
  AND timestamp >= NOW() - INTERVAL '30 days'
GROUP BY DATE(timestamp)
ORDER BY date DESC;
