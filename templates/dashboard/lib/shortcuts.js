// Keys that work on every page. A page adds its own by giving a control a `data-key`.
import { newTask } from "../actions/new-task.js";
import { PAGES } from "../pages/index.js";
import { showHelp } from "../ui/help.js";
import { showPalette } from "../ui/palette.js";
import { go, href } from "./router.js";

const CHORD_WAIT = 1500;

export function listenForKeys() {
  let chordUntil = 0;
  addEventListener("keydown", (event) => {
    const { key, target } = event;
    if (event.isComposing || event.defaultPrevented || document.querySelector("dialog[open]"))
      return;
    if (key === "k" && (event.metaKey || event.ctrlKey)) {
      event.preventDefault();
      return showPalette();
    }
    if (event.metaKey || event.ctrlKey || event.altKey) return;
    if (target instanceof HTMLElement && target.matches("input, textarea, select")) {
      if (key === "Escape") target.blur();
      return;
    }
    const inChord = event.timeStamp < chordUntil;
    chordUntil = key === "g" && !inChord ? event.timeStamp + CHORD_WAIT : 0;
    const act = inChord ? pageAt(key) : actionAt(key);
    if (!act || (event.repeat && !"jk+-".includes(key))) return;
    event.preventDefault();
    act();
  });
}

/** @param {string} key */
function pageAt(key) {
  const page = PAGES.find((each) => each.key === key);
  return page && (() => go(href(page.path)));
}

/** @param {string} key */
function actionAt(key) {
  const control = document.querySelector(`[data-key="${CSS.escape(key)}"]`);
  if (control instanceof HTMLElement) {
    return () => (control.matches("input, textarea") ? control.focus() : control.click());
  }
  return { "?": showHelp, "/": showPalette, c: newTask, j: () => step(1), k: () => step(-1) }[key];
}

/** @param {number} by */
function step(by) {
  const rows = [
    .../** @type {NodeListOf<HTMLElement>} */ (document.querySelectorAll("[data-row]")),
  ];
  const at = rows.findIndex((row) => row === document.activeElement);
  rows[at < 0 ? 0 : at + by]?.focus();
}
