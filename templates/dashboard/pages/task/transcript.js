// What the agent said and did, and what commands printed.
import { withQuery } from "../../lib/api.js";
import { clock, duration, word } from "../../lib/format.js";
import { html, useLayoutEffect, useMemo, useRef, useState } from "../../lib/html.js";
import { useResource } from "../../lib/resource.js";
import { Icon } from "../../ui/icon.js";
import { Markdown } from "../../ui/markdown.js";
import { Button, Empty, Loading, Segments } from "../../ui/parts.js";
import { useLog } from "./log.js";

/** @import { Detail, LogLine } from "../../lib/types.js" */

/** @param {{task: Detail, path: string}} props */
export function Transcript({ task, path }) {
  return html`<${Log} path=${path} label="Transcript">
    <${UnlessArchived} task=${task} path=${path}>
      <${Empty} icon="message-square" title="Nothing has been said yet">Words, tool calls and output appear here once the task starts.<//>
    <//>
  <//>`;
}

/** @param {{task: Detail, path: string}} props */
export function Checks({ task, path }) {
  const [output, setOutput] = useState("verify");
  const options = [
    ["verify", "Check"],
    ["merge-verify", "Merge check"],
    ["run", "Command"],
    ["setup", "Setup"],
  ];
  return html`
    <div class="tool-row"><${Segments} label="Output of" value=${output} options=${options} onChoose=${setOutput} /></div>
    <${Log} key=${output} path=${path} output=${output} label="Output">
      <${UnlessArchived} task=${task} path=${path}>
        <${Empty} icon="terminal" title="No output">It has not run, or it printed nothing. The transcript says which.<//>
      <//>
    <//>`;
}

/**
 * Every attempt logs its end, so a task that has had one and has no line at all has lost its log.
 * @param {{task: Detail, path: string, children: import("../../lib/html.js").Children}} props
 */
function UnlessArchived({ task, path, children }) {
  const hasRun = task.attempts.length > 0 && task.status !== "running";
  const { data, error } = useResource(hasRun ? withQuery(`${path}/logs`, { limit: 1 }) : null);
  if (!hasRun || data?.length) return children;
  if (!data) return html`<${Loading} error=${error} />`;
  return html`<${Empty} icon="inbox" title="Its log is no longer in the database">
    ${"`sentra export --archive` moves old logs out. Look for it in the export."}
  <//>`;
}

/** @param {{path: string, output?: string, label: string, children: import("../../lib/html.js").Children}} props */
function Log({ path, output, label, children }) {
  const box = useRef(/** @type {HTMLElement | null} */ (null));
  const atEnd = useRef(true);
  const drawn = useRef({ first: 0, height: 0 });
  const [away, setAway] = useState(false);
  function isFollowing() {
    const selection = getSelection();
    return (
      atEnd.current && !(selection?.type === "Range" && box.current?.contains(selection.anchorNode))
    );
  }
  const { lines, hasEarlier, error, loadEarlier } = useLog(path, output, isFollowing);
  const toEnd = () => box.current?.scrollTo(0, box.current.scrollHeight);
  function measure() {
    if (!box.current) return;
    const { scrollHeight, scrollTop, clientHeight } = box.current;
    atEnd.current = scrollHeight - scrollTop - clientHeight < 24;
    setAway(!atEnd.current);
  }
  useLayoutEffect(() => {
    const { first, height } = drawn.current;
    const grewAbove = lines?.length && lines[0].id < first;
    if (isFollowing()) toEnd();
    // Browsers keep the reader's place themselves, except at the very top.
    else if (grewAbove && box.current?.scrollTop === 0)
      box.current.scrollTop = box.current.scrollHeight - height;
    drawn.current = { first: lines?.[0]?.id ?? 0, height: box.current?.scrollHeight ?? 0 };
    measure();
  }, [lines]);
  const rows = useMemo(
    () =>
      lines?.map(
        (line, at) =>
          html`<${Line} key=${line.id} line=${line} opens=${line.attempt !== lines[at - 1]?.attempt} />`,
      ),
    [lines],
  );

  if (!lines) return html`<${Loading} error=${error} />`;
  if (!lines.length) return children;
  return html`<div class="log-frame">
    <div class="log" ref=${box} onScroll=${measure} tabindex="0" role="log" aria-live="off" aria-label=${label}>
      ${hasEarlier && html`<div class="earlier"><${Button} onClick=${loadEarlier}>Show earlier lines<//></div>`}
      ${rows}
    </div>
    ${away && html`<${Button} icon="chevron-down" kind="to-end" onClick=${toEnd}>Latest<//>`}
  </div>`;
}

/** @param {{line: LogLine, opens: boolean}} props */
function Line({ line, opens }) {
  return useMemo(() => {
    const { kind, icon, body } = describe(line);
    return html`
      ${opens && line.attempt && html`<div class="log-attempt">Attempt ${line.attempt}</div>`}
      <div class="line ${kind}">
        <time datetime=${line.timestamp}>${clock(line.timestamp)}</time>
        <span>${icon && html`<${Icon} name=${icon} size=${13} />`}</span>
        <div>${body}</div>
      </div>`;
  }, [line, opens]);
}

/** @param {LogLine} line */
function describe({ message, level, metadata, duration: took }) {
  const { output, tool, failed, phase } = metadata ?? {};
  if (phase) return { kind: `phase phase-${phase}`, icon: "chevron-right", body: word(phase) };
  if (output === "agent" || output === "reviewer") {
    const reviewer = output === "reviewer";
    return {
      kind: "words accent",
      icon: reviewer ? "scan-eye" : "sparkles",
      body: html`${reviewer && html`<b>Reviewer</b>`}<${Markdown} text=${message} />`,
    };
  }
  if (output) return { kind: "output", body: message || " " };
  if (tool) {
    const rest = message.startsWith(tool) ? message.slice(tool.length) : ` ${message}`;
    const body = html`<b>${tool}</b>${rest}${took != null && took >= 1000 && html` <small>${duration(took / 1000)}</small>`}`;
    return { kind: `tool ${failed ? "bad" : "plain"}`, icon: failed ? "circle-x" : "wrench", body };
  }
  if (level === "error") return { kind: "trouble bad", icon: "circle-x", body: message };
  if (level === "warn")
    return { kind: "trouble warn", icon: "triangle-exclamation-point", body: message };
  return { kind: "note plain", icon: "terminal", body: message };
}
