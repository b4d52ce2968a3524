-- Rows as version 0.1.0 wrote them, of kinds that its recorded database lacks.
SET sentra.actor = 'tester';

INSERT INTO execution_logs (project_id, task_id, attempt, level, message, metadata)
VALUES ('shop', 'shop/failed', 1, 'info', 'merge-verify: make: all', '{}'),
       ('shop', 'shop/failed', 1, 'info', 'verify: only printed', '{"output": "merge-verify"}');

INSERT INTO token_usage (project_id, user_id, session_id, scope, call_id, phase, input_tokens, estimated_cost)
VALUES ('shop', 'tester', 'a-session', 'a-session/plan.1', 'a-call', 'PLAN', 1000, 0.003);

UPDATE tasks SET status = 'blocked', blocked_reason = 'budget', status_cause = cause, error = cause
FROM (VALUES ('waiting', 'the monthly budget of $25.00 is spent; raise it with `sentra budget set USD`'),
             ('interrupted', 'its own budget of $0.01 is spent; raise it with `sentra budget set USD --task interrupted`')
     ) capped (name, cause)
WHERE key = name;

UPDATE tasks
SET pull = '{"branch": "completed", "number": 1, "state": "closed"}',
    outcome = outcome || '{"warnings": ["its pull request needs a person: it was closed, and not merged",
                                        "the agent deleted the test file old.py"]}'
WHERE key = 'completed';

UPDATE projects SET failures_in_a_row = 5, breaker_until = now() + interval '1 hour';
