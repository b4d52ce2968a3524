// What a task or one of its attempts changed.
import { withQuery } from "../../lib/api.js";
import { count } from "../../lib/format.js";
import { html, useMemo, useState } from "../../lib/html.js";
import { parsePatch } from "../../lib/patch.js";
import { useResource } from "../../lib/resource.js";
import { route, setQuery } from "../../lib/router.js";
import { useStore } from "../../lib/store.js";
import { Icon } from "../../ui/icon.js";
import { Empty, Loading, Notice, Select } from "../../ui/parts.js";

/** Files past this many lines in all start folded, and are drawn only when opened. */
const LINES_AT_FIRST = 1500;
const SIGNS = { added: "+", removed: "−", same: "", hunk: "", note: "" };

/** @param {{task: import("../../lib/types.js").Detail, path: string}} props */
export function Diff({ task, path }) {
  const { attempt } = useStore(route).query;
  const started = task.attempts.length > 0;
  /** @type {import("../../lib/resource.js").Resource<{patch: string, truncated: boolean}>} */
  const { data, error } = useResource(started ? withQuery(`${path}/diff`, { attempt }) : null, {
    pace: 4000,
  });
  const files = useMemo(() => parsePatch(data?.patch ?? ""), [data?.patch]);
  if (!started)
    return html`<${Empty} icon="file-diff" title="No changes yet">They appear here once the task has started.<//>`;

  let body;
  let lines = 0;
  if (error?.status === 409)
    body = html`<${Empty} icon="file-diff" title=${error.message}>${error.hint}<//>`;
  else if (!data) body = html`<${Loading} error=${error} />`;
  else if (!files.length)
    body = html`<${Empty} icon="file-diff" title="No file was changed">The transcript says what was done.<//>`;
  else
    body = files.map(
      (file) =>
        html`<${File} key=${file.path} file=${file} startsOpen=${(lines += file.lines.length) <= LINES_AT_FIRST} />`,
    );

  const options = [
    ["", "Latest work"],
    ...task.attempts.map((each) => [String(each.attempt), `Attempt ${each.attempt}`]),
  ];
  /** @param {"added" | "removed"} kind */
  const sum = (kind) => files.reduce((total, file) => total + file[kind], 0);
  return html`
    <div class="tool-row">
      <${Select} label="Attempt" value=${attempt} options=${options} onChoose=${(/** @type {string} */ value) => setQuery({ attempt: value })} />
      ${files.length > 0 && html`<span class="muted">${count(files.length, "file")}</span><${Tally} added=${sum("added")} removed=${sum("removed")} />`}
    </div>
    ${data?.truncated && html`<${Notice} tone="warn" icon="triangle-exclamation-point" title="This diff is cut short">${`\`sentra diff ${task.key}\` prints all of it.`}<//>`}
    ${body}`;
}

/** @param {{added: number, removed: number}} props */
const Tally = ({ added, removed }) =>
  html`<span class="tally"><span class="good">+${added}</span> <span class="bad">−${removed}</span></span>`;

/** @param {{file: import("../../lib/patch.js").FileDiff, startsOpen: boolean}} props */
function File({ file, startsOpen }) {
  const [open, setOpen] = useState(startsOpen);
  const rows = useMemo(
    () =>
      open &&
      file.lines.map(
        ({ kind, from, to, text }) => html`<div class=${kind}>
    <i>${from}</i><i>${to}</i><i>${SIGNS[kind]}</i><span>${text}</span>
  </div>`,
      ),
    [file, open],
  );
  return html`<section class="card file">
    <button aria-expanded=${open} onClick=${() => setOpen(!open)}>
      <${Icon} name=${open ? "chevron-down" : "chevron-right"} size=${14} /><span class="mono clip">${file.path}</span>
      <${Tally} added=${file.added} removed=${file.removed} />
    </button>
    ${open && html`<div class="patch">${rows}</div>`}
  </section>`;
}
