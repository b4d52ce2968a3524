// The list of tasks. The server filters and pages it, so its length does not matter here.
import { NewTaskButton } from "../actions/new-task.js";
import { projectPath, withQuery } from "../lib/api.js";
import { cost, number, word } from "../lib/format.js";
import { html } from "../lib/html.js";
import { useResource } from "../lib/resource.js";
import { href, route, setQuery, taskHref } from "../lib/router.js";
import { isStuck, PRIORITIES, STATES, totalTasks } from "../lib/states.js";
import { useStore } from "../lib/store.js";
import { PriorityMark, StatusMark } from "../ui/icon.js";
import { usePages } from "../ui/pager.js";
import { Ago, Elapsed, Empty, Loading, Page, Select, Sentence } from "../ui/parts.js";
import { SearchBox } from "../ui/search-box.js";

/** @import { Status, Task } from "../lib/types.js" */

const PAGE_LENGTH = 50;

/** @param {{now: Status}} props */
export function TasksPage({ now }) {
  const { query } = useStore(route);
  const { status, priority, type, tag, machine, q, order } = query;
  const filters = { status, priority, type, tag: tag?.trim(), machine, q: q?.trim() };
  const base = projectPath(now.project);
  const { resource, pager } = usePages(
    withQuery(`${base}/tasks`, { ...filters, order: order ?? "oldest", limit: PAGE_LENGTH }),
  );
  /** @type {string[]} */
  const types = useResource(`${base}/choices`, { pace: 60_000 }).data?.types ?? [];
  /** @type {Task[] | undefined} */
  const tasks = resource.data;

  const isNarrowed = Object.entries(filters).some(([name, value]) => value && name !== "status");
  /** The counts are the whole project's. @param {number} amount */
  const tally = (amount) => !isNarrowed && html`<b>${number(amount)}</b>`;
  const chosen = status?.split(",") ?? [];
  /** @param {string} state */
  const toggle = (state) =>
    setQuery({
      status: (chosen.includes(state)
        ? chosen.filter((each) => each !== state)
        : [...chosen, state]
      ).join(","),
    });
  /** @param {string} name @param {string} any @param {string[]} values */
  const filter = (name, any, values) => html`<${Select} label=${word(name)} value=${query[name]}
    options=${[["", any], ...values.map((each) => [each, word(each)])]} onChoose=${(/** @type {string} */ value) => setQuery({ [name]: value })} />`;

  const tools = html`
    <div class="tool-row slides">
      <${SearchBox} label="Filter by title or id" />
      ${filter("priority", "Any priority", PRIORITIES)}${filter("type", "Any type", types)}
      <${SearchBox} label="Tag" name="tag" primary=${false} />
      <span class="spacer"></span>
      <${Select} label="Order" value=${order} options=${[
        ["", "Oldest first"],
        ["newest", "Newest first"],
      ]} onChoose=${(/** @type {string} */ value) => setQuery({ order: value })} />
    </div>
    <div class="tool-row slides toggles" role="group" aria-label="Status">
      <button aria-pressed=${!chosen.length} onClick=${() => setQuery({ status: null })}>All${tally(totalTasks(now))}</button>
      ${STATES.filter((state) => now.stats[state] || chosen.includes(state)).map(
        (
          state,
        ) => html`<button key=${state} aria-pressed=${chosen.includes(state)} onClick=${() => toggle(state)}>
        <${StatusMark} status=${state} />${tally(now.stats[state])}
      </button>`,
      )}
    </div>`;

  let body;
  if (!tasks) body = html`<${Loading} error=${resource.error} />`;
  else if (tasks.length) {
    body = html`<table class="table tasks" aria-busy=${resource.stale}>
      <thead><tr>
        <th class="c-status">Status</th><th class="c-key">Id</th><th>Title</th><th class="c-priority">Priority</th><th class="c-type">Type</th>
        <th class="c-number">Time</th><th class="c-number c-cost">Cost</th><th class="c-number c-when">Updated</th>
      </tr></thead>
      <tbody>${tasks.map((task) => html`<${Row} key=${task.key} task=${task} />`)}</tbody>
    </table>`;
  } else if (Object.values(filters).some(Boolean)) {
    body = html`<${Empty} icon="search" title="No task matches" action=${html`<a class="button" href=${href("tasks", { machine: null })}>Clear the filters</a>`}>Try fewer words or fewer filters.<//>`;
  } else {
    body = html`<${Empty} icon="inbox" title="No tasks yet">${"Press New task, or load a file with `sentra import tasks.yaml`."}<//>`;
  }
  return html`<${Page} title=${machine ? `Tasks on ${machine}` : "Tasks"} actions=${html`<${NewTaskButton} />`} tools=${tools} layout="flush">${body}${pager}<//>`;
}

/** @param {{task: Task}} props */
function Row({ task }) {
  // A skip or a cancel may come long after the work, and a row does not know the attempts.
  const timed = task.started_at && ["running", "completed", "failed"].includes(task.status);
  const troubled = task.status === "failed" || isStuck(task);
  return html`<tr>
    <td class="c-status"><${StatusMark} status=${task.status} reason=${task.blocked_reason} /></td>
    <td class="c-key key">${task.key}</td>
    <td class="c-title">
      <a class="cover" href=${taskHref(task.key)} data-row>${task.title}</a>
      ${task.tags.slice(0, 3).map((tag) => html`<span class="chip">${tag}</span>`)}
      ${troubled && html`<span class="muted"><${Sentence}>${task.cause}<//></span>`}
      ${task.status === "completed" && task.verified === false && html`<span class="muted">unverified</span>`}
    </td>
    <td class="c-priority"><${PriorityMark} priority=${task.priority} /></td>
    <td class="c-type muted">${word(task.type)}</td>
    <td class="c-number muted">${timed && html`<${Elapsed} from=${task.started_at} to=${task.completed_at} />`}</td>
    <td class="c-number c-cost">${(task.cost_usd > 0 || task.cost_is_unknown) && cost(task)}</td>
    <td class="c-number c-when muted"><${Ago} time=${task.completed_at ?? task.started_at ?? task.created_at} /></td>
  </tr>`;
}
