// An answer of the API that stays current.
import { asApiError, request } from "./api.js";
import { useEffect, useState } from "./html.js";
import { changes } from "./live.js";
import { paced } from "./paced.js";

/**
 * @template T
 * @typedef {{data?: T, next?: string | null, error?: import("./api.js").ApiError, stale: boolean}} Resource
 */

/**
 * Fetches `path`, and again after each change. The last answer stays on show until the next has
 * come, so nothing flickers; `stale` says that it is for another path.
 * @param {string | null} path
 * @param {{pace?: number}} [options] the least time between requests, in ms
 * @returns {Resource<any>}
 */
export function useResource(path, { pace = 600 } = {}) {
  const [held, setHeld] = useState(/** @type {Partial<Resource<any>> & {path?: string}} */ ({}));
  useEffect(() => {
    if (path === null) return setHeld({});
    let current = true;
    let retry = 0;
    const { ask, stop } = paced(async () => {
      try {
        const answer = await request("GET", path);
        if (current) setHeld({ ...answer, path });
      } catch (cause) {
        if (!current) return;
        const error = asApiError(cause);
        const passing = [0, 429].includes(error.status) || error.status >= 500;
        setHeld((old) => (passing && old.path === path ? { ...old, error } : { error, path }));
        clearTimeout(retry);
        if (passing) retry = window.setTimeout(ask, 3000);
      }
    }, pace);
    ask();
    const unwatch = changes.watch(ask);
    return () => {
      current = false;
      stop();
      unwatch();
    };
  }, [path, pace]);
  return { ...held, stale: held.path !== path };
}
