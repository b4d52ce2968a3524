// Short news of what an action did.
import { asApiError } from "../lib/api.js";
import { html } from "../lib/html.js";
import { Store, useStore } from "../lib/store.js";
import { Button, Notice } from "./parts.js";

/** @typedef {{message: string, hint?: import("../lib/html.js").Children, failed?: boolean}} Toast */

const shown = new Store(/** @type {Toast[]} */ ([]));

/** @param {Toast} gone */
const dismiss = (gone) => shown.set(shown.value.filter((each) => each !== gone));

/** An error stays until it is dismissed. @param {Toast} news */
export function toast(news) {
  shown.set([...shown.value.slice(-2), news]);
  if (!news.failed) setTimeout(dismiss, 5000, news);
}

/** @param {unknown} cause */
export function toastError(cause) {
  const { message, hint } = asApiError(cause);
  toast({ message, hint, failed: true });
}

export function Toasts() {
  return html`<div class="toasts" role="status" aria-label="Notifications" aria-atomic="false">
    ${useStore(shown).map(
      (each) => html`<div class="toast" key=${each}>
      <${Notice} tone=${each.failed ? "bad" : "good"} icon=${each.failed ? "circle-exclamation-point" : "circle-check"} title=${each.message}>${each.hint}<//>
      <${Button} icon="x" kind="quiet" label="Dismiss" onClick=${() => dismiss(each)} />
    </div>`,
    )}
  </div>`;
}
