// The flow: dagre places tasks from left to right, so that every edge can be followed.
import { Graph, layout } from "../../vendor/dagre.js";
import { NODE, scaleToFit } from "./geometry.js";

/** @import { Edge, Layout, Point, Size } from "./geometry.js" */

/** @typedef {Size & {nodes: Layout["nodes"], edges: {from: string, to: string, points: Point[]}[]}} Part */

const GAP = 36;
/** A family is tangled from this many tasks, with this many edges for each. */
const TANGLE = { tasks: 80, edges: 1.3 };

/** The groups of tasks that edges join, largest first. @param {string[]} keys @param {Edge[]} edges */
function families(keys, edges) {
  const of = new Map(keys.map((key) => [key, [key]]));
  for (const [from, to] of edges) {
    const [kept, joined] = [of.get(from) ?? [], of.get(to) ?? []];
    if (kept === joined) continue;
    kept.push(...joined);
    for (const key of joined) of.set(key, kept);
  }
  return [...new Set(of.values())].sort((a, b) => b.length - a.length);
}

/** Leaves out each edge that a longer way implies, since it says nothing new. @param {Edge[]} edges */
function essential(edges) {
  const leaving = Map.groupBy(edges, ([from]) => from);
  /** @type {Map<string, Set<string>>} */
  const known = new Map();
  /** @param {string} key @returns {Set<string>} */
  function downstream(key) {
    let found = known.get(key);
    if (found) return found;
    known.set(key, (found = new Set()));
    for (const [, next] of leaving.get(key) ?? []) {
      for (const each of [next, ...downstream(next)]) found.add(each);
    }
    return found;
  }
  return edges.filter(
    ([from, to]) => !leaving.get(from)?.some(([, other]) => downstream(other).has(to)),
  );
}

/** @param {string[]} family @param {Edge[]} edges */
function isTangled(family, edges) {
  const own = new Set(family);
  return (
    own.size >= TANGLE.tasks &&
    edges.filter(([from]) => own.has(from)).length >= TANGLE.edges * own.size
  );
}

/** Whether too many edges would cross to follow one. @param {string[]} keys @param {Edge[]} edges */
export const hasTangle = (keys, edges) =>
  isTangled(families(keys, edges)[0] ?? [], essential(edges));

/** @param {string[]} keys @param {Edge[]} edges @returns {Part} */
function layOut(keys, edges) {
  // Dagre keeps nodes in plain objects, where a key such as "constructor" would clash.
  const ids = new Map(keys.map((key, at) => [key, `n${at}`]));
  /** @param {string} key */
  const id = (key) => ids.get(key) ?? "";
  const ranksep = isTangled(keys, edges) ? 240 : 40;
  const graph = new Graph().setGraph({ rankdir: "LR", nodesep: 9, edgesep: 2, ranksep });
  for (const key of keys) graph.setNode(id(key), { ...NODE });
  const own = edges.filter(([from]) => ids.has(from));
  for (const [from, to] of own) graph.setEdge(id(from), id(to), {});
  layout(graph);
  return {
    width: graph.graph().width,
    height: graph.graph().height,
    nodes: keys.map((key) => ({ key, x: graph.node(id(key)).x, y: graph.node(id(key)).y })),
    edges: own.map(([from, to]) => {
      const [a, b] = [graph.node(id(from)), graph.node(id(to))];
      // Every second point lies in a column that the edge crosses, clear of its tasks.
      /** @type {Point[]} */
      const crossings = graph
        .edge(id(from), id(to))
        .points.slice(1, -1)
        .filter((/** @type {Point} */ _, /** @type {number} */ at) => at % 2);
      return { from, to, points: [{ x: a.x, y: a.y }, ...crossings, { x: b.x, y: b.y }] };
    }),
  };
}

/** Straight through each column, and curved between them. @param {Point[]} points */
function edgePath(points) {
  const half = NODE.width / 2;
  const curves = points.slice(1).map(({ x, y }, at) => {
    const before = points[at];
    const middle = (before.x + x) / 2;
    return `H${before.x + half}C${middle},${before.y} ${middle},${y} ${x - half},${y}`;
  });
  return `M${points[0].x + half},${points[0].y}${curves.join("")}`;
}

/** Stacks parts in columns of at most this height. @param {Part[]} parts @param {number} tallest */
function pack(parts, tallest) {
  let [left, y, width, height] = [0, 0, 0, 0];
  const corners = parts.map((part) => {
    if (y > 0 && y + part.height > tallest) [left, y] = [width + 1.5 * GAP, 0];
    const corner = { x: left, y };
    width = Math.max(width, left + part.width);
    height = Math.max(height, y + part.height);
    y += part.height + (part.nodes.length > 1 ? GAP : 10);
    return corner;
  });
  return { corners, width, height };
}

/**
 * Dagre alone would stack unrelated tasks in one tall column. Each family is laid out by itself,
 * and they are packed in whichever way fills the screen best.
 * @param {string[]} keys @param {Edge[]} edges @param {Size} room @returns {Layout}
 */
export function asFlow(keys, edges, room) {
  const drawn = essential(edges);
  const parts = families(keys, drawn).map((family) => layOut(family, drawn));
  const stacked = pack(parts, Infinity).height;
  const tries = Array.from({ length: 60 }, (_, at) => pack(parts, stacked * 0.93 ** at));
  const { corners, width, height } = tries.reduce((best, each) =>
    scaleToFit(each, room) > scaleToFit(best, room) ? each : best,
  );
  /** @param {Point} point @param {number} at */
  const move = (point, at) => ({ x: point.x + corners[at].x, y: point.y + corners[at].y });
  return {
    width,
    height,
    stages: [],
    nodes: parts.flatMap((part, at) => part.nodes.map((node) => ({ ...node, ...move(node, at) }))),
    edges: parts.flatMap((part, at) =>
      part.edges.map(({ from, to, points }) => ({
        from,
        to,
        path: edgePath(points.map((point) => move(point, at))),
      })),
    ),
  };
}
