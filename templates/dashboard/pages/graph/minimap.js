// The whole graph in small, while only a part of it is in view. A press or a drag goes there.
import { html, useMemo } from "../../lib/html.js";
import { look } from "../../lib/states.js";
import { useStore } from "../../lib/store.js";
import { NODE } from "./geometry.js";

/** @import { Layout } from "./geometry.js" */
/** @import { Viewport } from "./viewport.js" */
/** @import { GraphTask } from "../../lib/types.js" */

/** The tasks themselves take focus and come into view, so this is for a pointer alone. @param {{layout: Layout, tasks: Map<string, GraphTask>, viewport: Viewport}} props */
export function Minimap({ layout, tasks, viewport }) {
  const seen = useStore(viewport.seen);
  const dots = useMemo(
    () =>
      layout.nodes.map(({ key, x, y }) => {
        const task = tasks.get(key);
        return (
          task &&
          html`<rect class=${look(task.status, task.blocked_reason).tone} x=${x - NODE.width / 2} y=${y - NODE.height / 2} ...${NODE} />`
        );
      }),
    [layout, tasks],
  );
  const showsAll =
    seen.left <= 0 && seen.top <= 0 && seen.right >= layout.width && seen.bottom >= layout.height;
  if (showsAll || !dots.length) return null;

  /** @param {PointerEvent & {currentTarget: SVGSVGElement}} event */
  function go(event) {
    if (event.buttons !== 1) return;
    event.currentTarget.setPointerCapture(event.pointerId);
    const toGraph = event.currentTarget.getScreenCTM()?.inverse();
    viewport.centre(
      new DOMPoint(event.clientX, event.clientY).matrixTransform(toGraph),
      viewport.scale,
    );
  }
  return html`<svg class="minimap" viewBox="0 0 ${layout.width} ${layout.height}" aria-hidden="true" onPointerDown=${go} onPointerMove=${go}>
    <g>${dots}</g>
    <rect class="seen" x=${seen.x} y=${seen.y} width=${seen.width} height=${seen.height} />
  </svg>`;
}
