// Places tasks and routes edges. Runs as a worker, since hundreds of tasks can take a second.
import { Graph, layout } from "../../vendor/dagre.js";
import { NODE } from "./geometry.js";

/** @import { Edge, Layout, Point } from "./geometry.js" */

const GAP = 36;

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

/** @param {string[]} keys @param {Edge[]} edges @returns {Layout} */
function layOut(keys, edges) {
  // Dagre keeps nodes in plain objects, where a key such as "constructor" would clash.
  const ids = new Map(keys.map((key, at) => [key, `n${at}`]));
  /** @param {string} key */
  const id = (key) => ids.get(key) ?? "";
  const graph = new Graph().setGraph({ rankdir: "LR", nodesep: 9, edgesep: 2, ranksep: 40 });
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

/** Stacks parts in columns of at most this height. @param {Layout[]} parts @param {number} tallest */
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
 * @param {{keys: string[], edges: Edge[], aspect: number}} asked @returns {Layout}
 */
function arrange({ keys, edges, aspect }) {
  const drawn = essential(edges);
  const parts = families(keys, drawn).map((family) => layOut(family, drawn));
  const stacked = pack(parts, Infinity).height;
  /** @param {{width: number, height: number}} size */
  const extent = ({ width, height }) => Math.max(width / aspect, height);
  const tries = Array.from({ length: 60 }, (_, at) => pack(parts, stacked * 0.93 ** at));
  const { corners, width, height } = tries.reduce((best, each) =>
    extent(each) < extent(best) ? each : best,
  );
  /** @param {Point} point @param {number} at */
  const move = (point, at) => ({ x: point.x + corners[at].x, y: point.y + corners[at].y });
  return {
    width,
    height,
    nodes: parts.flatMap((part, at) => part.nodes.map((node) => ({ ...node, ...move(node, at) }))),
    edges: parts.flatMap((part, at) =>
      part.edges.map((edge) => ({ ...edge, points: edge.points.map((point) => move(point, at)) })),
    ),
  };
}

addEventListener("message", ({ data }) => postMessage(arrange(data)));
