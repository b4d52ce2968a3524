// The shapes that the layout and the drawing share.

/**
 * @typedef {{x: number, y: number}} Point
 * @typedef {[from: string, to: string]} Edge
 * @typedef {{width: number, height: number}} Size
 * @typedef {Point & Size & {number: number, keys: string[]}} Stage by its top left corner
 * @typedef {Size & {nodes: (Point & {key: string})[], stages: Stage[],
 *   edges: {from: string, to: string, path: string}[]}} Layout nodes by their centres; a flow has no stages
 */

export const NODE = { width: 184, height: 52 };

/** Free pixels around a graph that is fitted. */
export const MARGIN = 24;
/** Below this scale not even a task's id can be read. */
export const LEGIBLE = 0.3;

/** @param {Size} size @param {Size} room */
export const scaleToFit = (size, room) =>
  Math.min((room.width - 2 * MARGIN) / size.width, (room.height - 2 * MARGIN) / size.height);

/** About half a screen, at the scale that a large graph opens with. */
const AROUND = 4 * NODE.width;

/** The candidate with the most tasks around it. @param {Point[]} candidates @param {Point[]} all */
export function busiest(candidates, all) {
  const crowds = candidates.map(
    ({ x, y }) => all.filter((other) => Math.hypot(other.x - x, other.y - y) < AROUND).length,
  );
  return candidates[crowds.indexOf(Math.max(...crowds))];
}
