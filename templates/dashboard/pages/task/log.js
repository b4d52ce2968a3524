// A task's log, which grows at the end as it is written and at the start on request.
import { asApiError, request, withQuery } from "../../lib/api.js";
import { useEffect, useRef, useState } from "../../lib/html.js";
import { logGrowth } from "../../lib/live.js";
import { paced } from "../../lib/paced.js";
import { toastError } from "../../ui/toasts.js";

/** @import { LogLine } from "../../lib/types.js" */

const BATCH = 500;
const MOST_WHILE_FOLLOWING = 3000;

/**
 * @param {string} path of the task
 * @param {string | undefined} output the one command whose lines are wanted
 * @param {() => boolean} isFollowing old lines are dropped only while nobody reads them
 */
export function useLog(path, output, isFollowing) {
  const [log, setLog] = useState(
    /** @type {{lines?: LogLine[], hasEarlier?: boolean, error?: Error}} */ ({}),
  );
  const loadingEarlier = useRef(false);
  /** @param {{after?: number, before?: number}} place @returns {Promise<LogLine[]>} */
  const fetchLines = async (place) =>
    (await request("GET", withQuery(`${path}/logs`, { ...place, output, limit: BATCH }))).data;

  useEffect(() => {
    /** @type {number | undefined} */
    let after;
    const { ask, stop } = paced(async () => {
      try {
        const first = after === undefined;
        const fresh = await fetchLines({ after });
        after = fresh.at(-1)?.id ?? after ?? 0;
        setLog(({ lines = [], hasEarlier = first && fresh.length === BATCH }) => {
          const all = [...lines, ...fresh];
          const kept = isFollowing() ? all.slice(-MOST_WHILE_FOLLOWING) : all;
          return { lines: kept, hasEarlier: hasEarlier || kept.length < all.length };
        });
        if (!first && fresh.length === BATCH) ask();
      } catch (cause) {
        setLog((old) => ({ ...old, error: asApiError(cause) }));
        setTimeout(ask, 3000);
      }
    }, 250);
    ask();
    const unwatch = logGrowth.watch(ask);
    return () => {
      stop();
      unwatch();
    };
  }, [path, output]);

  async function loadEarlier() {
    if (loadingEarlier.current) return;
    loadingEarlier.current = true;
    try {
      const earlier = await fetchLines({ before: log.lines?.[0].id });
      setLog(({ lines = [] }) => ({
        lines: [...earlier, ...lines],
        hasEarlier: earlier.length === BATCH,
      }));
    } catch (error) {
      toastError(error);
    }
    loadingEarlier.current = false;
  }
  return { ...log, loadEarlier };
}
