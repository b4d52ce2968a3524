//! How a failure, and the end of one, pass down a graph.

use serde_json::json;

use crate::world::World;

/// Cancels, skips and retries some tasks at a time, and holds all that wait to what their needs imply.
const STEER_AT_RANDOM: &str = "DO $$
DECLARE
    ids text[];
    wrong text;
BEGIN
    PERFORM setseed(0.5), set_config('sentra.actor', 'test', true);
    FOR round IN 1..150 LOOP
        ids := ARRAY(SELECT id FROM tasks ORDER BY status = 'cancelled' AND random() < 0.5 DESC, random() LIMIT 1 + round % 4);
        UPDATE tasks SET status = CASE WHEN status = 'cancelled' THEN 'pending' WHEN random() < 0.7 THEN 'cancelled'
                                       WHEN random() < 0.5 THEN 'skipped' ELSE 'pending' END WHERE id = ANY (ids);
        PERFORM settle_tasks(dependents_of(ids) || ids);
        SELECT min(key) INTO wrong FROM tasks t
        WHERE status IN ('pending', 'blocked') AND blocked_reason IS DISTINCT FROM (
            SELECT CASE WHEN bool_or(status = 'cancelled' OR blocked_reason = 'dependency_failed') THEN 'dependency_failed'
                        WHEN bool_or(status <> 'skipped') THEN 'dependency' END
            FROM tasks WHERE id = ANY (t.dependencies || t.subtasks));
        ASSERT wrong IS NULL, format('%s is in the wrong state in round %s', wrong, round);
    END LOOP;
END $$";

#[test]
fn every_waiting_task_has_the_state_that_its_needs_imply() {
    let world = World::new();
    let task = |n: usize| {
        let needs = [n.checked_sub(1 + n % 3), (n > 0).then(|| n * n % 37 % n)];
        json!({ "id": n.to_string(), "parent": "all", "dependencies": needs })
    };
    world.import((0..40).map(task).chain([json!({ "id": "all" })]).collect());
    world.sql(STEER_AT_RANDOM);
    let changes =
        "SELECT count(*) > 150 FROM task_history WHERE blocked_reason = 'dependency_failed'";
    assert_eq!(world.column(changes), ["true"]);
}

#[test]
fn a_chain_under_one_parent_is_settled_with_work_in_proportion() {
    const LENGTH: usize = 1000;
    let world = World::new();
    let link = |n: usize| json!({ "id": n.to_string(), "parent": "all", "dependencies": [n.checked_sub(1)] });
    world.import((0..LENGTH).map(link).chain([json!({ "id": "all" })]).collect());
    for (status, reason, cause) in [
        ("cancelled", "dependency_failed", "998 did not complete"),
        ("pending", "dependency", "waits for 998"),
    ] {
        let rows_read = world.column(&format!(
            "SET LOCAL sentra.actor = 'test';
             UPDATE tasks SET status = '{status}' WHERE key = '0';
             SELECT settle_tasks('{{shop/0,shop/1,shop/all}}');
             SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables WHERE relname = 'tasks'"
        ));
        assert!((LENGTH..20 * LENGTH).contains(&rows_read[0].parse().unwrap()), "{rows_read:?}");
        let blocked = format!("SELECT count(*) FROM tasks WHERE blocked_reason = '{reason}'");
        assert_eq!(world.column(&blocked), [LENGTH.to_string()]);
        assert_eq!(world.column("SELECT status_cause FROM tasks WHERE key = '999'"), [cause]);
    }
}

#[test]
fn a_failure_travels_down_a_long_chain_and_back() {
    let world = World::new();
    let link = |n: usize| json!({ "id": format!("t{n}"), "dependencies": Vec::from_iter(n.checked_sub(1).map(|up| format!("t{up}"))) });
    world.import((0..3000).map(link).collect());
    let reasons = "SELECT blocked_reason || ' ' || count(*) FROM tasks WHERE status = 'blocked' GROUP BY blocked_reason";
    world.sentra(&["cancel", "t0"]);
    assert_eq!(world.column(reasons), ["dependency_failed 2999"]);
    world.sentra(&["retry", "t0"]);
    assert_eq!(world.column(reasons), ["dependency 2999"]);
}
