// A value that components can watch.
import { useLayoutEffect, useState } from "./html.js";

/** @template T */
export class Store {
  /** @type {Set<() => void>} */
  #watchers = new Set();

  /** @param {T} value */
  constructor(value) {
    this.value = value;
  }

  /** @param {T} value */
  set(value) {
    this.value = value;
    for (const watcher of [...this.#watchers]) watcher();
  }

  /** Returns what ends the watch. @param {() => void} watcher */
  watch(watcher) {
    this.#watchers.add(watcher);
    return () => void this.#watchers.delete(watcher);
  }
}

/** @template T @param {Store<T>} store */
export function useStore(store) {
  const [, setSeen] = useState(store.value);
  useLayoutEffect(() => {
    const look = () => setSeen(() => store.value);
    look();
    return store.watch(look);
  }, [store]);
  return store.value;
}
