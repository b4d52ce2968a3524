// The graph as SVG.
import { html, useMemo, useState } from "../../lib/html.js";
import { go, setQuery, taskHref } from "../../lib/router.js";
import { isDone, look } from "../../lib/states.js";
import { Icon } from "../../ui/icon.js";
import { NODE } from "./geometry.js";
import { oneLine, wrap } from "./lettering.js";

/** @import { Layout, Point, Stage } from "./geometry.js" */
/** @import { GraphTask } from "../../lib/types.js" */

/** The sizes are those in graph.css. */
const ROOM = {
  title: { size: 11.5, width: NODE.width - 36 },
  under: { size: 10.5, width: NODE.width - 36 },
  far: { size: 22, width: NODE.width - 40 },
};

/**
 * @param {{layout: Layout, tasks: Map<string, GraphTask>, path: string[], chosen?: string,
 *   lit: Set<string> | null, onReach: (point: Point) => void}} props all but `lit` is dimmed
 */
export function Drawing({ layout, tasks, path, chosen, lit, onReach }) {
  const [pointed, setPointed] = useState(/** @type {string | undefined} */ (undefined));
  // Pointing draws only the edges again.
  const nodes = useMemo(
    () =>
      layout.nodes.map((node) => {
        const task = tasks.get(node.key);
        return (
          task &&
          html`<${Node} key=${node.key} task=${task} at=${node} critical=${path.includes(node.key)}
          chosen=${node.key === chosen} dim=${lit && !lit.has(node.key)} onReach=${onReach} onPoint=${setPointed} />`
        );
      }),
    [layout, tasks, path, chosen, lit],
  );
  return html`
    <g>${layout.stages.map((stage) => html`<${StageBox} key=${stage.number} stage=${stage} tasks=${tasks} />`)}</g>
    <${Edges} layout=${layout} path=${path} lit=${lit} subject=${pointed ?? chosen} />
    <g>${nodes}</g>`;
}

/** From the lowest to the topmost. */
const EDGE_KINDS = ["dim", "usual", "lit", "critical", "own"];

/** Edges share the gaps between the tasks of stages, so only a few can be told apart. */
const MOST_IN_STAGES = 30;

/** @param {{layout: Layout, path: string[], lit: Set<string> | null, subject?: string}} props */
function Edges({ layout, path, lit, subject }) {
  const following = new Map(path.map((key, at) => [key, path[at + 1]]));
  /** @type {Map<string, Layout["edges"]>} */
  const byKind = Map.groupBy(layout.edges, ({ from, to }) => {
    if (from === subject || to === subject) return "own";
    if (lit && !(lit.has(from) && lit.has(to))) return "dim";
    return following.get(from) === to ? "critical" : lit ? "lit" : "usual";
  });
  if (layout.stages.length) {
    byKind.delete("dim");
    byKind.delete("usual");
    if ((byKind.get("lit")?.length ?? 0) > MOST_IN_STAGES) byKind.delete("lit");
  }
  return EDGE_KINDS.map(
    (kind) => html`<g key=${kind}>
      ${byKind.get(kind)?.map((edge) => html`<path key="${edge.from} ${edge.to}" class="edge ${kind}" d=${edge.path} />`)}
    </g>`,
  );
}

/** @param {{stage: Stage, tasks: Map<string, GraphTask>}} props */
function StageBox({ stage: { number, keys, x, y, width, height }, tasks }) {
  const done = keys.filter((key) => isDone(tasks.get(key))).length;
  return html`<g class="stage" transform="translate(${x} ${y})">
    <rect width=${width} height=${height} rx="12" />
    <text x="12" y="36">Stage ${number}</text>
    ${width > 2 * NODE.width && html`<text x=${width - 12} y="36" class="tally">${done} of ${keys.length} done</text>`}
  </g>`;
}

/**
 * @param {{task: GraphTask, at: Point, critical: boolean, chosen: boolean, dim: boolean,
 *   onReach: (point: Point) => void, onPoint: (key?: string) => void}} props
 */
function Node({ task, at, critical, chosen, dim, onReach, onPoint }) {
  const { icon, tone, label } = look(task.status, task.blocked_reason);
  const about = `${task.key}: ${task.title}. ${label}${critical ? ", on the critical path" : ""}`;
  const { title, under, far } = useMemo(
    () => ({
      title: wrap(task.title, ROOM.title),
      under: oneLine(`${label} · ${task.key}`, ROOM.under),
      far: wrap(task.key, ROOM.far),
    }),
    [task.title, task.key, label],
  );
  const top = 29 - 6.5 * title.length;
  /** The first press chooses it, and the second opens it. @param {Event} event */
  function press(event) {
    event.stopPropagation();
    event.preventDefault();
    if (chosen) go(taskHref(task.key));
    else setQuery({ task: task.key });
  }
  function reach() {
    onReach(at);
    onPoint(task.key);
  }
  return html`<g class="node ${tone} ${critical ? "critical" : ""} ${dim ? "dim" : ""}" transform="translate(${at.x - NODE.width / 2} ${at.y - NODE.height / 2})"
    role="button" tabindex="0" aria-label=${about} aria-pressed=${chosen} data-row onClick=${press} onfocus=${reach} onblur=${() => onPoint()}
    onPointerEnter=${() => onPoint(task.key)} onPointerLeave=${() => onPoint()}
    onKeyDown=${(/** @type {KeyboardEvent} */ event) => ["Enter", " "].includes(event.key) && press(event)}>
    <title>${about}</title>
    <rect width=${NODE.width} height=${NODE.height} rx="8" />
    <g class="near">
      <${Icon} name=${icon} size=${14} x=${10} y=${top - 11} />
      ${title.map((line, row) => html`<text x="30" y=${top + 13 * row}>${line}</text>`)}
      <text x="30" y=${top + 13 * title.length + 1.5} class="under">${under}</text>
    </g>
    <g class="far">
      <${Icon} name=${icon} size=${26} x=${8} y=${13} />
      ${far.map((line, row, all) => html`<text x="40" y=${44 - 10.5 * all.length + 22 * row}>${line}</text>`)}
    </g>
  </g>`;
}
