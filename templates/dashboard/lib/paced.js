/**
 * Runs `work` when asked, but never twice at once and with a rest of `pace` ms after each run.
 * Asks that come meanwhile become one more run.
 * @param {() => Promise<void>} work @param {number} pace
 */
export function paced(work, pace) {
  let busy = false;
  let wanted = false;
  let stopped = false;

  async function ask() {
    wanted = true;
    if (busy) return;
    busy = true;
    while (wanted && !stopped) {
      wanted = false;
      await work();
      await new Promise((resolve) => setTimeout(resolve, pace));
    }
    busy = false;
  }
  return { ask, stop: () => void (stopped = true) };
}
