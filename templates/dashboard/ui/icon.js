// Icons, and the marks that pair one with a word.
import { word } from "../lib/format.js";
import { h, html } from "../lib/html.js";
import { look } from "../lib/states.js";
import icons from "../vendor/icons.js";

/** @param {{name: string, size?: number, x?: number, y?: number}} props */
export function Icon({ name, size = 16, x, y }) {
  return html`<svg class="icon icon-${name}" x=${x} y=${y} width=${size} height=${size} viewBox="0 0 24 24" aria-hidden="true">
    ${icons[name].map(([tag, attributes]) => h(tag, attributes))}
  </svg>`;
}

/** @param {{status: string, reason?: string | null, pill?: boolean}} props */
export function StatusMark({ status, reason, pill }) {
  const { icon, tone, label } = look(status, reason);
  return html`<span class="status ${tone} ${pill ? "pill" : ""}" title=${reason ? word(reason) : undefined}>
    <${Icon} name=${icon} size=${14} /><span>${label}</span>
  </span>`;
}

/** @type {Record<string, string>} */
const PRIORITY_ICONS = {
  critical: "chevrons-up",
  high: "chevron-up",
  medium: "equal",
  low: "chevron-down",
};

/** @param {{priority: string}} props */
export function PriorityMark({ priority }) {
  return html`<span class="status ${priority === "critical" ? "bad" : "plain"}">
    <${Icon} name=${PRIORITY_ICONS[priority]} size=${14} /><span>${word(priority)}</span>
  </span>`;
}
