-- What the client's own figures have shown of models that have no price in the table or the config.
CREATE TABLE learned_prices (
    project_id text NOT NULL,
    model text NOT NULL,
    like_model text NOT NULL,
    factor numeric NOT NULL CHECK (factor BETWEEN 0 AND 1000),
    PRIMARY KEY (project_id, model)
);
COMMENT ON COLUMN learned_prices.factor IS 'its tokens cost this many times those of like_model';
CREATE INDEX unpriced_usage ON token_usage (project_id, model) WHERE NOT priced;

-- Whether a run that may start only these agents may take the task. Null stands for all agents.
CREATE FUNCTION is_for_agents(options jsonb, subtasks text[], agents text[]) RETURNS boolean LANGUAGE sql IMMUTABLE
    RETURN agents IS NULL OR NOT needs_agent(options, subtasks) OR coalesce(options->>'agent', 'claude') = ANY (agents);
