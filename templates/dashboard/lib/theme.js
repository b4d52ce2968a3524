// Light, dark, or as the system has it.
import { Store } from "./store.js";

export const THEMES = [
  { name: "system", icon: "monitor" },
  { name: "light", icon: "sun" },
  { name: "dark", icon: "moon" },
];

const root = document.documentElement;
const systemDark = matchMedia("(prefers-color-scheme: dark)");
const read = () => ({ chosen: root.dataset.theme ?? "system", systemDark: systemDark.matches });

export const theme = new Store(read());
systemDark.addEventListener("change", () => theme.set(read()));

/** @param {string} name */
export function setTheme(name) {
  root.dataset.theme = name;
  theme.set(read());
  try {
    localStorage.setItem("theme", name);
  } catch {
    // The browser refuses storage, so the choice lasts until the page is loaded again.
  }
}
