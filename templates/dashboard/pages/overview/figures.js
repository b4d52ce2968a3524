// Progress, load, expected finish and spending, in one strip.
import { budgetUse, editBudget } from "../../actions/budget.js";
import { money, number } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { href } from "../../lib/router.js";
import { doneTasks, look, STATES, totalTasks } from "../../lib/states.js";
import { StatusMark } from "../../ui/icon.js";
import { Meter, Stat } from "../../ui/parts.js";
import { ExpectedFinish } from "./finish.js";

/** @param {{now: import("../../lib/types.js").Status}} props */
export function Figures({ now }) {
  const { stats } = now;
  const total = totalTasks(now);
  const done = doneTasks(now);
  const present = STATES.filter((state) => stats[state] > 0);
  const use = budgetUse(now.spent_usd, now.budget_usd, now.alert_percent);
  const runs = now.machines.filter((each) => each.alive).length;
  const unknown = now.agents_of_unknown_cost;

  return html`<section class="card" aria-label="Progress">
    <div class="stats">
      <${Stat} label="Done" value=${number(done)} unit="of ${number(total)}">${Math.floor((100 * done) / total)}% of all tasks<//>
      <${Stat} label="Running" value=${stats.running} unit=${runs === 1 && stats.running <= now.max_parallel && `of ${now.max_parallel} slots`}>
        ${runs ? `${number(stats.pending)} ready to start` : "No run is going"}
      <//>
      <${ExpectedFinish} now=${now} />
      <${Stat} label="Spent this month" value="${unknown.length ? "≥ " : ""}${money(now.spent_usd)}" unit=${use && `of ${money(use.limit)}`}>
        ${use ? html`<${Meter} percent=${use.percent} tone=${use.tone} mark=${now.alert_percent} />` : html`<button class="link" onClick=${() => editBudget(now)}>Set a budget</button>`}
        ${unknown.length > 0 && html`<span>Without ${unknown.join(", ")}</span>`}
      <//>
    </div>
    <div class="progress">
      <div class="progress-bar" aria-hidden="true">
        ${present.map((state) => html`<i key=${state} class="${look(state).tone} is-${state}" style=${{ flexGrow: stats[state] }}></i>`)}
      </div>
      <div class="counts">
        ${present.map((state) => html`<a key=${state} href=${href("tasks", { status: state })}><${StatusMark} status=${state} /><b>${number(stats[state])}</b></a>`)}
      </div>
    </div>
  </section>`;
}
