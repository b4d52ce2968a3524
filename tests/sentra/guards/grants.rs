//! Who can write Sentra's tables in a database that others use too.

use serde_json::json;

use crate::world::World;

/// What a role may do, beyond reading, to anything in the schema `hosted`.
fn powers(world: &World, role: &str) -> Vec<String> {
    world.column(&format!(
        "SELECT relname::text FROM pg_class WHERE relnamespace = 'hosted'::regnamespace AND CASE
             WHEN relkind = 'S' THEN has_sequence_privilege('{role}', oid, 'USAGE, UPDATE')
             WHEN relkind <> 'i' THEN has_table_privilege('{role}', oid, 'INSERT, UPDATE, DELETE, TRUNCATE, TRIGGER') END
         UNION ALL
         SELECT proname FROM pg_proc
         WHERE pronamespace = 'hosted'::regnamespace AND has_function_privilege('{role}', oid, 'EXECUTE')
         ORDER BY 1"
    ))
}

#[test]
fn a_hosts_default_grants_let_no_anonymous_role_write() {
    let mut world = World::new();
    world.sql(
        "CREATE ROLE anon; CREATE ROLE authenticated; CREATE ROLE colleague;
         CREATE SCHEMA hosted; GRANT USAGE ON SCHEMA hosted TO PUBLIC;
         ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO PUBLIC, anon, authenticated, colleague;
         ALTER DEFAULT PRIVILEGES GRANT ALL ON SEQUENCES TO anon, authenticated, colleague;
         ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO anon, authenticated;
         CREATE TABLE hosted.orders (); CREATE FUNCTION hosted.place_order() RETURNS int RETURN 1",
    );
    let url =
        world.sentra(&["db", "url"]).stdout.trim().replace("%22%24user%22%2Cpublic", "hosted");
    world.env.insert("SENTRA_DATABASE_URL", url.into());
    world.run(0, json!([{ "id": "a", "run": "touch a" }]));

    for role in ["public", "anon", "authenticated"] {
        assert_eq!(powers(&world, role), ["orders", "place_order"], "{role}");
    }
    assert_eq!(
        powers(&world, "colleague"),
        powers(&world, &world.column("SELECT current_user")[0])
    );

    let finding = || {
        let doctor = world.start(&["doctor", "--json"]);
        doctor.wait();
        let all = doctor.output().json();
        all.as_array().unwrap().iter().find(|found| found["check"] == "roles").unwrap().to_string()
    };
    let closed = finding();
    assert!(closed.contains("\"ok\"") && closed.contains("commands: colleague, "), "{closed}");
    world.sql("GRANT UPDATE (options) ON tasks TO anon");
    let open = finding();
    assert!(open.contains("\"warning\"") && open.contains("Revoke that from anon."), "{open}");
}

#[test]
fn the_documented_schema_of_its_own_works_and_is_closed_to_others() {
    let mut world = World::new();
    let url = world.sentra(&["db", "url"]).stdout.trim().to_owned();
    let page = include_str!("../../../docs/database.md");
    let recipe = page.split("```sql").nth(1).and_then(|rest| rest.split("```").next()).unwrap();
    world.sql(&format!("CREATE ROLE anon; {recipe}"));
    let server = url.split_once('@').and_then(|(_, rest)| rest.split('?').next()).unwrap();
    world.env.insert("SENTRA_DATABASE_URL", format!("postgres://sentra_app@{server}").into());
    world.run(0, json!([{ "id": "a", "run": "touch a" }]));
    assert_eq!(world.column("SELECT key FROM sentra_app.tasks"), ["a"]);
    assert_eq!(
        world.column("SELECT has_schema_privilege('anon', 'sentra_app', 'USAGE')"),
        ["false"]
    );
}
