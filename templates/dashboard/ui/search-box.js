// A box whose text goes into the address, after a pause in typing.
import { html, useEffect, useRef } from "../lib/html.js";
import { route, setQuery } from "../lib/router.js";
import { useStore } from "../lib/store.js";
import { Icon } from "./icon.js";

/** @param {{label: string, name?: string, primary?: boolean}} props */
export function SearchBox({ label, name = "q", primary = true }) {
  const input = useRef(/** @type {HTMLInputElement | null} */ (null));
  const timer = useRef(0);
  const inAddress = useStore(route).query[name] ?? "";
  useEffect(() => {
    // What is being typed is newer than the address.
    if (input.current && !timer.current) input.current.value = inAddress;
  }, [inAddress]);
  useEffect(() => () => clearTimeout(timer.current), []);

  function onInput() {
    clearTimeout(timer.current);
    timer.current = window.setTimeout(() => {
      timer.current = 0;
      setQuery({ [name]: input.current?.value });
    }, 200);
  }
  return html`<label class="search ${primary ? "" : "narrow"}">
    ${primary && html`<${Icon} name="search" size=${14} />`}
    <input ref=${input} type="search" aria-label=${label} placeholder=${label} data-key=${primary ? "/" : undefined}
      autocomplete="off" spellcheck=${false} maxlength="200" onInput=${onInput} />
  </label>`;
}
