// The sidebar. On a phone its parts become a top bar and a bottom bar.
import { number, word } from "../lib/format.js";
import { html } from "../lib/html.js";
import { connection } from "../lib/live.js";
import { projects } from "../lib/projects.js";
import { go, href, route, setQuery } from "../lib/router.js";
import { totalTasks } from "../lib/states.js";
import { useStore } from "../lib/store.js";
import { setTheme, theme, THEMES } from "../lib/theme.js";
import { PAGES } from "../pages/index.js";
import { closeDialog, Dialog, openDialog } from "./dialog.js";
import { CONTROL, Keys, showHelp } from "./help.js";
import { Icon } from "./icon.js";
import { showPalette } from "./palette.js";
import { Button, Select } from "./parts.js";

/** @import { Status } from "../lib/types.js" */

const ON_THE_BAR = 4;

/** @param {{now: Status | null, current?: (typeof PAGES)[number], concerns: number}} props */
export function Navigation({ now, current, concerns }) {
  const all = useStore(projects);
  const { query } = useStore(route);
  const project = query.project ?? now?.project;
  return html`<aside class="sidebar">
    <div class="brand">
      <img src="/assets/logo.svg" alt="Sentra" width="22" height="22" />
      ${
        project
          ? html`<${Select} label="Project" value=${project} options=${all.map(({ id }) => [id, id])}
            onChoose=${(/** @type {string} */ id) => go(href(current?.path ?? "", { project: id, machine: null }))} />`
          : html`<strong>Sentra</strong>`
      }
    </div>
    <button class="finder" onClick=${showPalette} aria-label="Command palette">
      <${Icon} name="search" size=${14} /><span>Search</span><${Keys} keys="${CONTROL} K" />
    </button>
    <nav aria-label="Main">
      ${PAGES.map(
        (
          page,
          at,
        ) => html`<a href=${href(page.path)} class=${at < ON_THE_BAR ? "" : "laptop-only"} aria-current=${page === current ? "page" : undefined}>
        <${Icon} name=${page.icon} /><span>${page.name}</span>
        ${page.path === "" && concerns > 0 && html`<b class="alarm" title="Needs you">${number(concerns)}</b>`}
        ${page.path === "tasks" && now && html`<b class="laptop-only">${number(totalTasks(now))}</b>`}
      </a>`,
      )}
      <button class="phone-only" onClick=${() => openDialog(html`<${More} now=${now} />`)}><${Icon} name="ellipsis" /><span>More</span></button>
    </nav>
    ${now && html`<div class="laptop-only"><${Machines} now=${now} /></div>`}
    <footer>
      <${Connection} />
      <span class="laptop-only"><${ThemeSwitch} /></span>
      <span class="laptop-only"><${Button} icon="keyboard" kind="quiet" label="Keyboard shortcuts" onClick=${showHelp} /></span>
    </footer>
  </aside>`;
}

/** @param {{now: Status}} props */
function Machines({ now }) {
  const { machine } = useStore(route).query;
  if (!now.machines.length && !machine) return null;
  /** @param {string | undefined} name @param {string} icon @param {string} note */
  const choice = (
    name,
    icon,
    note,
  ) => html`<button key=${name ?? ""} aria-pressed=${name === machine} onClick=${() => setQuery({ machine: name })}>
    <${Icon} name=${icon} /><span class="clip">${name ?? "All machines"}</span><b>${note}</b>
  </button>`;
  return html`<div class="machines" role="group" aria-label="Machine">
    <h2>Machines</h2>
    ${(now.machines.length > 1 || machine) && choice(undefined, "layout-dashboard", "")}
    ${now.machines.map(({ name, alive, draining, running }) =>
      choice(
        name,
        alive ? "server" : "unplug",
        !alive ? "no run" : draining ? "draining" : `${running} running`,
      ),
    )}
  </div>`;
}

function Connection() {
  const { state } = useStore(connection);
  const [tone, text] = {
    live: ["good", "Live"],
    connecting: ["plain", "Connecting"],
    idle: ["plain", "No project"],
    lost: ["warn", "Reconnecting"],
  }[state];
  return html`<span class="connection ${tone}" role="status" aria-label="Connection"><i></i>${text}</span>`;
}

function ThemeSwitch() {
  const { chosen } = useStore(theme);
  return html`<span class="segments icons" role="group" aria-label="Theme">
    ${THEMES.map(
      ({
        name,
        icon,
      }) => html`<button aria-label="${word(name)} theme" title="${word(name)} theme" aria-pressed=${name === chosen} onClick=${() => setTheme(name)}>
      <${Icon} name=${icon} size=${13} />
    </button>`,
    )}
  </span>`;
}

/** @param {{now: Status | null}} props */
function More({ now }) {
  return html`<${Dialog} title="More" class="more">
    <nav aria-label="More pages">
      ${PAGES.slice(ON_THE_BAR).map((page) => html`<a href=${href(page.path)} onClick=${closeDialog}><${Icon} name=${page.icon} />${page.name}</a>`)}
    </nav>
    ${now && html`<${Machines} now=${now} />`}
    <${ThemeSwitch} />
  <//>`;
}
