// The shapes that the layout and the drawing share.

/**
 * @typedef {{x: number, y: number}} Point
 * @typedef {[from: string, to: string]} Edge
 * @typedef {{width: number, height: number, nodes: (Point & {key: string})[],
 *   edges: {from: string, to: string, points: Point[]}[]}} Layout nodes by their centres
 */

export const NODE = { width: 184, height: 52 };

/** Straight through each column, and curved between them. @param {Point[]} points */
export function edgePath(points) {
  const half = NODE.width / 2;
  const curves = points.slice(1).map(({ x, y }, at) => {
    const before = points[at];
    const middle = (before.x + x) / 2;
    return `H${before.x + half}C${middle},${before.y} ${middle},${y} ${x - half},${y}`;
  });
  return `M${points[0].x + half},${points[0].y}${curves.join("")}`;
}

/** About half a screen, at the scale that a large graph opens with. */
const AROUND = 4 * NODE.width;

/** The candidate with the most tasks around it. @param {Point[]} candidates @param {Point[]} all */
export function busiest(candidates, all) {
  const crowds = candidates.map(
    ({ x, y }) => all.filter((other) => Math.hypot(other.x - x, other.y - y) < AROUND).length,
  );
  return candidates[crowds.indexOf(Math.max(...crowds))];
}
