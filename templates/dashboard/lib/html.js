// Preact, with templates in place of JSX. A value in a template is always text, never markup.
import htm from "../vendor/htm.js";
import { h } from "../vendor/preact.js";

export { h, render } from "../vendor/preact.js";
export * from "../vendor/hooks.js";
export const html = htm.bind(h);

/** @typedef {import("../vendor/preact.js").ComponentChildren} Children */
