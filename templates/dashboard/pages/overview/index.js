// The first page: what needs a person, how far the work is, and what runs.
import { NewTaskButton } from "../../actions/new-task.js";
import { setPaused } from "../../actions/steering.js";
import { capital, moment } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { href, route, taskHref } from "../../lib/router.js";
import { doneTasks, look, totalTasks } from "../../lib/states.js";
import { useStore } from "../../lib/store.js";
import { Icon } from "../../ui/icon.js";
import { Ago, Button, Empty, Notice, Page, Sentence } from "../../ui/parts.js";
import { AgentCard } from "./agent-card.js";
import { awaitedOn, Concerns, SERIOUS_WAITS } from "./concerns.js";
import { Figures } from "./figures.js";

/** @import { Status } from "../../lib/types.js" */

const FEED_LENGTH = 12;

/** That a dependency has finished is told by that task's own line. @param {Status["recent"][number]} change */
const isNews = (change) => !(change.from_status === "blocked" && change.to_status === "pending");

/** @param {{now: Status}} props */
export function OverviewPage({ now }) {
  const { machine } = useStore(route).query;
  const running = now.runningTasks.filter((task) => !machine || task.machine === machine);
  const waits = awaitedOn(now, machine).filter(({ kind }) => !SERIOUS_WAITS[kind]);
  const actions = html`
    <${Button} icon=${now.paused ? "play" : "pause"} onClick=${() => setPaused(now.project, !now.paused)}>${now.paused ? "Resume" : "Pause"}<//>
    <${NewTaskButton} />`;

  if (!totalTasks(now)) {
    return html`<${Page} title="Overview" actions=${actions}>
      <${Empty} icon="inbox" title="No tasks yet">
        ${'Press New task, load a file with `sentra import tasks.yaml`, or have one written with `sentra plan "GOAL"`.'}
      <//>
    <//>`;
  }
  return html`<${Page} title="Overview" actions=${actions}>
    <${Concerns} now=${now} machine=${machine} />
    <${Figures} now=${now} />
    <div class="with-rail">
      <section aria-label="Running now">
        <h2 class="section-title">Running now${machine && ` on ${machine}`}<span>${running.length}</span></h2>
        ${waits.map(({ kind, what, until }) => html`<${Notice} tone="plain" icon="hourglass" title=${kind === "machine" ? what : capital(what)}>${until && `Until ${moment(until)}`}<//>`)}
        ${
          running.length
            ? html`<div class="agents">${running.map((task) => html`<${AgentCard} key=${task.key} task=${task} now=${now} />`)}</div>`
            : html`<div class="card"><${Idle} now=${now} /></div>`
        }
      </section>
      <div><${Queued} now=${now} /><${Activity} now=${now} /></div>
    </div>
  <//>`;
}

/** @param {{now: Status}} props */
function Idle({ now }) {
  if (doneTasks(now) === totalTasks(now)) {
    return html`<${Empty} icon="circle-check" title="Every task is done" action=${html`<a class="button" href=${href("report")}>Read the report</a>`}>
      The report says what landed, where it is, and what it cost.
    <//>`;
  }
  const advice = now.paused
    ? "Press Resume to let tasks start."
    : now.machines.some((each) => each.alive)
      ? "A task starts as soon as it is ready."
      : "Tasks start while `sentra run` is going.";
  return html`<${Empty} icon="moon" title="Nothing is running">${advice}<//>`;
}

/** @param {{now: Status}} props */
function Queued({ now }) {
  if (!now.mergeQueue.length && !now.waiting.length) return null;
  return html`<section aria-label="Waiting">
    <h2 class="section-title">Waiting<span>${now.mergeQueue.length + now.stats.scheduled}</span></h2>
    <ul class="feed">
      ${now.mergeQueue.slice(0, 5).map(
        (key, at) => html`<li key="merge ${key}" class="busy">
        <${Icon} name="git-merge" size=${14} /><a class="clip" href=${taskHref(key)}>${key}</a>
        <span class="detail">Number ${at + 1} in the merge queue</span>
      </li>`,
      )}
      ${now.waiting.slice(0, 5).map(
        (task) => html`<li key=${task.key} class="later">
        <${Icon} name="clock" size=${14} /><a class="clip" href=${taskHref(task.key)}>${task.title}</a>
        ${task.until && html`<${Ago} time=${task.until} />`}
        <span class="detail clip">Scheduled · ${task.cause}</span>
      </li>`,
      )}
    </ul>
  </section>`;
}

/** @param {{now: Status}} props */
function Activity({ now }) {
  return html`<section aria-label="Activity">
    <h2 class="section-title">Activity</h2>
    <ul class="feed">
      ${now.recent
        .filter(isNews)
        .slice(0, FEED_LENGTH)
        .map((change) => {
          const { icon, tone, label } = look(change.to_status, change.blocked_reason);
          const started = change.to_status === "running";
          const detail = change.from_status
            ? `${started ? "Started" : label} · ${change.cause}`
            : `Added · ${label.toLowerCase()}`;
          return html`<li key="${change.key} ${change.timestamp} ${change.to_status}" class=${tone}>
          <${Icon} name=${started ? "play" : icon} size=${14} />
          <a class="clip" href=${taskHref(change.key)}>${change.title}</a>
          <${Ago} time=${change.timestamp} />
          <span class="detail clip" title=${change.cause}><${Sentence}>${detail}<//></span>
        </li>`;
        })}
    </ul>
  </section>`;
}
