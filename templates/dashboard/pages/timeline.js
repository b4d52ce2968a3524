// Attempts over time: a lane for each slot, and a colour for each phase.
import { projectPath, withQuery } from "../lib/api.js";
import { useClock } from "../lib/clock.js";
import { clock, count, duration, moment, word } from "../lib/format.js";
import { html, useLayoutEffect, useRef, useState } from "../lib/html.js";
import { useResource } from "../lib/resource.js";
import { route, setQuery, taskHref } from "../lib/router.js";
import { look, PHASES } from "../lib/states.js";
import { useStore } from "../lib/store.js";
import { Icon } from "../ui/icon.js";
import { Button, Empty, Loading, Page, Segments } from "../ui/parts.js";

/**
 * @typedef {{key: string, title: string, attempt: number, machine: string, slot: number, status: string,
 *   started_at: string, completed_at: string | null, phases: {phase: string, started_at: string}[]}} Span
 */

const MOST = 500;
const MINUTE = 60_000;
/** A longer silence parts the latest work from what came before. */
const QUIET = 20 * MINUTE;
const RANGES = [
  ["", "Latest"],
  ["15", "15m"],
  ["60", "1h"],
  ["1440", "24h"],
  ["all", "All"],
];
const TICK_SECONDS = [
  1, 2, 3, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200,
  86_400,
];

/** @param {{now: import("../lib/types.js").Status}} props */
export function TimelinePage({ now }) {
  const { machine, range = "" } = useStore(route).query;
  const [zoom, setZoom] = useState(1);
  /** @type {import("../lib/resource.js").Resource<Span[]>} */
  const { data, error } = useResource(
    withQuery(`${projectPath(now.project)}/timeline`, { machine, limit: MOST }),
    { pace: 1500 },
  );
  const tools = html`<div class="tool-row">
    <${Segments} label="Period" value=${range} options=${RANGES} onChoose=${(/** @type {string} */ value) => setQuery({ range: value })} />
    <${Button} icon="minus" label="Zoom out" shortcut="-" disabled=${zoom === 1} onClick=${() => setZoom(zoom / 2)} />
    <${Button} icon="plus" label="Zoom in" shortcut="+" disabled=${zoom === 32} onClick=${() => setZoom(zoom * 2)} />
    <span class="spacer"></span>
    <div class="legend">${PHASES.map((phase) => html`<span class="phase-${phase}"><i class="swatch"></i>${word(phase)}</span>`)}</div>
  </div>`;
  return html`<${Page} title=${machine ? `Timeline of ${machine}` : "Timeline"} tools=${tools} layout="flush"
    actions=${data && html`<span class="muted">${data.length === MOST && "The latest "}${count(data.length, "attempt")}</span>`}>
    ${data ? html`<${Lanes} all=${data} range=${range} zoom=${zoom} />` : html`<${Loading} error=${error} />`}
  <//>`;
}

/** @param {Span} span */
const start = (span) => Date.parse(span.started_at);
/** @param {Span} span @param {number} now */
const end = (span, now) =>
  span.completed_at ? Date.parse(span.completed_at) : Math.max(now, start(span));

/** @param {Span[]} all @param {string} range @param {number} now */
function period(all, range, now) {
  if (Number(range) > 0) return [now - Number(range) * MINUTE, now];
  const latestFirst = all.toSorted((a, b) => end(b, now) - end(a, now));
  const to = latestFirst.length ? end(latestFirst[0], now) : now;
  let from = to - 1000;
  for (const span of latestFirst) {
    if (range !== "all" && end(span, now) < from - QUIET) break;
    from = Math.min(from, start(span));
  }
  return [from, to];
}

/** @param {{all: Span[], range: string, zoom: number}} props */
function Lanes({ all, range, zoom }) {
  const now = useClock();
  const frame = useRef(/** @type {HTMLElement | null} */ (null));
  useLayoutEffect(() => frame.current?.scrollTo({ left: frame.current.scrollWidth }), [zoom]);
  const [from, to] = period(all, range, now);
  const spans = all.filter((span) => end(span, now) >= from).toReversed();
  if (!spans.length) {
    return html`<${Empty} icon="chart-gantt" title="No attempts to show">${all.length ? "Choose a longer period." : "Start work with `sentra run`, and each attempt appears here."}<//>`;
  }
  const length = (to - from) * 1.015;
  /** @param {number} time */
  const place = (time) => (100 * (Math.max(time, from) - from)) / length;
  const least = length / (zoom * Math.max(4, innerWidth / 170)) / 1000;
  const step =
    1000 * (TICK_SECONDS.find((each) => each >= least) ?? Math.ceil(least / 86_400) * 86_400);
  const ticks = [];
  for (let time = Math.ceil(from / step) * step; time <= to; time += step) ticks.push(time);

  const machines = [...new Set(spans.map((span) => span.machine))].sort();
  const lanes = machines.flatMap((machine) => {
    const own = spans.filter((span) => span.machine === machine);
    const slots = [...new Set(own.map((span) => span.slot))].sort((a, b) => a - b);
    return slots.map((slot) => ({
      name: `${machines.length > 1 ? machine : "Slot"} ${slot + 1}`,
      machine: machines.length > 1 && machine,
      slot: slot + 1,
      spans: own.filter((span) => span.slot === slot),
    }));
  });
  return html`<div class="timeline" ref=${frame}><div style=${{ width: `${zoom * 100}%` }}>
    <div class="lane axis" aria-hidden="true"><span></span><div>
      ${ticks.map((time) => html`<time key=${time} style=${{ left: `${place(time)}%` }}>${step < MINUTE ? clock(time) : moment(time)}</time>`)}
    </div></div>
    <div class="lanes">
      <div class="rules" aria-hidden="true">${ticks.map((time) => html`<i key=${time} style=${{ left: `${place(time)}%` }}></i>`)}</div>
      ${lanes.map(
        (lane) => html`<div class="lane" key=${lane.name} role="group" aria-label=${lane.name}>
        <span title=${lane.name}>${lane.machine && html`<span class="clip"><bdi>${lane.machine}</bdi></span>`}Slot ${lane.slot}</span>
        <div>${lane.spans.map((span) => html`<${Bar} key="${span.key} ${span.attempt}" ...${{ span, now, place }} />`)}</div>
      </div>`,
      )}
    </div>
  </div></div>`;
}

/** @param {{span: Span, now: number, place: (time: number) => number}} props */
function Bar({ span, now, place }) {
  const { icon, tone, label } = look(span.status);
  const last = end(span, now);
  const phases = span.phases.map(({ phase, started_at }, at) => {
    const next = span.phases[at + 1];
    return {
      phase,
      from: at ? Date.parse(started_at) : start(span),
      to: next ? Date.parse(next.started_at) : last,
    };
  });
  const about = [
    `${span.key}: ${span.title}`,
    `Attempt ${span.attempt}, ${label.toLowerCase()}, ${duration((last - start(span)) / 1000)}`,
    ...(phases.length ? [] : ["Its phases were archived"]),
    ...phases.map(({ phase, from, to }) => `${word(phase)} ${duration((to - from) / 1000)}`),
  ].join("\n");
  const left = place(start(span));
  return html`<a class="span ${tone} is-${span.status}" href=${taskHref(span.key)} title=${about} aria-label=${about} data-row
    style=${{ left: `${left}%`, width: `${place(last) - left}%` }}>
    <b>${phases.map(({ phase, from, to }) => html`<i class="phase-${phase}" style=${{ flexGrow: 1e4 * (place(to) - place(from)) }}></i>`)}</b>
    <span><${Icon} name=${icon} size=${12} /><span class="clip">${span.key}</span></span>
  </a>`;
}
