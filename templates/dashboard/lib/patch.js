// Reads git's unified diff.

/**
 * @typedef {{kind: "hunk" | "added" | "removed" | "same" | "note", text: string, from?: number, to?: number}} Line
 * @typedef {{path: string, added: number, removed: number, lines: Line[]}} FileDiff
 */

/** @param {string} patch */
export function parsePatch(patch) {
  /** @type {FileDiff[]} */
  const files = [];
  let [from, to, inHunk] = [0, 0, false];
  for (const line of patch.split("\n")) {
    if (line.startsWith("diff --git ")) {
      const path = line.slice(line.search(/ "?b\//) + 1).replace(/^("?)b\//, "$1");
      files.push({ path, added: 0, removed: 0, lines: [] });
      inHunk = false;
      continue;
    }
    const file = files.at(-1);
    if (!file || !line) continue;
    const hunk = /^@@ -(\d+)(?:,\d+)? \+(\d+)/.exec(line);
    const text = line.slice(1);
    if (hunk) {
      [from, to, inHunk] = [Number(hunk[1]), Number(hunk[2]), true];
      file.lines.push({ kind: "hunk", text: line });
    } else if (!inHunk || line[0] === "\\") {
      if (line.startsWith("+++ b/")) file.path = line.slice(6).trimEnd();
      if (!/^(index|---|\+\+\+|new file) /.test(line))
        file.lines.push({ kind: "note", text: line });
    } else if (line[0] === "+") {
      file.added++;
      file.lines.push({ kind: "added", text, to: to++ });
    } else if (line[0] === "-") {
      file.removed++;
      file.lines.push({ kind: "removed", text, from: from++ });
    } else {
      file.lines.push({ kind: "same", text, from: from++, to: to++ });
    }
  }
  return files;
}
