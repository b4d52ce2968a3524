// How well the queue works, against its targets.
import { projectPath, withQuery } from "../lib/api.js";
import { serverTime } from "../lib/clock.js";
import { count, daysBetween, duration, number, word } from "../lib/format.js";
import { html } from "../lib/html.js";
import { useResource } from "../lib/resource.js";
import { route, setQuery } from "../lib/router.js";
import { useStore } from "../lib/store.js";
import { Bars } from "../ui/bars.js";
import { DayChart } from "../ui/chart.js";
import { Icon } from "../ui/icon.js";
import { Card, Empty, Loading, Meter, Page, Segments, Stat } from "../ui/parts.js";

/**
 * @typedef {{percent: number | null, count: number, of: number, target_percent: number, meets_target: boolean | null}} Rate
 * @typedef {{since: string, completed: number, failed: number, throughput_per_day: number,
 *   queue_seconds: number | null, cycle_seconds: number | null,
 *   by_type: {type: string, completed: number, average_seconds: number}[],
 *   by_day: {day: string, completed: number, failed: number}[],
 *   sla_compliance: Rate, error_rate: Rate, retry_rate: Rate, blocked_rate: Rate}} Metrics
 */

/** @param {{now: import("../lib/types.js").Status}} props */
export function MetricsPage({ now }) {
  const { days = "7" } = useStore(route).query;
  const { data, error } = useResource(withQuery(`${projectPath(now.project)}/metrics`, { days }), {
    pace: 5000,
  });
  const actions = html`<${Segments} label="Period" value=${days} options=${["1", "7", "30", "90"].map((each) => [each, count(Number(each), "day")])}
    onChoose=${(/** @type {string} */ value) => setQuery({ days: value })} />`;
  return html`<${Page} title="Metrics" actions=${actions}>${data ? html`<${Figures} metrics=${data} />` : html`<${Loading} error=${error} />`}<//>`;
}

/** @param {{metrics: Metrics}} props */
function Figures({ metrics }) {
  if (
    !metrics.completed &&
    !metrics.failed &&
    !metrics.blocked_rate.count &&
    !metrics.sla_compliance.of
  ) {
    return html`<${Empty} icon="gauge" title="No task ended in this period">${"Choose a longer one, or start work with `sentra run`."}<//>`;
  }
  const days = daysBetween(Date.parse(metrics.since), serverTime());
  const byDay = new Map(metrics.by_day.map((each) => [each.day, each]));
  const series = [
    {
      name: "Completed",
      tone: "good",
      shape: "bar",
      values: days.map((date) => byDay.get(date)?.completed ?? 0),
    },
    {
      name: "Failed",
      tone: "bad",
      shape: "hollow",
      values: days.map((date) => byDay.get(date)?.failed || null),
    },
  ];
  /** @param {number | null} seconds */
  const time = (seconds) => (seconds == null ? "–" : duration(seconds));
  return html`
    <div class="card stats">
      <${Stat} label="Completed" value=${number(metrics.completed)}>${number(metrics.failed)} failed<//>
      <${Stat} label="Throughput" value=${number(metrics.throughput_per_day)} unit="a day">Completed tasks<//>
      <${Stat} label="Queue time" value=${time(metrics.queue_seconds)}>Mean, from ready to started<//>
      <${Stat} label="Cycle time" value=${time(metrics.cycle_seconds)}>Mean, from added to completed<//>
    </div>
    <div class="card stats">
      <${Target} label="SLA compliance" rate=${metrics.sla_compliance} side="over" />
      <${Target} label="Error rate" rate=${metrics.error_rate} side="under" />
      <${Target} label="Retry rate" rate=${metrics.retry_rate} side="under" />
      <${Target} label="Blocked rate" rate=${metrics.blocked_rate} side="under" />
    </div>
    <div class="halves">
      <${Card} title="Tasks ended" aside="By day, UTC"><${DayChart} label="Tasks ended on each day" days=${days} series=${series} format=${number} whole /><//>
      <${Card} title="Average duration" aside="By type">
        <${Bars} format=${duration} none="No task was completed."
          rows=${metrics.by_type.map((each) => ({ name: word(each.type), note: count(each.completed, "task"), value: each.average_seconds }))} />
      <//>
    </div>`;
}

/** @param {{label: string, rate: Rate, side: string}} props */
function Target({ label, rate, side }) {
  const target = `${side} ${rate.target_percent}%`;
  if (rate.percent == null)
    return html`<${Stat} label=${label} value="–">No data. Target: ${target}<//>`;
  const [tone, icon, verdict] = rate.meets_target
    ? ["good", "circle-check", "Meets"]
    : ["bad", "circle-exclamation-point", "Misses"];
  return html`<${Stat} label=${label} value="${number(rate.percent)}%" unit="${number(rate.count)} of ${number(rate.of)}">
    <div class="target">
      <${Meter} percent=${rate.percent} tone=${tone} mark=${rate.target_percent} />
      <span class="status ${tone}"><${Icon} name=${icon} size=${14} /><span>${verdict} target: ${target}</span></span>
    </div>
  <//>`;
}
