// A short ranking, as labelled bars.
import { html } from "../lib/html.js";

/** @param {{rows: {name: string, note?: string, href?: string, value: number, tone?: string}[], format: (value: number) => string, none: string}} props */
export function Bars({ rows, format, none }) {
  if (!rows.length) return html`<p class="none">${none}</p>`;
  const most = Math.max(...rows.map((row) => row.value)) || 1;
  return html`<ul class="bars">
    ${rows.map(
      ({ name, note, href, value, tone = "accent" }) => html`<li key=${href ?? name} class=${tone}>
      <span class="clip">${href ? html`<a href=${href} data-row>${name}</a>` : name}${note && html` <span class="muted">${note}</span>`}</span>
      <span class="track" aria-hidden="true"><i style=${{ width: `${(100 * value) / most}%` }}></i></span>
      <span class="figure">${format(value)}</span>
    </li>`,
    )}
  </ul>`;
}
