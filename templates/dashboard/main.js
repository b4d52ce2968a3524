// Chooses the project, follows it, and shows the page that the address names.
import { html, render, useEffect, useErrorBoundary } from "./lib/html.js";
import { connection, follow, status } from "./lib/live.js";
import { useResource } from "./lib/resource.js";
import { href, route } from "./lib/router.js";
import { listenForKeys } from "./lib/shortcuts.js";
import { projects } from "./lib/projects.js";
import { useStore } from "./lib/store.js";
import { PAGES } from "./pages/index.js";
import { countConcerns } from "./pages/overview/concerns.js";
import { TaskPage } from "./pages/task/index.js";
import { DialogHost } from "./ui/dialog.js";
import { Navigation } from "./ui/navigation.js";
import { Empty, Loading, Notice, Page } from "./ui/parts.js";
import { Toasts } from "./ui/toasts.js";

/** @import { Project, Status } from "./lib/types.js" */

function App() {
  const { query, path } = useStore(route);
  /** @type {import("./lib/resource.js").Resource<Project[]>} */
  const known = useResource("/api/projects", { pace: 30_000 });
  const all = known.data ?? (projects.value.length ? projects.value : undefined);
  const wanted = query.project || (all?.find((each) => each.is_default) ?? all?.[0])?.id;
  const project = all?.find(({ id }) => id === wanted)?.id;
  const hasNone = all && !project;
  const task = path[0] === "tasks" ? path[1] : undefined;
  const latest = useStore(status);
  const now = latest?.project === project ? latest : null;
  const { problem } = useStore(connection);

  useEffect(() => projects.set(all ?? []), [all]);
  useEffect(() => (project ? follow(project, task) : undefined), [project, task]);
  useEffect(() => void (hasNone && connection.set({ state: "idle" })), [hasNone]);

  const page = PAGES.find((each) => each.path === (path[0] ?? ""));
  const concerns = now ? countConcerns(now) : 0;
  const title = `${concerns ? `(${concerns}) ` : ""}${task ?? page?.name ?? "Not found"} · Sentra`;
  useEffect(() => void (document.title = title), [title]);

  let content;
  if (now)
    content = html`<${Content} key=${[project, path[0], task].join("/")} ...${{ now, page, task }} />`;
  else if (hasNone && all.length) {
    const links = all.map(
      ({ id }) =>
        html`<a key=${id} class="chip" href=${href("", { project: id, machine: null })}>${id}</a>`,
    );
    content = html`<${Empty} icon="search" title="There is no project ${wanted}" action=${html`<div class="chips">${links}</div>`}>
      Choose one of these.
    <//>`;
  } else if (hasNone) {
    content = html`<${Empty} icon="inbox" title="No project yet">
      Run <code>sentra import tasks.yaml</code> in a git repository, then load this page again.
    <//>`;
  } else if (!problem) content = html`<${Loading} error=${known.error} />`;

  return html`
    <button class="skip-link" onClick=${() => document.querySelector("main")?.focus()}>Skip to content</button>
    <${Navigation} now=${now} current=${page} concerns=${concerns} />
    <main tabindex="-1">
      ${problem && html`<${Notice} class="banner" tone="warn" icon="unplug" title=${problem.message}>${problem.hint}<//>`}
      ${content}
    </main>
    <${DialogHost} />
    <${Toasts} />
  `;
}

/** @param {{now: Status, page?: (typeof PAGES)[number], task?: string}} props */
function Content({ now, page, task }) {
  const [fault] = useErrorBoundary((error) => console.error(error));
  if (fault) {
    return html`<${Empty} icon="triangle-exclamation-point" title="This page could not be drawn">
      ${String(fault)}. Load it again, or choose another.
    <//>`;
  }
  if (task) return html`<${TaskPage} now=${now} taskKey=${task} />`;
  if (page) return html`<${page.view} now=${now} />`;
  return html`<${Page} title="Not found">
    <${Empty} icon="search" title="There is no such page">Choose one from the menu.<//>
  <//>`;
}

listenForKeys();
render(html`<${App} />`, document.body);
