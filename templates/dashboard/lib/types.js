// The parts of the API's answers that the dashboard reads. /api/openapi.json has them in full.

/**
 * @typedef {"pending" | "scheduled" | "blocked" | "on_hold" | "running" | "completed" | "failed"
 *   | "skipped" | "cancelled"} State
 * @typedef {{id: string, is_default: boolean, has_clone: boolean}} Project
 * @typedef {{name: string, port: number}} Server
 * @typedef {{key: string, title: string, status: State, blocked_reason: string | null}} Brief
 * @typedef {Brief & {cause: string, until: string | null, reached_cap?: "month" | "run" | "task"}} Waiting
 * @typedef {{from_status: State | null, to_status: State, blocked_reason: string | null,
 *   cause: string, actor: string, timestamp: string}} Change
 *
 * @typedef {{key: string, title: string, attempt: number, phase: string, machine: string,
 *   started_at: string, last_action: string | null, supervised: boolean, cost_usd: number,
 *   cost_is_unknown: boolean, model: string | null, files_changed: number,
 *   expected_seconds: number, servers: Server[]}} Running
 *
 * @typedef {object} Status
 * @property {string} project
 * @property {string} now
 * @property {boolean} paused
 * @property {number} max_parallel
 * @property {Record<State, number>} stats
 * @property {Running[]} runningTasks
 * @property {{what: string, until: string | null, kind: string, machine: string | null}[]} awaited
 * @property {Waiting[]} needsAttention
 * @property {number} needs_attention_count
 * @property {Waiting[]} waiting
 * @property {number} escalations
 * @property {string[]} mergeQueue
 * @property {number} spent_usd
 * @property {number | null} budget_usd
 * @property {number | null} alert_percent
 * @property {string[]} agents_of_unknown_cost
 * @property {string | null} expected_finish_time
 * @property {boolean} forecast_is_rough
 * @property {{name: string, alive: boolean, draining: boolean, running: number,
 *   load_average: number | null}[]} machines
 * @property {string} this_machine
 * @property {{kind: string, key: string | null, message: string, raised_at: string}[]} alerts
 * @property {(Change & {key: string, title: string})[]} recent
 *
 * @typedef {Brief & {description: string, type: string, priority: string, cause: string,
 *   dependencies: string[], subtasks: string[], parent?: string, tags: string[], verify?: string,
 *   run?: string, queue?: string, deadline?: string, budget_usd?: number, branch: string | null,
 *   merged: {branch: string, commit: string} | null, verified: boolean | null,
 *   summary: string | null, warnings: string[] | null, pr_url: string | null,
 *   pr_state: string | null, error: string | null, attempt_count: number, cost_usd: number,
 *   cost_is_lower_bound: boolean, cost_is_unknown: boolean, created_by: string, created_at: string,
 *   started_at: string | null, completed_at: string | null}} Task
 * @typedef {{attempt: number, machine: string, status: string, phase: string, error: string | null,
 *   started_at: string, completed_at: string | null, cost_usd: number,
 *   metadata: {model?: string, ref?: string, filesChanged?: number}}} Attempt
 * @typedef {{name: string, kind: "prompt" | "run", status: string,
 *   duration_seconds: number | null}} Step
 * @typedef {Task & {attempts: Attempt[], timeline: Change[], why_not_running: string[],
 *   messages: {text: string, created_at: string}[],
 *   steps?: Step[], dependents: string[], servers: Server[]}} Detail
 * @typedef {{id: number, attempt: number | null, level: string, message: string, timestamp: string,
 *   duration: number | null,
 *   metadata: {output?: string, tool?: string, failed?: boolean, phase?: string} | null}} LogLine
 * @typedef {{id: number, key: string, reason: string, urgency: string, suggested_action: string,
 *   context: {title?: string}}} Escalation
 * @typedef {Brief & {dependencies: string[], subtasks: string[], stage: number}} GraphTask
 * @typedef {{tasks: GraphTask[], critical_path: string[], critical_path_seconds: number,
 *   total: number}} Graph
 */

export {};
