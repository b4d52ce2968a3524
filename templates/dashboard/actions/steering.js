// What a person can do to a task or to the queue.
import { projectPath, request, taskPath } from "../lib/api.js";
import { html } from "../lib/html.js";
import { noteChange } from "../lib/live.js";
import { Field, FormDialog, openDialog } from "../ui/dialog.js";
import { Button } from "../ui/parts.js";
import { toast, toastError } from "../ui/toasts.js";

/** @import { Brief, Task } from "../lib/types.js" */
/** @typedef {{label: string, done: string, icon: string, key: string, offered: (task: Brief & {priority?: string}) => boolean, warning?: string}} Action */

/** @param {Brief} task */
const waitsForOthers = (task) => task.blocked_reason?.startsWith("dependency") ?? false;
/** @param {Brief} task @param {string[]} states */
const is = (task, ...states) => states.includes(task.status);

/** The server has the last word. These rules only hide what it would refuse. @type {Record<string, Action>} */
const ACTIONS = {
  retry: {
    label: "Retry",
    done: "Asked to retry",
    icon: "rotate-ccw",
    key: "r",
    offered: (task) =>
      !is(task, "completed", "running", "on_hold", "pending") && !waitsForOthers(task),
  },
  release: {
    label: "Release",
    done: "Released",
    icon: "play",
    key: "h",
    offered: (task) => is(task, "on_hold"),
  },
  hold: {
    label: "Hold",
    done: "Held",
    icon: "circle-pause",
    key: "h",
    offered: (task) =>
      is(task, "pending", "scheduled") || waitsForOthers(task) || task.blocked_reason === "budget",
  },
  bump: {
    label: "Bump",
    done: "Bumped",
    icon: "chevrons-up",
    key: "b",
    offered: (task) =>
      is(task, "pending", "scheduled", "blocked", "on_hold") && task.priority !== "critical",
  },
  skip: {
    label: "Skip",
    done: "Skipped",
    icon: "skip-forward",
    key: "s",
    offered: (task) => !is(task, "completed", "skipped"),
    warning: "The tasks that depend on it will start without its work.",
  },
  cancel: {
    label: "Cancel",
    done: "Cancelled",
    icon: "ban",
    key: "x",
    offered: (task) => !is(task, "completed", "skipped", "cancelled", "failed"),
    warning: "Its work so far is kept, and the tasks that depend on it are blocked.",
  },
};

/** Sends a change, and has the page fetch its effect. @param {Parameters<typeof request>} call */
export async function change(...call) {
  const { data } = await request(...call);
  noteChange();
  return data;
}

/** @param {string} project @param {Brief} task @param {string} name */
function steer(project, task, name) {
  const { label, done, warning } = ACTIONS[name];
  /** @param {{reason?: string}} [body] */
  async function send(body) {
    /** @type {Task} */
    const after = await change("POST", `${taskPath(project, task.key)}/${name}`, body);
    // It names no state, since a run may change that at once.
    toast({
      message: `${done} ${task.key}${name === "bump" ? ` to ${after.priority} priority` : ""}`,
    });
  }
  if (!warning) return void send().catch(toastError);
  openDialog(html`<${FormDialog} title="${label} ${task.key}?" verb="${label} task" danger onSend=${send}>
    <p>${task.status === "running" && "It is running, and will be stopped. "}${warning}</p>
    <${Field} label="Reason" note="optional"><input name="reason" maxlength="1000" /><//>
  <//>`);
}

/** With `only`, a short set for a row of a list, which has no shortcuts. @param {{project: string, task: Brief, only?: string[]}} props */
export function TaskActions({ project, task, only }) {
  return Object.entries(ACTIONS)
    .filter(([name, action]) => action.offered(task) && (only?.includes(name) ?? true))
    .map(
      ([name, { label, icon, key }]) =>
        html`<${Button} key=${name} icon=${icon} shortcut=${only ? undefined : key} onClick=${() => steer(project, task, name)}>${label}<//>`,
    );
}

/** Resuming also closes the breaker and ends other waits. @param {string} project @param {boolean} paused */
export function setPaused(project, paused) {
  const news = paused
    ? { message: "Paused", hint: "Running tasks go on, and no other starts." }
    : { message: "Resumed" };
  change("POST", `${projectPath(project)}/${paused ? "pause" : "resume"}`).then(
    () => toast(news),
    toastError,
  );
}

/** @param {string} project @param {import("../lib/types.js").Escalation} escalation */
export function resolveEscalation(project, { id, key }) {
  /** @param {{note?: string}} body */
  async function send(body) {
    await change("POST", `${projectPath(project)}/escalations/${id}/resolve`, body);
    toast({ message: "The escalation is resolved" });
  }
  openDialog(html`<${FormDialog} title="Resolve the escalation of ${key}?" verb="Resolve" onSend=${send}>
    <p>The task itself stays as it is.</p>
    <${Field} label="Note" note="optional"><input name="note" maxlength="1000" /><//>
  <//>`);
}
