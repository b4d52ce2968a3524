// When the work should be done, or why nobody can say.
import { budgetUse } from "../../actions/budget.js";
import { useClock } from "../../lib/clock.js";
import { moment, relative } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { doneTasks, totalTasks } from "../../lib/states.js";
import { Stat } from "../../ui/parts.js";

/** @import { Status } from "../../lib/types.js" */

/** A forecast this near says only that the estimates have run out. */
const IMMINENT = 5000;

/** @param {{now: Status}} props */
export function ExpectedFinish({ now }) {
  const time = useClock();
  const finish = now.expected_finish_time;
  const [value, note] = finish ? forecast(now, Date.parse(finish), time) : whyNone(now);
  return html`<${Stat} label="Expected finish" value=${value}>${note}<//>`;
}

/** @param {Status} now @param {number} finish @param {number} time */
function forecast(now, finish, time) {
  const rough = now.forecast_is_rough ? ", a rough guess" : "";
  if (!now.machines.some((each) => each.alive)) {
    // No new status comes while nothing happens, so the time has to move on here.
    return [moment(time + finish - Date.parse(now.now)), `If a run starts now${rough}`];
  }
  const isLate = now.runningTasks.some(
    (task) => time > Date.parse(task.started_at) + 1000 * task.expected_seconds,
  );
  if (!isLate) return [moment(finish), relative(new Date(finish).toISOString(), time) + rough];
  return finish - time < IMMINENT
    ? ["Overdue", "Taking longer than expected"]
    : [moment(finish), "Or later: a task is taking longer than expected"];
}

/** @param {Status} now */
function whyNone(now) {
  if (doneTasks(now) === totalTasks(now)) return ["–", "All done"];
  if (now.paused) return ["Paused", "No forecast until you resume"];
  if (now.awaited.some(({ kind }) => kind === "login"))
    return ["Waiting", "For a login, or for credit"];
  if ((budgetUse(now.spent_usd, now.budget_usd, null)?.percent ?? 0) >= 100)
    return ["Waiting", "The budget is spent"];
  return ["–", "No forecast"];
}
