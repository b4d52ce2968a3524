// Not a module, so that it runs before the first paint and a chosen theme does not flash.
try {
  document.documentElement.dataset.theme = localStorage.getItem("theme") ?? "system";
} catch {
  // The browser refuses storage, so the system's theme holds.
}
