// The graph as SVG.
import { shorten } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { go, setQuery, taskHref } from "../../lib/router.js";
import { look } from "../../lib/states.js";
import { Icon } from "../../ui/icon.js";
import { edgePath, NODE } from "./geometry.js";

/** @import { Layout, Point } from "./geometry.js" */
/** @import { GraphTask } from "../../lib/types.js" */

/** How many letters fit on a line of a task, in each size of type. */
const LETTERS = { near: 23, far: 11 };

/**
 * @param {{layout: Layout, tasks: Map<string, GraphTask>, path: string[], chosen?: string,
 *   lit: Set<string> | null, onReach: (point: Point) => void}} props all but `lit` is dimmed
 */
export function Drawing({ layout, tasks, path, chosen, lit, onReach }) {
  const order = new Map(path.map((key, at) => [key, at]));
  const edges = layout.edges.map(({ from, to, points }) => {
    const critical = order.has(from) && order.get(to) === (order.get(from) ?? 0) + 1;
    const dim = lit && !(lit.has(from) && lit.has(to));
    const kind = dim ? "dim" : critical ? "critical" : lit ? "lit" : "";
    return {
      critical,
      element: html`<path key="${from} ${to}" class="edge ${kind}" d=${edgePath(points)} />`,
    };
  });
  return html`
    <g>${edges.filter((edge) => !edge.critical).map((edge) => edge.element)}</g>
    <g>${edges.filter((edge) => edge.critical).map((edge) => edge.element)}</g>
    <g>${layout.nodes.map((node) => {
      const task = tasks.get(node.key);
      return (
        task &&
        html`<${Node} key=${node.key} task=${task} at=${node} critical=${order.has(node.key)}
        chosen=${node.key === chosen} dim=${lit && !lit.has(node.key)} onReach=${onReach} />`
      );
    })}</g>`;
}

/** One or two lines, broken after a space or a hyphen where it can be. @param {string} text @param {number} most */
function wrap(text, most) {
  const letters = [...text.slice(0, 6 * most)];
  if (letters.length <= most) return [text];
  const end = letters.slice(0, most).findLastIndex((letter) => " -".includes(letter)) + 1 || most;
  return [letters.slice(0, end).join(""), shorten(letters.slice(end).join(""), most)];
}

/** @param {{task: GraphTask, at: Point, critical: boolean, chosen: boolean, dim: boolean, onReach: (point: Point) => void}} props */
function Node({ task, at, critical, chosen, dim, onReach }) {
  const { icon, tone, label } = look(task.status, task.blocked_reason);
  const about = `${task.key}: ${task.title}. ${label}${critical ? ", on the critical path" : ""}`;
  const title = wrap(task.title, LETTERS.near);
  const top = 29 - 6.5 * title.length;
  /** The first press chooses it, and the second opens it. @param {Event} event */
  function press(event) {
    event.stopPropagation();
    event.preventDefault();
    if (chosen) go(taskHref(task.key));
    else setQuery({ task: task.key });
  }
  return html`<g class="node ${tone} ${critical ? "critical" : ""} ${dim ? "dim" : ""}" transform="translate(${at.x - NODE.width / 2} ${at.y - NODE.height / 2})"
    role="button" tabindex="0" aria-label=${about} aria-pressed=${chosen} data-row onClick=${press} onfocus=${() => onReach(at)}
    onKeyDown=${(/** @type {KeyboardEvent} */ event) => ["Enter", " "].includes(event.key) && press(event)}>
    <title>${about}</title>
    <rect width=${NODE.width} height=${NODE.height} rx="8" />
    <g class="near">
      <${Icon} name=${icon} size=${14} x=${10} y=${top - 11} />
      ${title.map((line, row) => html`<text x="30" y=${top + 13 * row}>${line}</text>`)}
      <text x="30" y=${top + 13 * title.length + 1.5} class="under">${label} · ${shorten(task.key, LETTERS.near - label.length)}</text>
    </g>
    <g class="far">
      <${Icon} name=${icon} size=${26} x=${8} y=${13} />
      ${wrap(task.key, LETTERS.far).map((line, row, all) => html`<text x="40" y=${44 - 10.5 * all.length + 22 * row}>${line}</text>`)}
    </g>
  </g>`;
}
