// One modal dialog at a time. The browser's own element traps focus and gives it back.
import { asApiError } from "../lib/api.js";
import { html, useLayoutEffect, useRef, useState } from "../lib/html.js";
import { Store, useStore } from "../lib/store.js";
import { Button, Notice } from "./parts.js";

/** @import { Children } from "../lib/html.js" */

const current = new Store(/** @type {Children} */ (null));

/** @param {Children} dialog */
export const openDialog = (dialog) => current.set(dialog);

export function closeDialog() {
  document.querySelector("dialog")?.close();
  current.set(null);
}

export function DialogHost() {
  const dialog = useStore(current);
  return dialog && html`<div key=${dialog} class="dialog-host">${dialog}</div>`;
}

/** @param {{title: string, class?: string, bare?: boolean, holdsInput?: boolean, children: Children}} props */
export function Dialog({ title, class: extra, bare, holdsInput, children }) {
  const element = useRef(/** @type {HTMLDialogElement | null} */ (null));
  useLayoutEffect(() => element.current?.showModal(), []);
  /** A stray click on the backdrop must not lose what was typed. @param {MouseEvent} event */
  const onClick = (event) => event.target === element.current && !holdsInput && closeDialog();
  return html`<dialog ref=${element} class=${extra} aria-label=${title} onClick=${onClick} onCancel=${closeDialog}>
    <div>
      ${!bare && html`<h2>${title}</h2>`}
      ${children}
      ${!bare && html`<${Button} icon="x" kind="quiet close" label="Close" onClick=${closeDialog} />`}
    </div>
  </dialog>`;
}

/** Ctrl+Enter sends a form from any of its fields. @param {KeyboardEvent & {currentTarget: HTMLFormElement}} event */
export function sendOnControlEnter(event) {
  if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
  event.preventDefault();
  event.currentTarget.requestSubmit();
}

/**
 * Closes once `onSend` has succeeded. A refusal is shown above the buttons, and the input stays.
 * @param {{title: string, verb: string, danger?: boolean, extra?: Children, children: Children,
 *   onSend: (fields: Record<string, string>) => Promise<unknown>}} props
 */
export function FormDialog({ title, verb, danger, extra, onSend, children }) {
  const [error, setError] = useState(/** @type {import("../lib/api.js").ApiError | null} */ (null));
  const [busy, setBusy] = useState(false);

  /** @param {SubmitEvent & {currentTarget: HTMLFormElement}} event */
  async function onSubmit(event) {
    event.preventDefault();
    if (busy) return;
    const fields = [...new FormData(event.currentTarget)].map(([name, value]) => [
      name,
      String(value).trim(),
    ]);
    const opened = current.value;
    setBusy(true);
    try {
      await onSend(Object.fromEntries(fields.filter(([, value]) => value)));
      if (current.value === opened) closeDialog();
    } catch (cause) {
      setError(asApiError(cause));
    }
    setBusy(false);
  }
  return html`<${Dialog} title=${title} holdsInput>
    <form onSubmit=${onSubmit} onKeyDown=${sendOnControlEnter} autocomplete="off">
      ${children}
      ${error && html`<div role="alert"><${Notice} tone="bad" icon="circle-exclamation-point" title=${error.message}>${error.hint}<//></div>`}
      <footer>
        <span>${extra}</span>
        <${Button} onClick=${closeDialog}>Back<//>
        <${Button} type="submit" kind=${danger ? "danger" : "primary"} aria-disabled=${busy}>${verb}<//>
      </footer>
    </form>
  <//>`;
}

/** @param {{label: string, note?: string, children: Children}} props */
export function Field({ label, note, children }) {
  return html`<label class="field"><span>${label}${note && html` <small>${note}</small>`}</span>${children}</label>`;
}
