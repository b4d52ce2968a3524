CREATE TABLE token_usage (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    task_id text,
    project_id text NOT NULL,
    user_id text,
    session_id text,
    phase text,
    model text,
    input_tokens bigint NOT NULL DEFAULT 0,
    output_tokens bigint NOT NULL DEFAULT 0,
    cache_write_tokens bigint NOT NULL DEFAULT 0,
    cache_read_tokens bigint NOT NULL DEFAULT 0,
    total_tokens bigint NOT NULL DEFAULT 0,
    estimated_cost numeric NOT NULL DEFAULT 0,
    timestamp timestamptz NOT NULL DEFAULT now()
);
CREATE INDEX ON token_usage (task_id);

CREATE TABLE project_budgets (
    project_id text PRIMARY KEY,
    monthly_budget numeric NOT NULL CHECK (monthly_budget >= 0),
    alert_threshold numeric NOT NULL DEFAULT 80
);
