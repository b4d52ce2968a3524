CREATE INDEX ON port_leases (execution_id);
