// The command palette: pages, actions and tasks, by typing.
import { editBudget } from "../actions/budget.js";
import { newTask } from "../actions/new-task.js";
import { setPaused } from "../actions/steering.js";
import { projectPath, withQuery } from "../lib/api.js";
import { html, useEffect, useState } from "../lib/html.js";
import { status } from "../lib/live.js";
import { projects } from "../lib/projects.js";
import { useResource } from "../lib/resource.js";
import { go, href, taskHref } from "../lib/router.js";
import { look } from "../lib/states.js";
import { setTheme, THEMES } from "../lib/theme.js";
import { PAGES } from "../pages/index.js";
import { closeDialog, Dialog, openDialog } from "./dialog.js";
import { Keys, showHelp } from "./help.js";
import { Icon } from "./icon.js";

/** @import { Status, Task } from "../lib/types.js" */
/** @typedef {{name: string, icon: string, run: () => void, keys?: string, note?: string, tone?: string}} Command */

export function showPalette() {
  if (status.value) openDialog(html`<${Palette} now=${status.value} />`);
}

/** @param {Status} now @returns {Command[]} */
const commands = (now) => [
  { name: "New task", icon: "plus", keys: "C", run: newTask },
  ...PAGES.map(({ name, icon, key, path }) => ({
    name: `Go to ${name}`,
    icon,
    keys: `G ${key.toUpperCase()}`,
    run: () => go(href(path)),
  })),
  now.paused
    ? { name: "Resume the queue", icon: "play", run: () => setPaused(now.project, false) }
    : { name: "Pause the queue", icon: "pause", run: () => setPaused(now.project, true) },
  { name: "Set the budget", icon: "circle-dollar-sign", run: () => editBudget(now) },
  ...projects.value
    .filter(({ id }) => id !== now.project)
    .map(({ id }) => ({
      name: `Switch to ${id}`,
      icon: "git-branch",
      run: () => go(href("", { project: id, machine: null })),
    })),
  ...THEMES.map(({ name, icon }) => ({
    name: `Use the ${name} theme`,
    icon,
    run: () => setTheme(name),
  })),
  { name: "Keyboard shortcuts", icon: "keyboard", keys: "?", run: showHelp },
];

/** @param {{now: Status}} props */
function Palette({ now }) {
  const [typed, setTyped] = useState("");
  const [settled, setSettled] = useState("");
  const [place, setPlace] = useState(0);
  const text = typed.trim();
  useEffect(() => {
    const timer = setTimeout(setSettled, 120, text);
    return () => clearTimeout(timer);
  }, [text]);
  /** @type {import("../lib/resource.js").Resource<Task[]>} */
  const found = useResource(
    settled ? withQuery(`${projectPath(now.project)}/tasks`, { q: settled, limit: 8 }) : null,
    { pace: 5000 },
  );

  const words = text.toLowerCase().split(/\s+/);
  /** @param {string} name */
  const fits = (name) => words.every((each) => name.toLowerCase().includes(each));
  const offered = commands(now).filter(({ name }) => fits(name));
  if (text) {
    for (const task of found.data?.filter(({ key, title }) => fits(`${key} ${title}`)) ?? []) {
      const { icon, tone, label } = look(task.status, task.blocked_reason);
      offered.push({
        name: task.title,
        note: `${task.key} · ${label}`,
        icon,
        tone,
        run: () => go(taskHref(task.key)),
      });
    }
    offered.push({
      name: `Search the logs for “${text}”`,
      icon: "text-search",
      run: () => go(href("logs", { q: text })),
    });
  }
  const chosen = Math.min(place, offered.length - 1);
  useEffect(
    () => void document.getElementById(`command-${chosen}`)?.scrollIntoView({ block: "nearest" }),
    [chosen],
  );

  /** @param {Command} command */
  function run(command) {
    closeDialog();
    command.run();
  }
  /** @param {KeyboardEvent} event */
  function onKeyDown(event) {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.isComposing || (!by && event.key !== "Enter")) return;
    event.preventDefault();
    if (by) setPlace((chosen + by + offered.length) % offered.length);
    else run(offered[chosen]);
  }
  /** @param {{currentTarget: HTMLInputElement}} event */
  function onInput(event) {
    setTyped(event.currentTarget.value);
    setPlace(0);
  }
  return html`<${Dialog} title="Command palette" class="palette" bare>
    <label>
      <${Icon} name="search" />
      <input role="combobox" aria-label="Command or task" aria-expanded="true" aria-controls="commands" aria-activedescendant="command-${chosen}"
        placeholder="Type a command, or find a task" autocomplete="off" maxlength="200" onInput=${onInput} onKeyDown=${onKeyDown} />
    </label>
    <ul id="commands" role="listbox" aria-label="Results">
      ${offered.map(
        (
          command,
          at,
        ) => html`<li id="command-${at}" role="option" class=${command.tone ?? "plain"} aria-selected=${at === chosen}
        onPointerMove=${() => setPlace(at)} onClick=${() => run(command)}>
        <${Icon} name=${command.icon} /><span class="clip">${command.name}</span>
        ${command.keys ? html`<${Keys} keys=${command.keys} />` : html`<span class="muted clip">${command.note}</span>`}
      </li>`,
      )}
    </ul>
  <//>`;
}
