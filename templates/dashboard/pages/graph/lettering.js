// Fits text to a width, which SVG does not do by itself.

const pen = /** @type {OffscreenCanvasRenderingContext2D} */ (
  new OffscreenCanvas(0, 0).getContext("2d")
);
/** More letters than any line holds. */
const LONGEST = 100;

/** @typedef {{size: number, width: number}} Room the size of the type, and the length of a line */

/** How many of the letters fit, with `ending` after them. @param {string[]} letters @param {Room} room */
function fitting(letters, { size, width }, ending = "") {
  pen.font = `500 ${size}px system-ui, sans-serif`;
  let [fits, tooMany] = [0, letters.length + 1];
  for (let tried = letters.length; tooMany - fits > 1; tried = (fits + tooMany) >> 1) {
    if (pen.measureText(letters.slice(0, tried).join("") + ending).width <= width) fits = tried;
    else tooMany = tried;
  }
  return fits;
}

/** @param {string} text @param {Room} room */
export function oneLine(text, room) {
  const letters = [...text.slice(0, LONGEST)];
  if (fitting(letters, room) === letters.length) return text;
  return `${letters.slice(0, fitting(letters, room, "…")).join("")}…`;
}

/** One or two lines, broken after a space or a hyphen where it can be. @param {string} text @param {Room} room */
export function wrap(text, room) {
  const letters = [...text.slice(0, 2 * LONGEST)];
  const most = fitting(letters, room);
  if (most === letters.length) return [text];
  const end = letters.slice(0, most).findLastIndex((letter) => " -".includes(letter)) + 1 || most;
  return [letters.slice(0, end).join(""), oneLine(letters.slice(end).join(""), room)];
}
