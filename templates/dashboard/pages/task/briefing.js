// What the agent was asked: the description, and what it was told since.
import { html, useLayoutEffect, useRef, useState } from "../../lib/html.js";
import { Markdown } from "../../ui/markdown.js";
import { Ago, Button } from "../../ui/parts.js";

/** @param {{task: import("../../lib/types.js").Detail}} props */
export function Briefing({ task: { description, messages } }) {
  const box = useRef(/** @type {HTMLElement | null} */ (null));
  const [isWhole, setWhole] = useState(false);
  const [isCut, setCut] = useState(false);
  useLayoutEffect(() => {
    if (box.current && !isWhole) setCut(box.current.scrollHeight > box.current.clientHeight + 1);
  }, [description, isWhole]);
  return html`
    ${description && html`<div class="description ${isWhole ? "whole" : ""}" ref=${box} tabindex="0" role="region" aria-label="Description"><${Markdown} text=${description} /></div>`}
    ${description && isCut && html`<div><${Button} kind="quiet" aria-expanded=${isWhole} onClick=${() => setWhole(!isWhole)}>${isWhole ? "Show less" : "Show the whole description"}<//></div>`}
    ${
      messages.length > 0 &&
      html`<details class="told">
      <summary>Told to the agent (${messages.length})</summary>
      <ul>${messages.map(({ text, created_at }) => html`<li><${Ago} time=${created_at} /><span class="verbatim">${text}</span></li>`)}</ul>
    </details>`
    }
  `;
}
