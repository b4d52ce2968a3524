// The dependency graph: what to show of it, and the controls around it.
import { projectPath, withQuery } from "../../lib/api.js";
import { count, duration, number } from "../../lib/format.js";
import { html, useEffect, useLayoutEffect, useMemo, useState } from "../../lib/html.js";
import { useResource } from "../../lib/resource.js";
import { href, route, setQuery } from "../../lib/router.js";
import { isDone, isStuck, STATES } from "../../lib/states.js";
import { useStore } from "../../lib/store.js";
import { Icon, StatusMark } from "../../ui/icon.js";
import { Button, Empty, Loading, Page, Segments } from "../../ui/parts.js";
import { SearchBox } from "../../ui/search-box.js";
import { Chosen } from "./chosen.js";
import { Drawing } from "./drawing.js";
import { busiest } from "./geometry.js";
import { Minimap } from "./minimap.js";
import { edgesOf, related } from "./relations.js";
import { useViewport } from "./viewport.js";

/** @import { Edge, Layout, Point } from "./geometry.js" */
/** @import { Graph, GraphTask, Status } from "../../lib/types.js" */

/** How many edges away a neighbour may be. */
const NEARBY = 2;
const FORMS = [
  ["flow", "Flow"],
  ["stages", "Stages"],
];

/** @param {{now: Status}} props */
export function GraphPage({ now }) {
  const { query } = useStore(route);
  // A large project's graph holds only its most current tasks, unless it is asked for another.
  const path = withQuery(`${projectPath(now.project)}/graph`, {
    around: query.focus && query.task,
  });
  /** @type {import("../../lib/resource.js").Resource<Graph>} */
  const { data, error } = useResource(path, { pace: 1500 });
  if (data?.tasks.length) return html`<${Explorer} graph=${data} project=${now.project} />`;
  return html`<${Page} title="Graph">
    ${data ? html`<${Empty} icon="workflow" title="No tasks to draw">${"Add tasks with `dependencies`, and their order appears here."}<//>` : html`<${Loading} error=${error} />`}
  <//>`;
}

/**
 * Lays out again only when tasks or edges come or go, so a change of state moves nothing.
 * @param {GraphTask[]} shown @param {Edge[]} edges @param {string | undefined} form @param {() => DOMRect} box
 */
function useLayout(shown, edges, form, box) {
  const [result, setResult] = useState(/** @type {{layout?: Layout, error?: Error}} */ ({}));
  const tasks = shown.map(({ key, stage }) => [key, stage]);
  useEffect(() => {
    const worker = new Worker(new URL("./layout.js", import.meta.url), { type: "module" });
    worker.onmessage = ({ data }) => setResult({ layout: data });
    worker.onerror = () => setResult({ error: new Error("The graph could not be laid out") });
    const { width, height } = box();
    worker.postMessage({ tasks, edges, form, room: { width, height } });
    return () => worker.terminate();
  }, [JSON.stringify([tasks.toSorted(), edges.toSorted(), form])]);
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

  const unfinished = graph.tasks.filter((task) => !query.left || !isDone(task));
  const shown = focused
    ? related(focused, edges, NEARBY)
    : new Set(unfinished.map((task) => task.key));
  const { layout, error } = useLayout(
    graph.tasks.filter(({ key }) => shown.has(key)),
    edges.filter((edge) => edge.every((key) => shown.has(key))),
    query.form,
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
  useLayoutEffect(() => void (viewport.moved = false), [focused, query.left, query.form]);
  useEffect(() => {
    const watcher = new ResizeObserver(() => (viewport.moved ? viewport.pan(0, 0) : frame()));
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
  useEffect(() => {
    const node = layout?.nodes.find(({ key }) => key === chosen?.key);
    if (node) viewport.reveal(node);
  }, [chosen?.key]);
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
    <${Segments} label="Layout" value=${query.form ?? (layout && (layout.stages.length ? "stages" : "flow"))} options=${FORMS}
      onChoose=${(/** @type {string} */ form) => setQuery({ form })} />
    <span class="spacer"></span>
    <div class="legend laptop-only">
      ${STATES.filter((state) => graph.tasks.some((task) => task.status === state)).map((state) => html`<${StatusMark} status=${state} />`)}
      ${graph.tasks.some(isStuck) && html`<span class="status warn"><${Icon} name="circle-exclamation-point" size=${14} />Blocked by a problem</span>`}
      ${graph.critical_path.length > 0 && html`<span class="ink"><i class="swatch area"></i>Critical path</span>`}
      ${Boolean(layout?.stages.length) && html`<span class="muted">Point at a task to see its edges</span>`}
    </div>
  </div>`;
  const size =
    graph.total > tasks.size
      ? `The ${tasks.size} most current of ${number(graph.total)} tasks`
      : count(tasks.size, "task");
  const longest =
    graph.critical_path.length > 0 &&
    ` · critical path of ${graph.critical_path.length}, about ${duration(graph.critical_path_seconds).replace(" 00s", "")}`;

  return html`<${Page} title="Graph" tools=${tools} layout="flush" actions=${html`<span class="muted">${focused ? `Neighbours of ${focused}` : html`${size}${longest}`}</span>`}>
    <div class="graph" onKeyDown=${(/** @type {KeyboardEvent} */ event) => event.key === "Escape" && clear()}>
      <svg ref=${viewport.frame} tabindex="0" role="group" aria-label="Dependency graph" onClick=${() => focused || clear()} ...${viewport.handlers}>
        <g>${layout && html`<${Drawing} layout=${layout} tasks=${tasks} path=${graph.critical_path} chosen=${chosen?.key} lit=${lit} onReach=${(/** @type {Point} */ point) => viewport.reveal(point)} />`}</g>
      </svg>
      ${!layout && html`<${Loading} error=${error} />`}
      ${matches?.length === 0 && html`<p class="card no-match" role="status">Nothing here matches. ${graph.total > tasks.size && html`<a class="link" href=${href("tasks", { q: query.q })}>Search all tasks</a>`}</p>`}
      ${!shown.size && html`<${Empty} icon="circle-check" title="Every task is done">Turn off Hide done to see them.<//>`}
      ${layout && html`<${Minimap} layout=${layout} tasks=${tasks} viewport=${viewport} />`}
      <div class="zoomer">
        <${Button} icon="plus" label="Zoom in" shortcut="+" onClick=${() => viewport.zoom(1.4)} />
        <${Button} icon="minus" label="Zoom out" shortcut="-" onClick=${() => viewport.zoom(1 / 1.4)} />
        <${Button} icon="maximize" label="Fit" shortcut="f" onClick=${fit} />
      </div>
      ${chosen && html`<${Chosen} project=${project} task=${chosen} edges=${edges} tasks=${tasks} neighbours=${toggle("focus")} onClose=${clear} />`}
    </div>
  <//>`;
}
