-- A month of a very large project: 60,000 tasks have ended, 15 run, and the rest are ready or wait.
INSERT INTO tasks (id, key, project_id, title, description, type, status, blocked_reason, dependencies, attempts,
                   created_at, started_at, completed_at, inherited_priority, chain_seconds, outcome)
SELECT 'shop/t' || n, 't' || n, 'shop', 'Move the part ' || md5(n::text) || ' to the new interface', repeat('Some words. ', 15),
       (ARRAY['feature', 'bug', 'test', 'ui'])[n % 4 + 1], status, CASE WHEN status = 'blocked' THEN 'dependency' END,
       CASE WHEN n > 20000 THEN ARRAY['shop/t' || n - 20000] ELSE '{}' END, (n <= 60015)::integer,
       now() - interval '30 days', CASE WHEN n <= 60015 THEN began END,
       CASE WHEN n <= 60000 THEN began + interval '10 minutes' END, 'medium', 600,
       CASE WHEN status = 'completed' THEN jsonb_build_object('commit', md5(n::text), 'verified_by', 'make test',
           'no_changes', false, 'files_changed', 3, 'summary', 'It is done.', 'warnings', '[]'::jsonb) END
FROM generate_series(1, 100000) n,
     LATERAL (SELECT now() - (60015 - n) * interval '40 seconds' AS began,
                     CASE WHEN n > 80000 THEN 'blocked' WHEN n > 60015 THEN 'pending' WHEN n > 60000 THEN 'running'
                          WHEN n % 50 = 0 AND n < 40000 THEN 'failed' ELSE 'completed' END AS status) known;
INSERT INTO task_dependencies SELECT unnest(dependencies), id FROM tasks;

INSERT INTO runs (id, project_id, machine, started_at, alive_until)
VALUES (gen_random_uuid(), 'shop', 'one', now() - interval '8 hours', now() + interval '1 day');
INSERT INTO task_execution (task_id, project_id, attempt, machine, supervisor, worktree_path, status,
                            lease_expires_at, started_at, completed_at)
SELECT id, 'shop', 1, 'one',
       CASE WHEN started_at > now() - interval '8 hours' THEN (SELECT id FROM runs) ELSE md5(started_at::date::text)::uuid END,
       '/nowhere', status, now() + interval '1 day', started_at, completed_at
FROM tasks WHERE attempts > 0 ORDER BY position;

CREATE TEMPORARY TABLE moments AS
SELECT n, 'shop/t' || n / 17 + 1 AS task_id, (ARRAY['PLAN', 'CODE', 'TEST'])[n % 3 + 1] AS phase,
       now() - (1000000 - n) * interval '2.4 seconds' AS at
FROM generate_series(1, 1000000) n;
INSERT INTO hook_events (project_id, task_id, attempt, hook_name, phase, event_data, timestamp)
SELECT 'shop', task_id, 1, 'PostToolUse', phase, '{"tool_name": "Bash"}', at FROM moments;
-- Building the search index afterwards is quicker, and gives the same one.
CREATE TEMPORARY TABLE kept AS SELECT pg_get_indexdef('log_search'::regclass) AS definition;
DROP INDEX log_search;
INSERT INTO execution_logs (project_id, task_id, attempt, level, message, metadata, timestamp)
SELECT 'shop', task_id, 1, 'info', 'Edit src/part' || n % 5000 || '.rs and run the tests',
       CASE WHEN n % 17 < 3 THEN jsonb_build_object('phase', phase) ELSE '{"tool": "Edit"}' END, at FROM moments;
DO $$ BEGIN EXECUTE (SELECT definition FROM kept); END $$;
INSERT INTO token_usage (project_id, task_id, attempt, phase, model, input_tokens, output_tokens, estimated_cost, timestamp)
SELECT 'shop', task_id, 1, phase, 'model-' || n % 2, 1000, 200, 0.008, at FROM moments;
INSERT INTO project_budgets VALUES ('shop', 100000, 80);
