// The dependency graph: what to show of it, and the controls around it.
import { TaskActions } from "../../actions/steering.js";
import { projectPath } from "../../lib/api.js";
import { count, duration, number } from "../../lib/format.js";
import { html, useEffect, useLayoutEffect, useMemo, useState } from "../../lib/html.js";
import { useResource } from "../../lib/resource.js";
import { route, setQuery, taskHref } from "../../lib/router.js";
import { isStuck, STATES } from "../../lib/states.js";
import { useStore } from "../../lib/store.js";
import { Icon, StatusMark } from "../../ui/icon.js";
import { Button, Empty, Loading, Page } from "../../ui/parts.js";
import { SearchBox } from "../../ui/search-box.js";
import { Drawing } from "./drawing.js";
import { busiest } from "./geometry.js";
import { useViewport } from "./viewport.js";

/** @import { Edge, Layout, Point } from "./geometry.js" */
/** @import { Graph, GraphTask, Status } from "../../lib/types.js" */

/** How many edges away a neighbour may be. */
const NEARBY = 2;

/** @param {{now: Status}} props */
export function GraphPage({ now }) {
  /** @type {import("../../lib/resource.js").Resource<Graph>} */
  const { data, error } = useResource(`${projectPath(now.project)}/graph`, { pace: 1500 });
  if (data?.tasks.length) return html`<${Explorer} graph=${data} project=${now.project} />`;
  return html`<${Page} title="Graph">
    ${data ? html`<${Empty} icon="workflow" title="No tasks to draw">${"Add tasks with `dependencies`, and their order appears here."}<//>` : html`<${Loading} error=${error} />`}
  <//>`;
}

/** A parent waits for its subtasks as it does for its dependencies. @param {Map<string, GraphTask>} tasks @returns {Edge[]} */
const edgesOf = (tasks) =>
  [...tasks.values()].flatMap(({ key, dependencies, subtasks }) =>
    [...new Set([...dependencies, ...subtasks])]
      .filter((from) => tasks.has(from))
      .map((from) => /** @type {Edge} */ ([from, key])),
  );

/** The task with what it waits for and what waits for it. @param {string} key @param {Edge[]} edges @param {number} steps */
function related(key, edges, steps) {
  const sides = [
    [0, 1],
    [1, 0],
  ].map(([near, far]) => {
    const found = new Set([key]);
    for (let step = 0, size = 0; step < steps && found.size > size; step++) {
      size = found.size;
      for (const edge of edges.filter((each) => found.has(each[near]))) found.add(edge[far]);
    }
    return [...found];
  });
  return new Set(sides.flat());
}

/** Lays out again only when tasks or edges come or go, so a change of state moves nothing. @param {string[]} keys @param {Edge[]} edges @param {() => DOMRect} box */
function useLayout(keys, edges, box) {
  const [result, setResult] = useState(/** @type {{layout?: Layout, error?: Error}} */ ({}));
  useEffect(() => {
    const worker = new Worker(new URL("./layout.js", import.meta.url), { type: "module" });
    worker.onmessage = ({ data }) => setResult({ layout: data });
    worker.onerror = () => setResult({ error: new Error("The graph could not be laid out") });
    worker.postMessage({ keys, edges, aspect: box().width / box().height || 1 });
    return () => worker.terminate();
  }, [JSON.stringify([keys.toSorted(), edges.toSorted()])]);
  return result;
}

/** @param {{graph: Graph, project: string}} props */
function Explorer({ graph, project }) {
  const { query } = useStore(route);
  const viewport = useViewport();
  const tasks = useMemo(() => new Map(graph.tasks.map((task) => [task.key, task])), [graph]);
  const edges = useMemo(() => edgesOf(tasks), [tasks]);
  const chosen = tasks.get(query.task ?? "");
  const focused = query.focus && chosen?.key;

  const unfinished = graph.tasks.filter(
    ({ status }) => !query.left || !["completed", "skipped"].includes(status),
  );
  const shown = focused
    ? related(focused, edges, NEARBY)
    : new Set(unfinished.map((task) => task.key));
  const { layout, error } = useLayout(
    [...shown],
    edges.filter((edge) => edge.every((key) => shown.has(key))),
    () => viewport.box,
  );
  const fit = () => layout?.nodes.length && viewport.fit(layout);
  /** All of it if that can be read, and otherwise the part where the work is. */
  function frame() {
    if (!layout?.nodes.length || viewport.moved) return;
    const { nodes } = layout;
    const candidates = [
      nodes.filter(({ key }) => key === chosen?.key),
      ...["running", "failed", "pending"].map((state) =>
        nodes.filter(({ key }) => tasks.get(key)?.status === state),
      ),
    ].find((some) => some.length);
    viewport.fit(layout, busiest(candidates ?? nodes, nodes));
  }
  useLayoutEffect(() => void (viewport.moved = false), [focused, query.left]);
  useEffect(() => {
    const watcher = new ResizeObserver(frame);
    if (viewport.frame.current?.parentElement)
      watcher.observe(viewport.frame.current.parentElement);
    return () => watcher.disconnect();
  }, [layout]);
  useLayoutEffect(frame, [layout]);

  const sought = query.q?.trim().toLowerCase();
  const matches = sought
    ? graph.tasks.filter(({ key, title }) => `${key} ${title}`.toLowerCase().includes(sought))
    : null;
  useEffect(() => {
    const only = matches?.length === 1 && layout?.nodes.find((node) => node.key === matches[0].key);
    if (only) viewport.centre(only, 1);
  }, [sought]);
  let lit = null;
  if (matches) lit = new Set(matches.map((task) => task.key));
  else if (query.path) lit = new Set(graph.critical_path);
  else if (chosen && !focused) lit = related(chosen.key, edges, Infinity);

  /** @param {string} name */
  const toggle = (name) => ({
    "aria-pressed": Boolean(query[name]),
    onClick: () => setQuery({ [name]: query[name] ? null : 1 }),
  });
  const clear = () => setQuery({ task: null, focus: null });
  const tools = html`<div class="tool-row">
    <${SearchBox} label="Find a task" />
    <${Button} icon="route" shortcut="p" disabled=${!graph.critical_path.length} ...${toggle("path")}>Critical path<//>
    <${Button} icon="circle-check" ...${toggle("left")}>Hide done<//>
    <span class="spacer"></span>
    <div class="legend laptop-only">
      ${STATES.filter((state) => graph.tasks.some((task) => task.status === state)).map((state) => html`<${StatusMark} status=${state} />`)}
      ${graph.tasks.some(isStuck) && html`<span class="status warn"><${Icon} name="circle-exclamation-point" size=${14} />Blocked by a problem</span>`}
      ${graph.critical_path.length > 0 && html`<span class="ink"><i class="swatch area"></i>Critical path</span>`}
    </div>
  </div>`;
  const size =
    graph.total > tasks.size
      ? `The ${tasks.size} most current of ${number(graph.total)} tasks`
      : count(tasks.size, "task");
  const longest =
    graph.critical_path.length > 0 &&
    ` · critical path of ${graph.critical_path.length}, about ${duration(graph.critical_path_seconds).replace(" 00s", "")}`;

  return html`<${Page} title="Graph" tools=${tools} layout="flush" actions=${html`<span class="muted">${size}${longest}</span>`}>
    <div class="graph" onKeyDown=${(/** @type {KeyboardEvent} */ event) => event.key === "Escape" && clear()}>
      <svg ref=${viewport.frame} tabindex="0" role="group" aria-label="Dependency graph" onClick=${() => focused || clear()} ...${viewport.handlers}>
        <g>${layout && html`<${Drawing} layout=${layout} tasks=${tasks} path=${graph.critical_path} chosen=${chosen?.key} lit=${lit} onReach=${(/** @type {Point} */ point) => viewport.reveal(point)} />`}</g>
      </svg>
      ${!layout && html`<${Loading} error=${error} />`}
      ${!shown.size && html`<${Empty} icon="circle-check" title="Every task is done">Turn off Hide done to see them.<//>`}
      <div class="zoomer">
        <${Button} icon="plus" label="Zoom in" shortcut="+" onClick=${() => viewport.zoom(1.4)} />
        <${Button} icon="minus" label="Zoom out" shortcut="-" onClick=${() => viewport.zoom(1 / 1.4)} />
        <${Button} icon="maximize" label="Fit" shortcut="f" onClick=${fit} />
      </div>
      ${
        chosen &&
        html`<section class="card chosen" aria-label="Chosen task">
        <div class="tool-row">
          <${StatusMark} status=${chosen.status} reason=${chosen.blocked_reason} /><span class="key clip">${chosen.key}</span>
          <span class="spacer"></span><${Button} icon="x" kind="quiet" label="Close" onClick=${clear} />
        </div>
        <a href=${taskHref(chosen.key)}>${chosen.title}</a>
        <div class="actions">
          <a class="button" href=${taskHref(chosen.key)}>Open</a>
          <${Button} icon="crosshair" shortcut="n" ...${toggle("focus")}>Neighbours<//>
          <${TaskActions} project=${project} task=${chosen} only=${["retry", "release"]} />
        </div>
      </section>`
      }
    </div>
  <//>`;
}
