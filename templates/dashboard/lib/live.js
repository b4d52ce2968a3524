// The one stream of events, and what it last said.
import { ApiError, asApiError, request, taskPath, withQuery } from "./api.js";
import { setServerTime } from "./clock.js";
import { Store } from "./store.js";

/** @import { Status } from "./types.js" */

const LONGEST_RETRY = 5000;
const HIDDEN_POLL = 20_000;

export const status = new Store(/** @type {Status | null} */ (null));
export const connection = new Store(
  /** @type {{state: "connecting" | "live" | "lost" | "idle", problem?: ApiError}} */ ({
    state: "connecting",
  }),
);
/** Counts the times that what a page has fetched may have gone stale. */
export const changes = new Store(0);
/** Counts the times that the log of the followed task has grown. */
export const logGrowth = new Store(0);

export const noteChange = () => changes.set(changes.value + 1);

/** @param {Status} latest */
function accept(latest) {
  setServerTime(latest.now);
  status.set(latest);
}

/**
 * Each connection starts with the whole status and makes pages fetch again, so a gap loses nothing.
 * Returns what ends it.
 * @param {string} project @param {string} [task]
 */
export function follow(project, task) {
  /** @type {EventSource | undefined} */
  let source;
  let timer = 0;
  let failures = 0;
  let ended = false;

  const close = () => {
    source?.close();
    clearTimeout(timer);
  };
  /** @param {number} wait */
  const openAfter = (wait) => {
    clearTimeout(timer);
    if (!ended) timer = window.setTimeout(open, wait);
  };
  async function ask() {
    const { data } = await request("GET", withQuery("/api/status", { project }));
    if (!ended) accept(data);
  }

  function open() {
    close();
    // A browser gives all its tabs six connections to a host, so a hidden tab holds none.
    if (document.hidden) {
      ask().catch(() => {});
      return openAfter(HIDDEN_POLL);
    }
    source = new EventSource(withQuery("/api/events", { project, task }));
    source.addEventListener("status", (event) => {
      failures = 0;
      if (connection.value.state !== "live") connection.set({ state: "live" });
      accept(JSON.parse(event.data));
      noteChange();
    });
    source.addEventListener("task", noteChange);
    source.addEventListener("log", () => logGrowth.set(logGrowth.value + 1));
    source.addEventListener("error", recover);
  }

  // EventSource gives up for good on an error status, and does not say which it was.
  async function recover() {
    close();
    connection.set({ ...connection.value, state: "lost" });
    const error = await ask().then(() => undefined, asApiError);
    // An address may name a task that does not exist. The project's events are still wanted.
    if (!error && task) {
      const refusal = await request("GET", taskPath(project, task)).then(() => null, asApiError);
      if (refusal && [400, 404].includes(refusal.status)) task = undefined;
    }
    if (ended) return;
    const hint = "What you see may be out of date. It catches up when `sentra serve` is back.";
    const problem = error?.status === 0 ? new ApiError(0, error.message, hint) : error;
    if (connection.value.state === "lost") connection.set({ state: "lost", problem });
    openAfter(Math.min(250 * 2 ** failures++, LONGEST_RETRY));
  }

  open();
  document.addEventListener("visibilitychange", open);
  window.addEventListener("online", open);
  return () => {
    ended = true;
    close();
    document.removeEventListener("visibilitychange", open);
    window.removeEventListener("online", open);
  };
}
