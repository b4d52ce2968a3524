// The stages: each is a block of tasks on one grid, and edges run in the gaps between tasks.
import { NODE, scaleToFit } from "./geometry.js";

/** @import { Edge, Layout, Point, Size, Stage } from "./geometry.js" */

const CELL = { width: NODE.width + 30, height: NODE.height + 16 };
const HEADING = 52;
/** Between two stages. */
const GAP = 14;
const BEND = 8;
/** One line of stages is easier to read, so more lines must make tasks this much larger. */
const WORTH = 1.25;

/** Sets stages side by side, in lines of at most `across` tasks. @param {number[]} counts @param {number} rows @param {number} across */
function shelve(counts, rows, across) {
  let [column, y, width, height] = [0, 0, 0, 0];
  const blocks = counts.map((count) => {
    const columns = Math.ceil(count / rows);
    if (column && column + columns > across) [column, y] = [0, height + 2 * GAP];
    const block = { x: column * CELL.width, y, columns, rows: Math.ceil(count / columns) };
    column += columns;
    width = Math.max(width, column * CELL.width);
    height = Math.max(height, y + HEADING + block.rows * CELL.height);
    return block;
  });
  return { blocks, width, height };
}

/** The shelving that fills the room best. @param {number[]} counts @param {Size} room */
function bestShelving(counts, room) {
  let [best, bestScore] = [shelve([], 1, 1), -Infinity];
  for (let rows = 1; rows <= Math.max(...counts); rows++) {
    for (let across = 40; across > 0; across--) {
      const each = shelve(counts, rows, across);
      const score = scaleToFit(each, room) / (each.blocks.some(({ y }) => y) ? WORTH : 1);
      if (score > bestScore) [best, bestScore] = [each, score];
    }
  }
  return best;
}

/** From the right of one task to the left of another, with round corners. @param {Point} from @param {Point} to */
function route(from, to) {
  const [out, back] = [from.x + CELL.width / 2, to.x - CELL.width / 2];
  const lane = to.y + ((from.y > to.y ? 1 : -1) * CELL.height) / 2;
  const corners = [
    { x: from.x + NODE.width / 2, y: from.y },
    { x: out, y: from.y },
    ...(out === back
      ? []
      : [
          { x: out, y: lane },
          { x: back, y: lane },
        ]),
    { x: back, y: to.y },
    { x: to.x - NODE.width / 2, y: to.y },
  ];
  /** @param {Point} corner @param {Point} other */
  const near = ({ x, y }, other) =>
    `${x + BEND * Math.sign(other.x - x)},${y + BEND * Math.sign(other.y - y)}`;
  const steps = corners.map((corner, at) => {
    const [before, after, place] = [corners[at - 1], corners[at + 1], `${corner.x},${corner.y}`];
    if (!before || !after) return `${before ? "L" : "M"}${place}`;
    return `L${near(corner, before)}Q${place} ${near(corner, after)}`;
  });
  return steps.join("");
}

/** @param {[key: string, stage: number][]} tasks @param {Edge[]} edges @param {Size} room @returns {Layout} */
export function asStages(tasks, edges, room) {
  const groups = [...Map.groupBy(tasks, ([, stage]) => stage)].sort(([a], [b]) => a - b);
  const { blocks, width, height } = bestShelving(
    groups.map(([, own]) => own.length),
    room,
  );
  /** @type {Map<string, Point>} */
  const places = new Map();
  /** @type {Stage[]} */
  const stages = groups.map(([number, own], at) => {
    const { x, y, columns, rows } = blocks[at];
    const keys = own.map(([key]) => key);
    keys.forEach((key, index) =>
      places.set(key, {
        x: x + (Math.floor(index / rows) + 0.5) * CELL.width,
        y: y + HEADING + ((index % rows) + 0.5) * CELL.height,
      }),
    );
    return {
      number,
      keys,
      x: x + GAP / 2,
      y,
      width: columns * CELL.width - GAP,
      height: HEADING + rows * CELL.height,
    };
  });
  return {
    width,
    height,
    stages,
    nodes: [...places].map(([key, place]) => ({ key, ...place })),
    edges: edges.flatMap(([from, to]) => {
      const [a, b] = [places.get(from), places.get(to)];
      return a && b ? [{ from, to, path: route(a, b) }] : [];
    }),
  };
}
