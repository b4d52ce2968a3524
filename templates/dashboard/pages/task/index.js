// One task: where it stands, and everything that it left behind.
import { TaskActions } from "../../actions/steering.js";
import { taskPath } from "../../lib/api.js";
import { capital, word } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { useResource } from "../../lib/resource.js";
import { href, route, setQuery } from "../../lib/router.js";
import { useStore } from "../../lib/store.js";
import { Icon, StatusMark } from "../../ui/icon.js";
import { Loading, Notice, Page, Sentence } from "../../ui/parts.js";
import { Report } from "../report.js";
import { Briefing } from "./briefing.js";
import { Diff } from "./diff.js";
import { Facts } from "./facts.js";
import { Attempts, History } from "./history.js";
import { Tell } from "./tell.js";
import { Checks, Transcript } from "./transcript.js";

/** @import { Detail, Status } from "../../lib/types.js" */

/** @param {{path: string}} props */
const TaskReport = ({ path }) => html`<${Report} path="${path}/report" />`;
const TABS = {
  transcript: Transcript,
  diff: Diff,
  checks: Checks,
  attempts: Attempts,
  history: History,
  report: TaskReport,
};

/** @param {{now: Status, taskKey: string}} props */
export function TaskPage({ now, taskKey }) {
  const path = taskPath(now.project, taskKey);
  /** @type {import("../../lib/resource.js").Resource<Detail>} */
  const { data: task, error } = useResource(path);
  const { query } = useStore(route);
  const title = html`<a class="crumb" href=${href("tasks")}>Tasks</a><${Icon} name="chevron-right" size=${14} /><span class="clip">${taskKey}</span>`;
  if (!task) return html`<${Page} title=${title}><${Loading} error=${error} /><//>`;

  const tabs = Object.entries(TABS);
  const [tab, View] = tabs.find(([name]) => name === query.tab) ?? tabs[0];
  const running = now.runningTasks.find(({ key }) => key === task.key);
  /** @param {KeyboardEvent} event */
  function onKeyDown(event) {
    const by = { ArrowRight: 1, ArrowLeft: tabs.length - 1 }[event.key];
    if (!by) return;
    const [next] = tabs[(tabs.findIndex(([name]) => name === tab) + by) % tabs.length];
    setQuery({ tab: next });
    document.getElementById(`tab-${next}`)?.focus();
  }
  return html`<${Page} title=${title} layout="flush" actions=${html`<${TaskActions} project=${now.project} task=${task} />`}>
    <div class="task">
      <div class="task-main">
        <h2 class="task-title">${task.title}</h2>
        <p class="standing" role="status" aria-label="Task status">
          <${StatusMark} status=${task.status} reason=${task.blocked_reason} pill />
          <span class="muted cause"><${Sentence}>${running ? `${word(running.phase)} phase of attempt ${running.attempt}` : capital(task.cause)}<//></span>
        </p>
        <${Explanations} task=${task} />
        <div class="tabs" role="tablist" aria-label="About this task" onKeyDown=${onKeyDown}>
          ${tabs.map(
            (
              [name],
              at,
            ) => html`<button role="tab" id="tab-${name}" aria-selected=${name === tab} tabindex=${name === tab ? 0 : -1}
            data-key=${at + 1} onClick=${() => setQuery({ tab: name })}>
            ${word(name)}${name === "attempts" && task.attempts.length > 0 && html`<b>${task.attempts.length}</b>`}
          </button>`,
          )}
        </div>
        <div class="tab-panel" role="tabpanel" aria-labelledby="tab-${tab}"><${View} task=${task} path=${path} /></div>
        <${Tell} task=${task} path=${path} />
      </div>
      <${Facts} task=${task} now=${now} />
    </div>
  <//>`;
}

/** @param {{task: Detail}} props */
function Explanations({ task }) {
  const failed = task.error && ["failed", "blocked"].includes(task.status);
  const why = task.status === "completed" || failed ? [] : task.why_not_running;
  return html`
    <${Briefing} task=${task} />
    ${failed && html`<${Notice} tone="bad" icon="circle-x" title="What went wrong"><pre>${task.error}</pre><//>`}
    ${why.length > 0 && html`<${Notice} tone="plain" icon="hourglass" title="Why it is not running">${why.join("\n")}<//>`}
    ${task.warnings?.map((warning) => html`<${Notice} tone="warn" icon="triangle-exclamation-point" title="${task.key} ${warning}" />`)}
  `;
}
