// The form that adds a task.
import { ApiError, asApiError, projectPath } from "../lib/api.js";
import { duration, money, word } from "../lib/format.js";
import { html, useMemo, useState } from "../lib/html.js";
import { status } from "../lib/live.js";
import { projects } from "../lib/projects.js";
import { useResource } from "../lib/resource.js";
import { taskHref } from "../lib/router.js";
import { PRIORITIES } from "../lib/states.js";
import { Field, FormDialog, openDialog } from "../ui/dialog.js";
import { NumberInput, readNumber } from "../ui/number-input.js";
import { Button } from "../ui/parts.js";
import { toast } from "../ui/toasts.js";
import { change } from "./steering.js";

export function newTask() {
  const project = status.value?.project;
  if (!project) return;
  if (projects.value.find(({ id }) => id === project)?.has_clone === false) {
    const hint = "Run `sentra add TITLE` on a machine that has one.";
    return toast({ message: `This machine has no clone of ${project}`, hint, failed: true });
  }
  openDialog(html`<${NewTask} project=${project} />`);
}

export const NewTaskButton = () =>
  html`<${Button} icon="plus" kind="primary" onClick=${newTask}>New task<//>`;

/** @param {string | undefined} text */
const list = (text) => text?.split(/[\s,]+/).filter(Boolean);

const randomWord = () => crypto.getRandomValues(new BigUint64Array(1))[0].toString(36).slice(-9);

/** @param {{project: string}} props */
function NewTask({ project }) {
  /** @type {import("../lib/resource.js").Resource<{types: string[], queues: string[]}>} */
  const { data: choices } = useResource(`${projectPath(project)}/choices`, { pace: 60_000 });
  // If the answer is lost, sending again makes no second task. It is short, since it ends the id of
  // a task whose title is taken.
  const once = useMemo(() => randomWord(), []);
  const [isBudgetSpent, setBudgetSpent] = useState(false);

  /** The budget is raised in this form, since another dialog would lose what was typed. @param {unknown} error */
  function offerBudget(error) {
    if (asApiError(error).status !== 402) throw error;
    setBudgetSpent(true);
    const spent = money(status.value?.spent_usd ?? 0);
    throw new ApiError(
      402,
      "The month's budget is spent",
      `Enter a budget above ${spent}, and create the task again.`,
    );
  }
  /** @param {Record<string, string>} fields */
  async function send({ dependencies, tags, budget_usd, monthly_usd, ...rest }) {
    if (monthly_usd) {
      const budget = {
        usd: readNumber(monthly_usd),
        alert_percent: status.value?.alert_percent ?? undefined,
      };
      await change("PUT", `${projectPath(project)}/budget`, budget);
      toast({ message: `The budget is ${money(budget.usd)} a month` });
    }
    const task = {
      ...rest,
      dependencies: list(dependencies),
      tags: list(tags),
      budget_usd: budget_usd && readNumber(budget_usd),
    };
    const made = await change("POST", `${projectPath(project)}/tasks`, task, {
      "Idempotency-Key": once,
    }).catch(offerBudget);
    const wait =
      made.estimated_wait_seconds >= 1
        ? `Expected to start in ${duration(made.estimated_wait_seconds)}. `
        : "";
    toast({
      message: `Added ${made.key}`,
      hint: html`${wait}<a class="link" href=${taskHref(made.key)}>Open the task</a>`,
    });
  }
  /** The first option sends nothing, which leaves the default. @param {string} name @param {string} usual @param {string[]} all */
  const choose = (name, usual, all) => html`<select name=${name}>
    <option value="">${word(usual)}</option>
    ${all.filter((each) => each !== usual).map((each) => html`<option key=${each} value=${each}>${word(each)}</option>`)}
  </select>`;

  return html`<${FormDialog} title="New task" verb="Create task" onSend=${send}>
    <${Field} label="Title"><input name="title" required placeholder="Add token login" /><//>
    <${Field} label="Description" note="for the agent"><textarea name="description" rows="4"></textarea><//>
    <${Field} label="Check" note="a command that must pass"><input name="verify" class="mono" placeholder="npm test" autocapitalize="off" /><//>
    <div class="fields">
      <${Field} label="Type">${choose("type", "feature", choices?.types ?? [])}<//>
      <${Field} label="Priority">${choose("priority", "medium", PRIORITIES)}<//>
      <${Field} label="Depends on" note="task ids"><input name="dependencies" autocapitalize="off" /><//>
    </div>
    <details>
      <summary>More options</summary>
      <${Field} label="Command" note="runs in place of an agent"><input name="run" class="mono" autocapitalize="off" /><//>
      <div class="fields">
        <${Field} label="Id"><input name="id" placeholder="From the title" autocapitalize="off" /><//>
        <${Field} label="Tags"><input name="tags" autocapitalize="off" /><//>
        <${Field} label="Queue">${choose("queue", "none", choices?.queues ?? [])}<//>
        <${Field} label="Model"><input name="model" autocapitalize="off" /><//>
        <${Field} label="Budget" note="dollars"><${NumberInput} name="budget_usd" /><//>
        <${Field} label="Time limit"><input name="timeout" placeholder="30m" /><//>
      </div>
    </details>
    ${isBudgetSpent && html`<${Field} label="New monthly budget" note="US dollars"><${NumberInput} name="monthly_usd" /><//>`}
  <//>`;
}
