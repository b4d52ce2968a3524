// One running attempt.
import { cost, count, duration, word } from "../../lib/format.js";
import { html } from "../../lib/html.js";
import { taskHref } from "../../lib/router.js";
import { PHASES } from "../../lib/states.js";
import { Icon } from "../../ui/icon.js";
import { ServerLinks } from "../../ui/links.js";
import { Elapsed } from "../../ui/parts.js";

/** @param {{task: import("../../lib/types.js").Running, now: import("../../lib/types.js").Status}} props */
export function AgentCard({ task, now }) {
  const reached = PHASES.indexOf(task.phase);
  const notes = [
    task.attempt > 1 && `attempt ${task.attempt}`,
    now.machines.length > 1 && task.machine,
    task.files_changed > 0 && count(task.files_changed, "file"),
  ];
  return html`<article class="agent">
    <header>
      <span class="key clip">${task.key}</span>
      <span class="phase-steps" aria-hidden="true">${PHASES.map((_, at) => html`<i class=${at <= reached ? "reached" : ""}></i>`)}</span>
      ${
        task.supervised
          ? html`<span class="status busy"><${Icon} name="loader-circle" size=${13} /><span>${word(task.phase)}</span></span>`
          : html`<span class="status warn" title="The next run takes it over"><${Icon} name="unplug" size=${13} /><span>No supervisor</span></span>`
      }
    </header>
    <a class="clip cover" href=${taskHref(task.key)} title=${task.title} data-row>${task.title}</a>
    <div class="last-action clip">${task.last_action ?? "Starting"}</div>
    <footer>
      <span title="Expected to take ${duration(task.expected_seconds)}"><${Elapsed} from=${task.started_at} /></span>
      <span class="clip muted">${notes.filter(Boolean).join(" · ")}</span>
      <span title=${task.model} class=${task.cost_usd ? "" : "muted"}>${cost(task)}</span>
    </footer>
    ${task.servers.length > 0 && html`<div class="chips"><${ServerLinks} servers=${task.servers} machine=${task.machine} here=${now.this_machine} /></div>`}
  </article>`;
}
