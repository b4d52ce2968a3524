// A number as people type it. A browser's own number field would read 12,50 as 1250.
import { ApiError } from "../lib/api.js";
import { html } from "../lib/html.js";

/** @param {{name: string, value?: number | null, required?: boolean}} props */
export const NumberInput = ({ name, value, required }) =>
  html`<input name=${name} inputmode="decimal" required=${required} defaultValue=${value ?? ""} />`;

/** A comma before one or two last digits can only be a decimal one. @param {string} typed */
export function readNumber(typed) {
  const digits = typed.replace(/^\$\s*|\s*%$/g, "").replace(/,(\d\d?)$/, ".$1");
  if (/^(\d+\.?\d*|\.\d+)$/.test(digits) && Number.isFinite(Number(digits))) return Number(digits);
  throw new ApiError(
    400,
    `"${typed}" is not a number that can be read only one way`,
    "Write it like 1250 or 12.50, with nothing between the thousands.",
  );
}
