// Chooses a layout. Runs as a worker, since hundreds of tasks can take a second.
import { asFlow, hasTangle } from "./flow.js";
import { LEGIBLE, scaleToFit } from "./geometry.js";
import { asStages } from "./stages.js";

/** @import { Edge, Size } from "./geometry.js" */

/** Stages hide most edges, so they must be this much larger than a flow that is too small. */
const WORTH = 1.3;

/** @param {{tasks: [key: string, stage: number][], edges: Edge[], room: Size, form?: string}} asked */
function arrange({ tasks, edges, room, form }) {
  const stages = asStages(tasks, edges, room);
  const keys = tasks.map(([key]) => key);
  if (form === "flow") return asFlow(keys, edges, room);
  if (form === "stages" || hasTangle(keys, edges)) return stages;
  const flow = asFlow(keys, edges, room);
  const scale = scaleToFit(flow, room);
  return scale < LEGIBLE && scaleToFit(stages, room) > WORTH * scale ? stages : flow;
}

addEventListener("message", ({ data }) => postMessage(arrange(data)));
