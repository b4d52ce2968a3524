-- Sentra reads round most damage to a task's row. These few values are computed with by queries over
-- all tasks, where one bad value would stop the rest, so they are refused as they are written.
CREATE FUNCTION require_computable_task() RETURNS trigger LANGUAGE plpgsql AS $$
DECLARE
    unsafe_name text := '^$|^[.-]|[^A-Za-z0-9._-]|\.\.|\.$|\.lock$|.{101}';
    field text;
    is_sound boolean;
BEGIN
    BEGIN
        FOREACH field IN ARRAY '{key,type,dependencies,subtasks,options,options.budget_usd,options.estimated_duration,
                                 options.scheduled_for,options.deadline,options.locks,options.on_success,options.on_failure}'::text[] LOOP
            is_sound := CASE field
                WHEN 'key' THEN NEW.key !~ unsafe_name
                WHEN 'type' THEN NEW.type !~ unsafe_name
                WHEN 'dependencies' THEN array_position(NEW.dependencies, NULL) IS NULL
                WHEN 'subtasks' THEN array_position(NEW.subtasks, NULL) IS NULL
                WHEN 'options' THEN jsonb_typeof(NEW.options) = 'object'
                WHEN 'options.locks' THEN jsonb_typeof(NEW.options->'locks') = 'array'
                                          AND NOT NEW.options @? 'strict $.locks[*] ? (@.type() != "string")'
                WHEN 'options.on_success' THEN NOT NEW.options @? '$.on_success[*] ? (@.escalate.type() != "array")'
                WHEN 'options.on_failure' THEN NOT NEW.options @? '$.on_failure[*] ? (@.escalate.type() != "array")'
            END;
            IF field IN ('options.budget_usd', 'options.estimated_duration') THEN
                is_sound := (NEW.options->>split_part(field, '.', 2))::numeric BETWEEN 0 AND 1e12;
            ELSIF field IN ('options.scheduled_for', 'options.deadline') THEN
                is_sound := isfinite((NEW.options->>split_part(field, '.', 2))::timestamptz);
            END IF;
            EXIT WHEN NOT is_sound;
        END LOOP;
    EXCEPTION WHEN data_exception OR feature_not_supported THEN
        is_sound := false;
    END;
    IF NOT is_sound THEN
        RAISE check_violation USING MESSAGE = format('%s of the task %s is not valid', field, NEW.id);
    END IF;
    RETURN NEW;
END $$;

-- Sentra's own writes name an actor, and have been checked.
CREATE TRIGGER check_computable BEFORE INSERT OR UPDATE OF key, type, dependencies, subtasks, options ON tasks
FOR EACH ROW WHEN (coalesce(current_setting('sentra.actor', true), '') = '') EXECUTE FUNCTION require_computable_task();
