// The server's time, so that a phone with a wrong clock still shows right durations.
import { Store, useStore } from "./store.js";

let skew = 0;
const ticks = new Store(0);
setInterval(() => document.hidden || ticks.set(ticks.value + 1), 1000);

/** @param {string} time */
export function setServerTime(time) {
  const measured = Date.parse(time) - Date.now();
  // A small difference is only the delay of the message, and would make timers stutter.
  if (Math.abs(measured - skew) > 5000) skew = measured;
}

export const serverTime = () => Date.now() + skew;

/** Draws the component again each second. */
export function useClock() {
  useStore(ticks);
  return serverTime();
}
