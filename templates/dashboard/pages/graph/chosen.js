// The card of the task that is chosen in the graph.
import { TaskActions } from "../../actions/steering.js";
import { count } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { setQuery, taskHref } from "../../lib/router.js";
import { look } from "../../lib/states.js";
import { Icon, StatusMark } from "../../ui/icon.js";
import { Button } from "../../ui/parts.js";

/** @import { Edge } from "./geometry.js" */
/** @import { GraphTask } from "../../lib/types.js" */

const MOST_NAMED = 6;

/** @param {{project: string, task: GraphTask, tasks: Map<string, GraphTask>, edges: Edge[], neighbours: object, onClose: () => void}} props */
export function Chosen({ project, task, tasks, edges, neighbours, onClose }) {
  /** @param {string} label @param {number} own its end of an edge */
  function side(label, own, absent = 0) {
    const others = edges.flatMap(
      (edge) => (edge[own] === task.key && tasks.get(edge[1 - own])) || [],
    );
    // A large project's graph may lack some of what it needs.
    const unnamed = Math.max(0, others.length - MOST_NAMED) + absent;
    if (!others.length && !absent) return null;
    return html`<div class="chips" role="group" aria-label=${label}>
      <span class="muted">${label}</span>
      ${others.slice(0, MOST_NAMED).map((other) => html`<${Relative} key=${other.key} task=${other} />`)}
      ${unnamed > 0 && (others.length ? `and ${unnamed} more` : count(unnamed, "other task"))}
    </div>`;
  }
  return html`<section class="card chosen" aria-label="Chosen task">
    <div class="tool-row">
      <${StatusMark} status=${task.status} reason=${task.blocked_reason} /><span class="key clip">${task.key}</span>
      <span class="spacer"></span><${Button} icon="x" kind="quiet" label="Close" onClick=${onClose} />
    </div>
    <a href=${taskHref(task.key)}>${task.title}</a>
    ${side("Depends on", 1, task.dependencies.filter((key) => !tasks.has(key)).length)}${side("Needed by", 0)}
    <div class="actions">
      <a class="button" href=${taskHref(task.key)}>Open</a>
      <${Button} icon="crosshair" shortcut="n" ...${neighbours}>Neighbours<//>
      <${TaskActions} project=${project} task=${task} only=${["retry", "release"]} />
    </div>
  </section>`;
}

/** @param {{task: GraphTask}} props */
function Relative({ task }) {
  const { icon, tone, label } = look(task.status, task.blocked_reason);
  return html`<button class="chip ${tone}" title="${task.title}. ${label}" onClick=${() => setQuery({ task: task.key })}>
    <${Icon} name=${icon} size=${12} />${task.key}
  </button>`;
}
