// The projects that the server knows.
import { Store } from "./store.js";

export const projects = new Store(/** @type {import("./types.js").Project[]} */ ([]));
