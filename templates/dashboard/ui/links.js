// Links that leave the dashboard.
import { html } from "../lib/html.js";
import { Icon } from "./icon.js";

/** Anything but a whole http or https address stays text. @param {{to: string, class?: string, children: import("../lib/html.js").Children}} props */
export function OutsideLink({ to, class: look = "link", children }) {
  if (!/^https?:\/\//i.test(to) || !URL.canParse(to)) return children;
  return html`<a class=${look} href=${to} title=${to} target="_blank" rel="noopener noreferrer">${children}</a>`;
}

/** @param {{servers: import("../lib/types.js").Server[], machine: string, here: string}} props */
export function ServerLinks({ servers, machine, here }) {
  // Cookies ignore ports, so a dev server under the dashboard's own host name would be sent its cookie.
  const local = location.hostname === "localhost" ? "127.0.0.1" : "localhost";
  const host = machine === here ? local : machine;
  return servers.map(
    ({ name, port }) => html`<${OutsideLink} class="chip" to="http://${host}:${port}/">
    <${Icon} name="external-link" size=${12} />${name}:${port}
  <//>`,
  );
}
