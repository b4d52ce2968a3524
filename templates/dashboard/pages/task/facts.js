// The column of a task's properties and links.
import { editTaskBudget } from "../../actions/budget.js";
import { useClock } from "../../lib/clock.js";
import { cost, duration, moment, money, word } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { href, taskHref } from "../../lib/router.js";
import { Icon, PriorityMark, StatusMark } from "../../ui/icon.js";
import { OutsideLink, ServerLinks } from "../../ui/links.js";

const MOST_KEYS = 30;

/** @param {string[]} keys */
const links = (keys) =>
  keys.length > 0 &&
  html`<div class="chips">
  ${keys.slice(0, MOST_KEYS).map((key) => html`<a class="chip" href=${taskHref(key)}>${key}</a>`)}
  ${keys.length > MOST_KEYS && `and ${keys.length - MOST_KEYS} more`}
</div>`;

/** @param {string | null | undefined} text */
const code = (text) => text && html`<span class="mono">${text}</span>`;

/** @param {string} title @param {[string, unknown][]} facts */
function group(title, facts) {
  const known = facts.filter(([, value]) => value);
  return (
    known.length > 0 &&
    html`<section>
    <h3>${title}</h3>
    <dl>${known.map(([name, value]) => html`<div key=${name}><dt>${name}</dt><dd>${value}</dd></div>`)}</dl>
  </section>`
  );
}

/** Without the waits between and after them. @param {{attempts: import("../../lib/types.js").Attempt[]}} props */
function TimeWorked({ attempts }) {
  const now = useClock();
  const lengths = attempts.map(
    ({ started_at: from, completed_at: to }) => (to ? Date.parse(to) : now) - Date.parse(from),
  );
  return duration(lengths.reduce((sum, each) => sum + each, 0) / 1000);
}

/** @param {{task: import("../../lib/types.js").Detail, now: import("../../lib/types.js").Status}} props */
export function Facts({ task, now }) {
  const last = task.attempts.at(-1);
  const running = now.runningTasks.find(({ key }) => key === task.key);
  const budget = task.budget_usd == null ? null : money(task.budget_usd);
  return html`<aside class="facts" aria-label="Properties">
    ${group("Properties", [
      ["Priority", html`<${PriorityMark} priority=${task.priority} />`],
      ["Type", word(task.type)],
      ["Queue", task.queue],
      [
        "Tags",
        task.tags.length > 0 &&
          html`<div class="chips">${task.tags.map((tag) => html`<a class="chip" href=${href("tasks", { tag })}>${tag}</a>`)}</div>`,
      ],
      ["Added", `${moment(task.created_at)} by ${task.created_by}`],
      ["Deadline", task.deadline && moment(task.deadline)],
      ["Command", code(task.run)],
      [
        "Check",
        code(task.verify) ||
          (task.status === "completed" && task.verified === false && "None, so it is unverified"),
      ],
    ])}
    ${group("Work", [
      ["Cost", !task.run && cost(task)],
      [
        "Budget",
        task.run || task.status === "completed"
          ? budget
          : html`<button class="link" onClick=${() => editTaskBudget(now.project, task)}>${budget ?? "Set a budget"}</button>`,
      ],
      ["Time", last && html`<${TimeWorked} attempts=${task.attempts} />`],
      ["Model", running?.model ?? last?.metadata.model],
      ["Machine", last?.machine],
      [
        "Dev servers",
        last &&
          task.servers.length > 0 &&
          html`<div class="chips"><${ServerLinks} servers=${task.servers} machine=${last.machine} here=${now.this_machine} /></div>`,
      ],
    ])}
    ${group(
      "Steps",
      (task.steps ?? []).map((step) => [
        step.name,
        html`<${StatusMark} status=${step.status} /> <span class="muted">${step.duration_seconds != null && duration(step.duration_seconds)}</span>`,
      ]),
    )}
    ${group("Delivery", [
      ["Branch", code(task.branch)],
      [
        "Merged into",
        code(task.merged && `${task.merged.branch} at ${task.merged.commit.slice(0, 8)}`),
      ],
      [
        "Pull request",
        task.pr_url &&
          html`<${OutsideLink} class="chip" to=${task.pr_url}>
        <${Icon} name="git-pull-request" size=${12} />#${task.pr_url.split("/").at(-1)} ${task.pr_state}
      <//>`,
      ],
    ])}
    ${group("Relations", [
      ["Depends on", links(task.dependencies)],
      ["Needed by", links(task.dependents)],
      ["Parent", links(task.parent ? [task.parent] : [])],
      ["Subtasks", links(task.subtasks)],
      [
        "Graph",
        html`<a class="link" href=${href("graph", { task: task.key, focus: 1 })}>Show its neighbours</a>`,
      ],
    ])}
  </aside>`;
}
