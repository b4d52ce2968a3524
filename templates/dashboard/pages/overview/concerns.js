// What needs a person, most urgent first.
import { budgetUse, editBudget, raiseTaskBudget } from "../../actions/budget.js";
import { resolveEscalation, setPaused, TaskActions } from "../../actions/steering.js";
import { projectPath } from "../../lib/api.js";
import { capital, count, moment, money, number, word } from "../../lib/format.js";
import { html, useState } from "../../lib/html.js";
import { useResource } from "../../lib/resource.js";
import { href, taskHref } from "../../lib/router.js";
import { look } from "../../lib/states.js";
import { Icon } from "../../ui/icon.js";
import { Button, Card, Sentence } from "../../ui/parts.js";

/** @import { Escalation, Status } from "../../lib/types.js" */
/**
 * @typedef {{id: string, icon: string, tone: string, label: string, title: string, detail?: string,
 *   task?: string | null, actions?: import("../../lib/html.js").Children}} Concern
 */

/** Few enough to leave progress and cost on the first screen. */
const SHOWN_AT_FIRST = matchMedia("(max-width: 760px)").matches ? 2 : 4;
/** The other waits end by themselves, and soon. @type {Record<string, [label: string, tone: string]>} */
export const SERIOUS_WAITS = {
  breaker: ["Breaker", "bad"],
  login: ["Login", "bad"],
  usage_limit: ["Usage limit", "warn"],
  paused: ["Paused", "warn"],
};
/** Alerts about what has a row of its own. */
const SHOWN_OTHERWISE = /breaker|budget|escalat/;

/** @param {Status} now @param {string} [machine] */
export const awaitedOn = (now, machine) =>
  now.awaited.filter((wait) => !machine || !wait.machine || wait.machine === machine);

/** The tasks that the row of the spent budget stands for. @param {Status} now */
const behindTheBudget = (now) =>
  now.budget_usd != null && now.spent_usd >= now.budget_usd
    ? now.needsAttention.filter((task) => task.reached_cap === "month")
    : [];

/** @param {Status} now @param {string} [machine] */
function ofTheProject(now, machine) {
  /** @type {Concern[]} */
  const found = [];
  for (const { kind, what, until, machine: where } of awaitedOn(now, machine)) {
    if (!SERIOUS_WAITS[kind]) continue;
    const [label, tone] = SERIOUS_WAITS[kind];
    const actions = html`<${Button} icon="play" onClick=${() => setPaused(now.project, false)}>Resume<//>`;
    const icon = kind === "paused" ? "circle-pause" : "triangle-exclamation-point";
    found.push({
      id: `${kind} ${where}`,
      icon,
      tone,
      label,
      title: capital(what),
      detail: until ? `Until ${moment(until)}` : undefined,
      actions,
    });
  }
  const use = budgetUse(now.spent_usd, now.budget_usd, now.alert_percent);
  if (use && use.tone !== "accent") {
    const blocked = behindTheBudget(now).length;
    const isListCut = now.needs_attention_count > now.needsAttention.length;
    const blocks = blocked
      ? ` · blocks ${isListCut ? "at least " : ""}${count(blocked, "task")}`
      : "";
    found.push({
      id: "budget",
      icon: "circle-dollar-sign",
      tone: use.tone,
      label: "Budget",
      title:
        use.percent >= 100
          ? "The budget is spent, so no agent starts"
          : `${Math.floor(use.percent)}% of the budget is spent`,
      detail: `${money(now.spent_usd)} of ${money(use.limit)} this month${blocks}`,
      actions: html`<${Button} onClick=${() => editBudget(now)}>Raise budget<//>`,
    });
  }
  if (now.stats.pending + now.stats.running > 0 && !now.machines.some((each) => each.alive)) {
    found.push({
      id: "idle",
      icon: "unplug",
      tone: "warn",
      label: "No run",
      title: "There is work, and no run is going",
      detail: "Start one in the repository with `sentra run`.",
    });
  }
  return found;
}

/** @param {Status} now @returns {Concern[]} */
const ofAlerts = (now) =>
  now.alerts
    .filter(({ kind }) => !SHOWN_OTHERWISE.test(kind))
    .toSorted((a, b) => Number(a.kind === "long_running") - Number(b.kind === "long_running"))
    .map(({ kind, key, message }) => ({
      id: `${kind} ${key}`,
      icon: "bell",
      tone: "warn",
      label: "Alert",
      title: key && message.startsWith(key) ? message : capital(message),
      task: key,
    }));

/** A failed task is often escalated too, so the larger of those two counts stands for both. @param {Status} now */
export const countConcerns = (now) =>
  ofTheProject(now).length +
  ofAlerts(now).length +
  Math.max(now.needs_attention_count - behindTheBudget(now).length, now.escalations);

/** @param {Status} now @param {Escalation[]} escalations @returns {Concern[]} */
function ofTasks(now, escalations) {
  const { project } = now;
  const folded = behindTheBudget(now);
  const needsAttention = now.needsAttention
    .filter((task) => !folded.includes(task))
    .sort((a, b) => Number(b.status === "failed") - Number(a.status === "failed"));
  /** @param {Escalation} each */
  const resolve = (each) =>
    html`<${Button} icon="check" onClick=${() => resolveEscalation(project, each)}>Resolve<//>`;
  const stuck = needsAttention.map((task) => {
    const escalation = escalations.find(({ key }) => key === task.key);
    const raise =
      task.reached_cap === "task" &&
      html`<${Button} onClick=${() => raiseTaskBudget(project, task.key)}>Raise its budget<//>`;
    return {
      ...look(task.status, task.blocked_reason),
      id: `task ${task.key}`,
      title: task.title,
      task: task.key,
      detail: escalation ? `Escalated · ${task.cause}` : task.cause,
      actions: html`${raise}<${TaskActions} project=${project} task=${task} only=${raise ? ["skip"] : ["retry", "skip"]} />${escalation && resolve(escalation)}`,
    };
  });
  const escalated = escalations
    .filter(({ key }) => !needsAttention.some((task) => task.key === key))
    .map((each) => ({
      id: `escalation ${each.id}`,
      icon: "bell",
      tone: each.urgency === "normal" ? "warn" : "bad",
      label: "Escalated",
      title: each.context.title ?? each.key,
      task: each.key,
      detail: `${word(each.reason)}. ${each.suggested_action}`,
      actions: resolve(each),
    }));
  return [...stuck, ...escalated];
}

/** @param {{now: Status, machine?: string}} props */
export function Concerns({ now, machine }) {
  const [expanded, setExpanded] = useState(false);
  const { data } = useResource(now.escalations ? `${projectPath(now.project)}/escalations` : null, {
    pace: 2000,
  });
  const all = [...ofTheProject(now, machine), ...ofTasks(now, data ?? []), ...ofAlerts(now)];
  if (!all.length)
    return html`<p class="all-clear good"><${Icon} name="circle-check" />Nothing needs you.</p>`;

  const unlisted = now.needs_attention_count - now.needsAttention.length;
  const aside =
    all.length > SHOWN_AT_FIRST &&
    html`<${Button} kind="quiet" aria-expanded=${expanded} onClick=${() => setExpanded(!expanded)}>
    ${expanded ? "Show fewer" : `Show all ${number(all.length + unlisted)}`}
  <//>`;
  return html`<${Card} title="Needs you" class="concerns" aside=${aside}>
    <ul>
      ${(expanded ? all : all.slice(0, SHOWN_AT_FIRST)).map(
        (each) => html`<li key=${each.id}>
        <span class="status ${each.tone}"><${Icon} name=${each.icon} size=${14} /><span>${each.label}</span></span>
        <div class="what">
          ${each.task ? html`<a href=${taskHref(each.task)} data-row>${each.title}</a>` : html`<strong><${Sentence}>${each.title}<//></strong>`}
          <span class="muted" title=${each.detail}><${Sentence}>${each.detail}<//></span>
        </div>
        <div class="actions">${each.actions}</div>
      </li>`,
      )}
      ${expanded && unlisted > 0 && html`<li><a class="link" href=${href("tasks", { status: "failed,blocked" })}>${number(unlisted)} more</a></li>`}
    </ul>
  <//>`;
}
