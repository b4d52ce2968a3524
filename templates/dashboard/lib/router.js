// Addresses, such as #/tasks/auth?tab=diff&project=shop.
import { withQuery } from "./api.js";
import { Store } from "./store.js";

/** @import { Query } from "./api.js" */

function read() {
  const [path, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  return {
    // Keys and page names hold nothing that needs escaping.
    path: path.split("/").filter(Boolean),
    /** @type {Record<string, string | undefined>} */
    query: Object.fromEntries(new URLSearchParams(query.join("?"))),
  };
}

export const route = new Store(read());
addEventListener("hashchange", () => route.set(read()));

/** A link that keeps the chosen project and machine. @param {string} path @param {Query} [query] */
export function href(path, query = {}) {
  const { project, machine } = route.value.query;
  return withQuery(`#/${path}`, { ...query, ...{ project, machine }, ...query });
}

/** @param {string} key @param {Query} [query] */
export const taskHref = (key, query) => href(`tasks/${key}`, query);

/** @param {string} address */
export function go(address) {
  location.hash = address;
}

/** Changes this page's filters, with no new entry in the history. @param {Query} changed */
export function setQuery(changed) {
  const { path, query } = route.value;
  history.replaceState(null, "", href(path.join("/"), { ...query, ...changed }));
  route.set(read());
}
