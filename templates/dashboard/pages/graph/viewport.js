// Panning and zooming, by mouse, wheel, touch and keys.
import { useEffect, useMemo, useRef } from "../../lib/html.js";
import { Store } from "../../lib/store.js";
import { LEGIBLE, MARGIN, scaleToFit } from "./geometry.js";

/** @import { Point, Size } from "./geometry.js" */

/** Below this scale a task shows only its icon and id, in large type. */
const FAR = 0.72;
const COMFORTABLE = 0.46;

/** Moves the first child of `frame` directly, so that a drag draws no component again. */
export class Viewport {
  x = 0;
  y = 0;
  scale = 1;
  /** Whether the person has moved it since it was placed for them. */
  moved = false;
  dragged = false;
  /** The part of the graph that is in view. */
  seen = new Store(new DOMRect());
  /** @type {Map<number, Point>} */
  pointers = new Map();

  /** @param {{current: SVGSVGElement | null}} frame */
  constructor(frame) {
    this.frame = frame;
  }

  get box() {
    return this.frame.current?.getBoundingClientRect() ?? new DOMRect();
  }

  /** @param {number} x @param {number} y @param {number} scale */
  set(x, y, scale) {
    Object.assign(this, { x, y, scale, moved: true });
    this.frame.current?.firstElementChild?.setAttribute(
      "transform",
      `translate(${x} ${y}) scale(${scale})`,
    );
    this.frame.current?.toggleAttribute("data-far", scale < FAR);
    const { width, height } = this.box;
    this.seen.set(new DOMRect(-x / scale, -y / scale, width / scale, height / scale));
  }

  /**
   * @param {Size} size
   * @param {Point} [fallback] what to show if the whole would be too small to read
   */
  fit({ width, height }, fallback) {
    const { box } = this;
    const scale = Math.min(1.1, scaleToFit({ width, height }, box));
    const shown = fallback && scale < LEGIBLE ? COMFORTABLE : Math.max(scale, 0.02);
    /** As near to `wanted` as leaves no empty side. @param {number} wanted @param {number} whole @param {number} room */
    const within = (wanted, whole, room) => {
      const half = (room / 2 - MARGIN) / shown;
      if (whole <= 2 * half) return whole / 2;
      // Near a side it goes all the way, so that the outermost tasks are not cut.
      if (wanted < 1.3 * half) return half;
      return wanted > whole - 1.3 * half ? whole - half : wanted;
    };
    this.centre(
      {
        x: within(fallback?.x ?? 0, width, box.width),
        y: within(fallback?.y ?? 0, height, box.height),
      },
      shown,
    );
    this.moved = !fallback;
  }

  /** @param {Point} point @param {number} scale */
  centre({ x, y }, scale) {
    this.set(this.box.width / 2 - x * scale, this.box.height / 2 - y * scale, scale);
  }

  /** @param {Point} point */
  reveal(point) {
    const [x, y] = [this.x + point.x * this.scale, this.y + point.y * this.scale];
    if (x < 0 || y < 0 || x > this.box.width || y > this.box.height) this.centre(point, this.scale);
  }

  /** @param {number} x @param {number} y */
  pan(x, y) {
    this.set(this.x + x, this.y + y, this.scale);
  }

  /** @param {number} factor @param {Point} [about] a point of the window, which stays where it is */
  zoom(factor, about) {
    const { box } = this;
    const [x, y] = about ? [about.x - box.x, about.y - box.y] : [box.width / 2, box.height / 2];
    const scale = Math.min(2.5, Math.max(0.02, this.scale * factor));
    const grown = scale / this.scale;
    this.set(x - (x - this.x) * grown, y - (y - this.y) * grown, scale);
  }

  /** @param {PointerEvent} event */
  onMove = (event) => {
    const before = this.pointers.get(event.pointerId);
    if (!before) return;
    const at = { x: event.clientX, y: event.clientY };
    /** @param {Point} a @param {Point} b */
    const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
    if (!this.dragged && apart(at, before) < 4) return;
    this.dragged = true;
    const other = [...this.pointers].find(([id]) => id !== event.pointerId)?.[1];
    if (other) this.zoom(apart(at, other) / (apart(before, other) || 1), other);
    else this.pan(at.x - before.x, at.y - before.y);
    this.pointers.set(event.pointerId, at);
  };

  /** @param {PointerEvent} event */
  onUp = (event) => void this.pointers.delete(event.pointerId);

  handlers = {
    onPointerDown: (/** @type {PointerEvent} */ event) => {
      if (event.button) return;
      if (!this.pointers.size) this.dragged = false;
      this.pointers.set(event.pointerId, { x: event.clientX, y: event.clientY });
    },
    onClickCapture: (/** @type {MouseEvent} */ event) => this.dragged && event.stopPropagation(),
    onWheel: (/** @type {WheelEvent} */ event) => {
      event.preventDefault();
      // A pinch on a trackpad comes as a wheel with Ctrl held, in small steps.
      const pixels = event.deltaY * (event.deltaMode ? 16 : 1) * (event.ctrlKey ? 5 : 1);
      this.zoom(Math.exp(-Math.max(-150, Math.min(150, pixels)) / 500), {
        x: event.clientX,
        y: event.clientY,
      });
    },
    onKeyDown: (/** @type {KeyboardEvent} */ event) => {
      const by = {
        ArrowLeft: [80, 0],
        ArrowRight: [-80, 0],
        ArrowUp: [0, 80],
        ArrowDown: [0, -80],
      }[event.key];
      if (!by) return;
      event.preventDefault();
      this.pan(by[0], by[1]);
    },
  };
}

export function useViewport() {
  const frame = useRef(/** @type {SVGSVGElement | null} */ (null));
  const viewport = useMemo(() => new Viewport(frame), []);
  useEffect(() => {
    const listening = new AbortController();
    const { signal } = listening;
    addEventListener("pointermove", viewport.onMove, { signal });
    addEventListener("pointerup", viewport.onUp, { signal });
    addEventListener("pointercancel", viewport.onUp, { signal });
    return () => listening.abort();
  }, []);
  return viewport;
}
