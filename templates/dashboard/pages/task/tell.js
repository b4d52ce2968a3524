// The box for a word to the agent.
import { change } from "../../actions/steering.js";
import { html, useRef, useState } from "../../lib/html.js";
import { sendOnControlEnter } from "../../ui/dialog.js";
import { Button } from "../../ui/parts.js";
import { toast, toastError } from "../../ui/toasts.js";

/** @param {{task: import("../../lib/types.js").Detail, path: string}} props */
export function Tell({ task, path }) {
  const box = useRef(/** @type {HTMLTextAreaElement | null} */ (null));
  const [busy, setBusy] = useState(false);
  if (task.run || (task.steps?.length && task.steps.every(({ kind }) => kind === "run")))
    return null;
  // A task may complete in the middle of a sentence, which must not vanish with the box.
  if (task.status === "completed" && !box.current?.value) return null;

  /** @param {SubmitEvent} event */
  async function onSubmit(event) {
    event.preventDefault();
    const text = box.current?.value;
    if (busy || !text?.trim()) return;
    setBusy(true);
    try {
      await change("POST", `${path}/tell`, { text });
      if (box.current?.value === text) box.current.value = "";
      const when = task.status === "running" ? "after its next tool call" : "when it next starts";
      toast({ message: "Message sent", hint: `The agent hears it ${when}.` });
    } catch (error) {
      toastError(error);
    }
    setBusy(false);
  }
  return html`<form class="tell" onSubmit=${onSubmit} onKeyDown=${sendOnControlEnter}>
    <textarea ref=${box} rows="1" required maxlength="8000" data-key="t" aria-label="Tell the agent" placeholder="Tell the agent something"></textarea>
    <${Button} type="submit" icon="send" aria-disabled=${busy}>Send<//>
  </form>`;
}
