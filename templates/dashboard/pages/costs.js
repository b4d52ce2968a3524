// Spending against the budget, its forecast, and where the money went.
import { budgetUse, editBudget } from "../actions/budget.js";
import { projectPath } from "../lib/api.js";
import { serverTime } from "../lib/clock.js";
import { DAY, day, daysBetween, money, number, word } from "../lib/format.js";
import { html } from "../lib/html.js";
import { useResource } from "../lib/resource.js";
import { taskHref } from "../lib/router.js";
import { Bars } from "../ui/bars.js";
import { DayChart } from "../ui/chart.js";
import { Button, Card, Empty, Loading, Meter, Page, Stat } from "../ui/parts.js";

/**
 * @typedef {{currentSpending: number, budgetLimit: number | null, alertPercent: number | null,
 *   month: string, burnPerDay: number, projectedSpending: number, runsOutOn: string | null,
 *   lowerBound: boolean, byPhase: {phase: string | null, cost: number}[],
 *   byModel: {model: string | null, cost: number}[],
 *   byTask: {key: string, title: string, cost: number}[], byDay: {day: string, cost: number}[]}} Costs
 */

/** @param {{now: import("../lib/types.js").Status}} props */
export function CostsPage({ now }) {
  const { data, error } = useResource(`${projectPath(now.project)}/costs`, { pace: 1500 });
  const actions = html`<${Button} icon="circle-dollar-sign" onClick=${() => editBudget(now)}>Set budget<//>`;
  return html`<${Page} title="Costs" actions=${actions}>
    ${data ? html`<${Figures} costs=${data} /><${Charts} costs=${data} />` : html`<${Loading} error=${error} />`}
  <//>`;
}

/** @param {{costs: Costs}} props */
function Figures({ costs }) {
  const { currentSpending: spent, projectedSpending: projected, runsOutOn } = costs;
  const use = budgetUse(spent, costs.budgetLimit, costs.alertPercent);
  const outlook = !use
    ? "Set a budget to cap spending"
    : spent >= use.limit
      ? "The budget is spent"
      : runsOutOn
        ? `Runs out on ${day(runsOutOn)}`
        : "Lasts the month";
  return html`
    <div class="card stats">
      <${Stat} label="Spent this month" value="${costs.lowerBound ? "≥ " : ""}${money(spent)}" unit=${use && `of ${money(use.limit)}`}>
        ${use ? html`<${Meter} percent=${use.percent} tone=${use.tone} mark=${costs.alertPercent} /><span>${number(use.percent)}%</span>` : "At API prices"}
      <//>
      <${Stat} label="Left" value=${use ? money(Math.max(0, use.limit - spent)) : "No limit"}>${outlook}<//>
      <${Stat} label="Daily burn" value=${money(costs.burnPerDay)}>Mean of the last seven days<//>
      <${Stat} label="Forecast" value=${money(projected)}>
        ${use && projected > use.limit ? `${money(projected - use.limit)} over budget by month's end` : "By the end of the month"}
      <//>
    </div>
    ${costs.lowerBound && html`<small>These figures are a lower bound, because the full cost of some calls is not known.</small>`}`;
}

/** @param {{costs: Costs}} props */
function Charts({ costs }) {
  if (!costs.byDay.length && !costs.byTask.length) {
    return html`<${Empty} icon="circle-dollar-sign" title="Nothing has been spent">Each model call is recorded here as it happens. Set a budget before the first run.<//>`;
  }
  const spentOn = new Map(costs.byDay.map((each) => [each.day, each.cost]));
  const start = Date.parse(`${costs.month}-01`);
  const days = daysBetween(start, start + 31 * DAY).filter((date) => date.startsWith(costs.month));
  const today = Math.min(days.length - 1, Math.floor((serverTime() - start) / DAY));
  const daily = days.map((date, at) => (at <= today ? (spentOn.get(date) ?? 0) : null));
  let sum = 0;
  const slope =
    (costs.projectedSpending - costs.currentSpending) / Math.max(1, days.length - 1 - today);
  const total = [
    {
      name: "Spent",
      tone: "accent",
      shape: "area",
      values: daily.map((cost) => (cost == null ? null : (sum += cost))),
    },
    {
      name: "Forecast",
      tone: "accent",
      shape: "dashed",
      values: days.map((_, at) =>
        at < today ? null : costs.currentSpending + slope * (at - today),
      ),
    },
  ];
  if (costs.budgetLimit != null)
    total.push({
      name: "Budget",
      tone: "bad",
      shape: "dotted",
      values: days.map(() => costs.budgetLimit),
    });
  const burn = [
    { name: "Spent", tone: "accent", shape: "bar", values: daily },
    {
      name: "Forecast",
      tone: "accent",
      shape: "hollow",
      values: days.map((_, at) => (at > today ? costs.burnPerDay : null)),
    },
  ];
  const none = "Nothing this month.";
  return html`<div class="halves">
    <${Card} title="Month to date"><${DayChart} label="Total spending by day" days=${days} series=${total} format=${money} /><//>
    <${Card} title="By day" aside="UTC"><${DayChart} label="Spending on each day" days=${days} series=${burn} format=${money} /><//>
    <div class="stack">
      <${Card} title="By phase" aside="This month">
        <${Bars} format=${money} none=${none} rows=${costs.byPhase.map(({ phase, cost }) => ({ name: word(phase ?? "no phase"), value: cost, tone: `phase-${phase ?? "SETUP"}` }))} />
      <//>
      <${Card} title="By model" aside="This month">
        <${Bars} format=${money} none=${none} rows=${costs.byModel.map(({ model, cost }) => ({ name: model ?? "Unknown", value: cost }))} />
      <//>
    </div>
    <${Card} title="By task" aside="The dearest, of all time">
      <${Bars} format=${money} none="No task has spent anything." rows=${costs.byTask.map(({ key, title, cost }) => ({ name: title, href: taskHref(key), value: cost }))} />
    <//>
  </div>`;
}
