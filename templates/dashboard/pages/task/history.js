// A task's attempts, and its changes of state.
import { capital, cost, fullTime, moment, word } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { taskHref } from "../../lib/router.js";
import { StatusMark } from "../../ui/icon.js";
import { Elapsed, Empty, Sentence } from "../../ui/parts.js";

/** @import { Detail } from "../../lib/types.js" */

/** @param {{task: Detail}} props */
export function Attempts({ task }) {
  if (!task.attempts.length)
    return html`<${Empty} icon="hourglass" title="No attempt yet">Each try is listed here, with its time and cost.<//>`;
  return html`<ol class="attempts">
    ${task.attempts.toReversed().map(
      (each) => html`<li key=${each.attempt} class="card">
      <header>
        <strong>Attempt ${each.attempt}</strong>
        <${StatusMark} status=${each.status} />
        <span class="muted">${word(each.phase)} phase · ${each.machine} · ${moment(each.started_at)}</span>
        <span class="spacer"></span>
        <span><${Elapsed} from=${each.started_at} to=${each.completed_at} /></span>
        <span>${cost({ cost_usd: each.cost_usd, cost_is_unknown: task.cost_is_unknown })}</span>
        <a class="link" href=${taskHref(task.key, { tab: "diff", attempt: each.attempt })}>Diff</a>
      </header>
      ${each.error && html`<pre>${each.error}</pre>`}
      ${each.metadata.ref && html`<p class="muted">Its work is kept at <code>${each.metadata.ref}</code></p>`}
    </li>`,
    )}
  </ol>`;
}

/** @param {{task: Detail}} props */
export function History({ task }) {
  return html`<ol class="history">
    ${task.timeline.map(
      (change) => html`<li>
      <${StatusMark} status=${change.to_status} reason=${change.blocked_reason} />
      <span><${Sentence}>${capital(change.cause)}<//> <span class="muted">by ${change.actor}</span></span>
      <time class="muted" datetime=${change.timestamp} title=${fullTime(change.timestamp)}>${moment(change.timestamp)}</time>
    </li>`,
    )}
  </ol>`;
}
