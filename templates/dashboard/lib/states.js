// How each state looks. Each has an icon of its own, so that colour is never the only sign.
import { word } from "./format.js";

/** @type {import("./types.js").State[]} In the order of the progress bar. */
export const STATES = [
  "completed",
  "skipped",
  "failed",
  "cancelled",
  "running",
  "pending",
  "scheduled",
  "on_hold",
  "blocked",
];
export const PHASES = ["SETUP", "PLAN", "CODE", "TEST", "REVIEW"];
export const PRIORITIES = ["critical", "high", "medium", "low"];

/** @type {Record<string, [icon: string, tone: string]>} */
const LOOKS = {
  completed: ["circle-check", "good"],
  skipped: ["skip-forward", "plain"],
  failed: ["circle-x", "bad"],
  cancelled: ["ban", "plain"],
  running: ["loader-circle", "busy"],
  pending: ["circle", "plain"],
  scheduled: ["clock", "later"],
  on_hold: ["circle-pause", "warn"],
  blocked: ["circle-dashed", "plain"],
  interrupted: ["unplug", "warn"],
};

/** Waiting for a dependency is the normal course of things. The other reasons are trouble. @param {{blocked_reason?: string | null}} task */
export const isStuck = (task) => (task.blocked_reason ?? "dependency") !== "dependency";

/** Of a task, an attempt or a step. @param {string} status @param {string | null} [reason] */
export function look(status, reason) {
  if (status === "blocked" && isStuck({ blocked_reason: reason })) {
    return { icon: "circle-exclamation-point", tone: "warn", label: "Blocked" };
  }
  const [icon, tone] = LOOKS[status] ?? LOOKS.pending;
  return { icon, tone, label: word(status) };
}

/** @param {import("./types.js").Status} now */
export const totalTasks = (now) => STATES.reduce((sum, state) => sum + now.stats[state], 0);

/** What frees the tasks that depend on it. @param {{status: string} | undefined} task */
export const isDone = (task) => task?.status === "completed" || task?.status === "skipped";

/** @param {import("./types.js").Status} now */
export const doneTasks = (now) => now.stats.completed + now.stats.skipped;
