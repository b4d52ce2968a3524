// Full-text search of every task's log.
import { projectPath, request, withQuery } from "../lib/api.js";
import { fullTime, moment, shorten, word } from "../lib/format.js";
import { html } from "../lib/html.js";
import { route, setQuery, taskHref } from "../lib/router.js";
import { useStore } from "../lib/store.js";
import { usePages } from "../ui/pager.js";
import { Empty, Loading, Page, Select } from "../ui/parts.js";
import { SearchBox } from "../ui/search-box.js";

/** @typedef {{id: number, key: string | null, level: string, message: string, timestamp: string}} Hit */

const EXCERPT = 400;
/** @type {Record<string, string>} */
const TONES = { error: "bad", warn: "warn" };

/** @param {{now: import("../lib/types.js").Status}} props */
export function LogsPage({ now }) {
  const { q = "", task, level } = useStore(route).query;
  const path = withQuery(`${projectPath(now.project)}/logs`, {
    q: q.trim(),
    task: task?.trim(),
    level,
    limit: 50,
  });
  const { resource, pager } = usePages(q.trim() ? path : null, { pace: 10_000 });
  /** @type {Hit[] | undefined} */
  const hits = resource.data;

  /** @param {string} text */
  const isKey = (text) =>
    request(
      "GET",
      withQuery(`${projectPath(now.project)}/tasks`, { q: text, order: "oldest", limit: 100 }),
    ).then(
      ({ data }) => data.some((/** @type {{key: string}} */ each) => each.key === text),
      () => false,
    );
  const levels = [
    ["", "Any level"],
    ...["error", "warn", "info", "debug"].map((each) => [each, word(each)]),
  ];
  const tools = html`<div class="tool-row">
    <${SearchBox} label="Search the logs" />
    <${SearchBox} label="Task id" name="task" primary=${false} isComplete=${isKey} />
    <${Select} label="Level" value=${level} options=${levels} onChoose=${(/** @type {string} */ value) => setQuery({ level: value })} />
  </div>`;

  let body;
  if (!q.trim()) {
    body = html`<${Empty} icon="text-search" title="Search what agents and commands wrote">${"Type a few words, such as an error message. In a terminal it is `sentra logs --search WORDS`."}<//>`;
  } else if (!hits) body = html`<${Loading} error=${resource.error} />`;
  else if (!hits.length)
    body = html`<${Empty} icon="search" title="No line matches">Words are found by their beginnings. Try fewer, or clear the task and the level.<//>`;
  else {
    body = html`<ol class="hits" aria-busy=${resource.stale}>
      ${hits.map(
        (hit) => html`<li key=${hit.id}>
        <time class="muted" datetime=${hit.timestamp} title=${fullTime(hit.timestamp)}>${moment(hit.timestamp)}</time>
        <span class="level ${TONES[hit.level] ?? "plain"}">${word(hit.level)}</span>
        ${hit.key ? html`<a class="link clip" href=${taskHref(hit.key)} data-row>${hit.key}</a>` : html`<span class="muted">the run</span>`}
        <span class="message">${highlight(hit.message, q)}</span>
      </li>`,
      )}
    </ol>`;
  }
  return html`<${Page} title="Logs" tools=${tools} layout="flush">${body}${pager}<//>`;
}

/** The part of a message around its first match. @param {string} message @param {string} query */
function highlight(message, query) {
  const words = query.match(/[\p{L}\p{N}]+/gu);
  if (!words) return shorten(message, EXCERPT);
  const pattern = new RegExp(`(${words.join("|")})`, "iu");
  const start = message.length > EXCERPT ? Math.max(0, message.search(pattern) - 80) : 0;
  const excerpt = (start ? "…" : "") + shorten(message.slice(start), EXCERPT);
  return excerpt.split(pattern).map((part, at) => (at % 2 ? html`<mark>${part}</mark>` : part));
}
