// A box whose text goes into the address, after a pause in typing.
import { html, useEffect, useRef } from "../lib/html.js";
import { route, setQuery } from "../lib/router.js";
import { useStore } from "../lib/store.js";
import { Icon } from "./icon.js";

/**
 * With `isComplete`, text that it refuses filters nothing until Enter is pressed.
 * @param {{label: string, name?: string, primary?: boolean, isComplete?: (text: string) => Promise<boolean>}} props
 */
export function SearchBox({ label, name = "q", primary = true, isComplete }) {
  const input = useRef(/** @type {HTMLInputElement | null} */ (null));
  const timer = useRef(0);
  const applied = useRef("");
  const inAddress = useStore(route).query[name] ?? "";
  useEffect(() => {
    // What is being typed is newer than the address.
    if (input.current && !timer.current && inAddress !== applied.current)
      input.current.value = inAddress;
    applied.current = inAddress;
  }, [inAddress]);
  useEffect(() => stopWaiting, []);

  function stopWaiting() {
    clearTimeout(timer.current);
    timer.current = 0;
  }
  /** @param {string} text */
  function apply(text) {
    stopWaiting();
    applied.current = text;
    setQuery({ [name]: text });
  }
  function onInput() {
    stopWaiting();
    const text = input.current?.value ?? "";
    const own = window.setTimeout(async () => {
      const usable = !text.trim() || !isComplete || (await isComplete(text.trim()));
      if (timer.current === own) apply(usable ? text : "");
    }, 200);
    timer.current = own;
  }
  /** @param {KeyboardEvent} event */
  const onKeyDown = (event) => void (event.key === "Enter" && apply(input.current?.value ?? ""));
  return html`<label class="search ${primary ? "" : "narrow"}">
    ${primary && html`<${Icon} name="search" size=${14} />`}
    <input ref=${input} type="search" aria-label=${label} placeholder=${label} data-key=${primary ? "/" : undefined}
      autocomplete="off" spellcheck=${false} maxlength="200" onInput=${onInput} onKeyDown=${onKeyDown} />
  </label>`;
}
