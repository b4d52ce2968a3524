// A list that the API gives a page at a time.
import { html, useState } from "../lib/html.js";
import { useResource } from "../lib/resource.js";
import { Button } from "./parts.js";

/** Outlives the component, so that coming back from a task finds the same page. */
let lastTrail = /** @type {(string | null)[]} */ ([]);

/** @param {string | null} first the path of the first page @param {{pace?: number}} [options] */
export function usePages(first, options) {
  const [held, setHeld] = useState(lastTrail);
  const trail = held[0] === first ? held : [first];
  const resource = useResource(trail.at(-1) ?? null, options);
  /** @param {(string | null)[]} pages */
  const turn = (pages) => {
    setHeld((lastTrail = pages));
    document.querySelector(".page-body")?.scrollTo(0, 0);
  };
  const { next, stale } = resource;
  const pager =
    (next || trail.length > 1) &&
    html`<nav class="pager" aria-label="Pages">
      <span class="muted">Page ${trail.length}</span>
      <${Button} icon="arrow-left" shortcut="[" disabled=${trail.length === 1} onClick=${() => turn(trail.slice(0, -1))}>Previous<//>
      <${Button} icon="arrow-right" shortcut="]" disabled=${!next} onClick=${() => next && !stale && turn([...trail, next])}>Next<//>
    </nav>`;
  return { resource, pager };
}
