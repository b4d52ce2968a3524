-- Whoever can write a task can run a command, and some hosts grant every new table to anonymous callers.
-- This runs after every upgrade, with the names of all that the migrations make. The schema may hold
-- other things too, and those are left alone.
CREATE FUNCTION revoke_public_writes(tables text[], functions text[]) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    home oid := (SELECT relnamespace FROM pg_class WHERE oid = 'tasks'::regclass);
    keeper oid := (SELECT relowner FROM pg_class WHERE oid = 'tasks'::regclass);
    anonymous oid[] := ARRAY(SELECT oid FROM pg_roles
                             WHERE rolname IN ('anon', 'authenticated') AND oid <> keeper AND rolname <> current_user);
    everybody text := array_to_string('PUBLIC'::text || anonymous::regrole[]::text[], ', ');
    writes text := 'INSERT, UPDATE, DELETE, TRUNCATE, REFERENCES, TRIGGER'
        || CASE WHEN current_setting('server_version_num')::integer >= 170000 THEN ', MAINTAIN' ELSE '' END;
    own oid[] := ARRAY(SELECT oid FROM pg_class
                       WHERE relnamespace = home AND relname = ANY (tables) AND pg_has_role(relowner, 'USAGE'));
    trusted text;
    name text;
    is_open boolean;
BEGIN
    FOR name IN SELECT unnest(own)::regclass LOOP
        EXECUTE format('REVOKE %s ON %s FROM %s CASCADE', writes, name, everybody);
    END LOOP;
    FOR name IN SELECT objid::regclass FROM pg_depend JOIN pg_sequence ON seqrelid = objid
                WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = ANY (own) LOOP
        EXECUTE format('REVOKE USAGE, UPDATE ON SEQUENCE %s FROM %s CASCADE', name, everybody);
    END LOOP;
    -- Other roles with a grant on the tables have been calling the functions as part of PUBLIC.
    SELECT string_agg(DISTINCT grantee::regrole::text, ', ') INTO trusted
    FROM pg_class, aclexplode(relacl) WHERE oid = ANY (own) AND grantee <> 0 AND grantee <> ALL (anonymous);
    FOR name, is_open IN SELECT oid::regprocedure, has_function_privilege('public', oid, 'EXECUTE') FROM pg_proc
                         WHERE pronamespace = home AND proname = ANY (functions) AND pg_has_role(proowner, 'USAGE') LOOP
        IF is_open AND trusted IS NOT NULL THEN
            EXECUTE format('GRANT EXECUTE ON FUNCTION %s TO %s', name, trusted);
        END IF;
        EXECUTE format('REVOKE EXECUTE ON FUNCTION %s FROM %s CASCADE', name, everybody);
    END LOOP;
END $$;
