//! Port leases, which all projects on a machine share.

use std::collections::HashSet;

use sentra_shared::id::AttemptId;

use super::Store;
use crate::error::Result;

impl Store {
    pub async fn leased_ports(&self) -> Result<HashSet<u16>> {
        let ports =
            sqlx::query_scalar!("SELECT port FROM port_leases WHERE machine = $1", self.machine);
        let ports = ports.fetch_all(self.pool()).await?;
        Ok(ports.into_iter().filter_map(|port| port.try_into().ok()).collect())
    }

    /// Leases all of these ports until the attempt ends, or none if one is taken.
    pub async fn lease_ports(&self, attempt: AttemptId, ports: &[u16]) -> Result<bool> {
        let leased = sqlx::query!(
            "INSERT INTO port_leases (machine, port, execution_id)
             SELECT $1, unnest($3::integer[]), id FROM task_execution WHERE id = $2 AND status = 'running'",
            self.machine,
            attempt.0,
            &ports.iter().map(|&port| i32::from(port)).collect::<Vec<_>>(),
        );
        match leased.execute(self.pool()).await {
            Ok(_) => Ok(true),
            Err(sqlx::Error::Database(cause)) if cause.is_unique_violation() => Ok(false),
            Err(other) => Err(other.into()),
        }
    }
}
