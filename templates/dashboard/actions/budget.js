// The forms for a project's budget and a task's.
import { projectPath, request, taskPath } from "../lib/api.js";
import { money } from "../lib/format.js";
import { html } from "../lib/html.js";
import { Field, FormDialog, openDialog } from "../ui/dialog.js";
import { NumberInput, readNumber } from "../ui/number-input.js";
import { Button } from "../ui/parts.js";
import { toast, toastError } from "../ui/toasts.js";
import { change } from "./steering.js";

/** @param {number | null | undefined} usd */
const amountField = (usd) => html`<${Field} label="Budget" note="US dollars">
  <${NumberInput} name="usd" value=${usd} required />
<//>`;

/** @param {import("../lib/types.js").Status} now */
export function editBudget(now) {
  const path = `${projectPath(now.project)}/budget`;
  /** @param {Record<string, string>} fields */
  async function send({ usd, alert }) {
    await change("PUT", path, {
      usd: readNumber(usd),
      alert_percent: alert ? readNumber(alert) : undefined,
    });
    toast({ message: `The budget is ${money(readNumber(usd))} a month` });
  }
  async function remove() {
    await change("DELETE", path);
    toast({ message: "The budget is removed" });
  }
  const confirmRemoval = () =>
    openDialog(html`<${FormDialog} title="Remove the budget?" verb="Remove budget" danger onSend=${remove}>
    <p>Nothing will cap what this project's agents spend in a month.</p>
  <//>`);
  openDialog(html`<${FormDialog} title="Monthly budget" verb="Save" onSend=${send}
    extra=${now.budget_usd != null && html`<${Button} kind="quiet" onClick=${confirmRemoval}>Remove<//>`}>
    <p>Agents stop when the month's spending reaches it. So far this month: ${money(now.spent_usd)}.</p>
    <div class="fields">
      ${amountField(now.budget_usd)}
      <${Field} label="Alert at" note="percent"><${NumberInput} name="alert" value=${now.alert_percent} /><//>
    </div>
  <//>`);
}

/** @param {string} project @param {import("../lib/types.js").Task} task */
export function editTaskBudget(project, task) {
  /** @param {Record<string, string>} fields */
  async function send({ usd }) {
    await change("PUT", `${taskPath(project, task.key)}/budget`, { usd: readNumber(usd) });
    toast({ message: `${task.key} may spend ${money(readNumber(usd))}` });
  }
  openDialog(html`<${FormDialog} title="Budget of ${task.key}" verb="Save" onSend=${send}>
    <p>The most that it may spend over all its attempts. So far: ${money(task.cost_usd)}.</p>
    ${amountField(task.budget_usd)}
  <//>`);
}

/** For a row that does not know what the task has spent. @param {string} project @param {string} key */
export function raiseTaskBudget(project, key) {
  request("GET", taskPath(project, key)).then(
    ({ data }) => editTaskBudget(project, data),
    toastError,
  );
}

/** @param {number} spent @param {number | null} limit @param {number | null} alertPercent */
export function budgetUse(spent, limit, alertPercent) {
  if (limit == null) return null;
  const percent = limit > 0 ? (100 * spent) / limit : 100;
  return {
    limit,
    percent,
    tone: percent >= 100 ? "bad" : percent >= (alertPercent ?? 100) ? "warn" : "accent",
  };
}
