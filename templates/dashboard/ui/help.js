// The sheet of keyboard shortcuts.
import { html } from "../lib/html.js";
import { PAGES } from "../pages/index.js";
import { Dialog, openDialog } from "./dialog.js";

export const CONTROL = /Mac|iPhone|iPad/.test(navigator.userAgent) ? "⌘" : "Ctrl";

/** @param {{keys: string}} props */
export const Keys = ({ keys }) =>
  html`<span class="keys">${keys.split(" ").map((key) => html`<kbd>${key}</kbd>`)}</span>`;

export function showHelp() {
  const groups = {
    Anywhere: {
      "Commands and tasks": `${CONTROL} K`,
      "New task": "C",
      Search: "/",
      "Next, previous row": "J K",
      "Previous, next page": "[ ]",
      "Send a form": `${CONTROL} Enter`,
      "This sheet": "?",
    },
    "Go to": Object.fromEntries(PAGES.map((page) => [page.name, `G ${page.key.toUpperCase()}`])),
    "On a task": {
      Retry: "R",
      Skip: "S",
      Cancel: "X",
      "Hold or release": "H",
      "Bump priority": "B",
      "Tell the agent": "T",
      Tabs: "1–6",
    },
    "In the graph": {
      Zoom: "+ -",
      Fit: "F",
      Pan: "← ↑ ↓ →",
      "Critical path": "P",
      "Focus on neighbours": "N",
    },
  };
  openDialog(html`<${Dialog} title="Keyboard shortcuts" class="wide">
    <div class="shortcuts">
      ${Object.entries(groups).map(
        ([name, rows]) => html`<section>
        <h3>${name}</h3>
        <dl>${Object.entries(rows).map(([what, keys]) => html`<dt>${what}</dt><dd><${Keys} keys=${keys} /></dd>`)}</dl>
      </section>`,
      )}
    </div>
  <//>`);
}
