// The morning report, and the report on one task.
import { projectPath } from "../lib/api.js";
import { html } from "../lib/html.js";
import { useResource } from "../lib/resource.js";
import { Markdown } from "../ui/markdown.js";
import { Button, Loading, Page } from "../ui/parts.js";
import { toast, toastError } from "../ui/toasts.js";

/** Sentra writes reports itself, and escapes what others wrote. */
const LONGEST = 2_000_000;

/** @param {{now: import("../lib/types.js").Status}} props */
export function ReportPage({ now }) {
  return html`<${Page} title="Report"><${Report} path="${projectPath(now.project)}/report" /><//>`;
}

/** @param {{path: string}} props */
export function Report({ path }) {
  const { data, error } = useResource(path, { pace: 10_000 });
  if (!data) return html`<${Loading} error=${error} />`;
  const copy = () =>
    navigator.clipboard
      .writeText(data.markdown)
      .then(() => toast({ message: "Copied as Markdown" }), toastError);
  return html`<article class="report">
    ${isSecureContext && html`<${Button} icon="copy" onClick=${copy}>Copy<//>`}
    <${Markdown} text=${data.markdown} longest=${LONGEST} />
  </article>`;
}
