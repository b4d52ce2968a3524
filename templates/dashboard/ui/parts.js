// The pieces that pages are made of.
import { useClock } from "../lib/clock.js";
import { duration, fullTime, relative } from "../lib/format.js";
import { html } from "../lib/html.js";
import { Icon } from "./icon.js";

/** @import { Children } from "../lib/html.js" */

/** @param {{title: Children, actions?: Children, tools?: Children, layout?: "padded" | "flush", children: Children}} props */
export function Page({ title, actions, tools, layout = "padded", children }) {
  return html`
    <header class="page-head"><h1>${title}</h1><div class="actions">${actions}</div></header>
    ${tools && html`<div class="toolbar">${tools}</div>`}
    <div class="page-body ${layout}">${children}</div>
  `;
}

/** @param {{title: string, aside?: Children, class?: string, children: Children}} props */
export function Card({ title, aside, class: extra = "", children }) {
  return html`<section class="card ${extra}" aria-label=${title}>
    <header><h2>${title}</h2><div class="aside">${aside}</div></header>
    ${children}
  </section>`;
}

/** @param {{icon?: string, label?: string, kind?: string, shortcut?: string, children?: Children}} props */
export function Button({ icon, label, kind = "", shortcut, children, ...rest }) {
  const tip = [label, shortcut && `(${shortcut.toUpperCase()})`].filter(Boolean).join(" ");
  return html`<button type="button" class="button ${kind} ${children ? "" : "square"}" aria-label=${label}
    title=${label ? tip : shortcut && `Shortcut: ${shortcut.toUpperCase()}`} data-key=${shortcut} aria-keyshortcuts=${shortcut} ...${rest}>
    ${icon && html`<${Icon} name=${icon} size=${14} />`}${children && html`<span>${children}</span>`}
  </button>`;
}

/** @typedef {{label: string, value?: string, options: [value: string, text: string][], onChoose: (value: string) => void}} Choice */

/** @param {Choice} props */
export function Select({ label, value = "", options, onChoose }) {
  /** @param {{currentTarget: HTMLSelectElement}} event */
  const onChange = (event) => onChoose(event.currentTarget.value);
  // An address may name a value that is no longer offered.
  const all = options.some(([each]) => each === value) ? options : [...options, [value, value]];
  return html`<span class="select">
    <select aria-label=${label} value=${value} onChange=${onChange}>
      ${all.map(([each, text]) => html`<option key=${each} value=${each}>${text}</option>`)}
    </select>
    <${Icon} name="chevron-down" size=${14} />
  </span>`;
}

/** @param {Choice} props */
export function Segments({ label, value, options, onChoose }) {
  return html`<div class="segments" role="group" aria-label=${label}>
    ${options.map(([each, text]) => html`<button type="button" aria-pressed=${each === value} onClick=${() => onChoose(each)}>${text}</button>`)}
  </div>`;
}

/** @param {{label: string, value: Children, unit?: Children, children?: Children}} props */
export function Stat({ label, value, unit, children }) {
  return html`<div class="stat" role="group" aria-label=${label}>
    <div class="stat-label">${label}</div>
    <div class="stat-value">${value}${unit && html` <small>${unit}</small>`}</div>
    <div class="stat-note">${children}</div>
  </div>`;
}

/** A picture of a figure that is also given as text. @param {{percent: number, tone?: string, mark?: number | null}} props */
export function Meter({ percent, tone = "accent", mark }) {
  return html`<div class="meter ${tone}" aria-hidden="true">
    <i style=${{ width: `${Math.min(100, Math.max(0, percent || 0))}%` }}></i>
    ${mark != null && html`<b style=${{ left: `${Math.min(100, mark)}%` }}></b>`}
  </div>`;
}

/** @param {{icon: string, title: string, action?: Children, children?: Children}} props */
export function Empty({ icon, title, action, children }) {
  return html`<div class="empty">
    <span class="empty-icon"><${Icon} name=${icon} size=${20} /></span>
    <h3>${title}</h3>
    <p><${Sentence}>${children}<//></p>
    ${action}
  </div>`;
}

/** What stands in for an answer that has not come. @param {{error?: import("../lib/api.js").ApiError}} props */
export function Loading({ error }) {
  if (error)
    return html`<${Empty} icon="triangle-exclamation-point" title=${error.message}>${error.hint}<//>`;
  return html`<div class="loading" aria-busy="true"><${Icon} name="loader-circle" /> Loading</div>`;
}

/** @param {{tone: string, icon: string, title: string, class?: string, children?: Children}} props */
export function Notice({ tone, icon, title, class: extra = "", children }) {
  return html`<div class="notice ${tone} ${extra}">
    <${Icon} name=${icon} />
    <div><strong><${Sentence}>${title}<//></strong><div><${Sentence}>${children}<//></div></div>
  </div>`;
}

/** Sentra's messages put commands between backticks. @param {{children?: Children}} props */
export function Sentence({ children }) {
  if (typeof children !== "string") return children;
  return children
    .split(/`([^`]+)`/)
    .map((part, at) => (at % 2 ? html`<code>${part}</code>` : part));
}

/** @param {{time: string}} props */
export function Ago({ time }) {
  return html`<time datetime=${time} title=${fullTime(time)}>${relative(time, useClock())}</time>`;
}

/** @param {{from: string, to?: string | null}} props */
export function Elapsed({ from, to }) {
  return to
    ? duration((Date.parse(to) - Date.parse(from)) / 1000)
    : html`<${Stopwatch} from=${from} />`;
}

/** @param {{from: string}} props */
function Stopwatch({ from }) {
  return duration(Math.floor((useClock() - Date.parse(from)) / 1000));
}
