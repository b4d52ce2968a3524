// Which tasks wait for which.

/** @import { Edge } from "./geometry.js" */
/** @import { GraphTask } from "../../lib/types.js" */

/** A parent waits for its subtasks as it does for its dependencies. @param {Map<string, GraphTask>} tasks @returns {Edge[]} */
export const edgesOf = (tasks) =>
  [...tasks.values()].flatMap(({ key, dependencies, subtasks }) =>
    [...new Set([...dependencies, ...subtasks])]
      .filter((from) => tasks.has(from))
      .map((from) => /** @type {Edge} */ ([from, key])),
  );

/** The task with what it waits for and what waits for it. @param {string} key @param {Edge[]} edges @param {number} steps */
export function related(key, edges, steps) {
  const sides = [
    [0, 1],
    [1, 0],
  ].map(([near, far]) => {
    const found = new Set([key]);
    for (let step = 0, size = 0; step < steps && found.size > size; step++) {
      size = found.size;
      for (const edge of edges.filter((each) => found.has(each[near]))) found.add(edge[far]);
    }
    return [...found];
  });
  return new Set(sides.flat());
}
