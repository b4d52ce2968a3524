// Numbers, money and times, for people.
import { serverTime } from "./clock.js";

const LOCALE = "en-US";
const cents = new Intl.NumberFormat(LOCALE, { style: "currency", currency: "USD" });
/** @param {Intl.DateTimeFormatOptions} options */
const times = (options) => new Intl.DateTimeFormat(LOCALE, { hourCycle: "h23", ...options });
const hourMinute = times({ hour: "2-digit", minute: "2-digit" });
const withSeconds = times({ timeStyle: "medium" });
const withDay = times({ month: "short", day: "numeric", hour: "2-digit", minute: "2-digit" });
const inFull = times({ dateStyle: "medium", timeStyle: "long" });
const utcDay = times({ month: "short", day: "numeric", timeZone: "UTC" });

export const DAY = 86_400_000;

/** @param {number} value */
export const number = (value) => value.toLocaleString(LOCALE, { maximumFractionDigits: 1 });

/** @param {number} amount @param {string} noun */
export const count = (amount, noun) => `${number(amount)} ${noun}${amount === 1 ? "" : "s"}`;

/** @param {number} usd */
export const money = (usd) => (usd > 0 && usd < 0.005 ? "<$0.01" : cents.format(usd));

/** @param {{cost_usd: number, cost_is_unknown: boolean, cost_is_lower_bound?: boolean}} task */
export function cost(task) {
  if (task.cost_is_unknown && !task.cost_usd) return "unknown";
  return `${task.cost_is_lower_bound || task.cost_is_unknown ? "≥ " : ""}${money(task.cost_usd)}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (seconds > 0 && seconds < 0.95) return `${Math.max(seconds, 0.1).toFixed(1)}s`;
  if (whole < 60) return `${whole}s`;
  const minutes = Math.floor(whole / 60);
  const hours = Math.floor(minutes / 60);
  /** @param {number} part */
  const two = (part) => String(part % 60).padStart(2, "0");
  if (minutes < 60) return `${minutes}m ${two(whole)}s`;
  return hours < 48 ? `${hours}h ${two(minutes)}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`;
}

/** "5m ago" or "in 2h". @param {string} time @param {number} now */
export function relative(time, now) {
  const seconds = (now - Date.parse(time)) / 1000;
  const size = Math.abs(seconds);
  if (size < 5) return "now";
  /** @type {[number, string]} */
  const [unit, letter] =
    size < 60 ? [1, "s"] : size < 3600 ? [60, "m"] : size < 86_400 ? [3600, "h"] : [86_400, "d"];
  const span = `${Math.floor(size / unit)}${letter}`;
  return seconds > 0 ? `${span} ago` : `in ${span}`;
}

/** The time of day, with the date if that is not today. @param {string | number} time */
export function moment(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date(serverTime()).toDateString();
  return (today ? hourMinute : withDay).format(date);
}

/** @param {string | number} time */
export const clock = (time) => withSeconds.format(new Date(time));

/** @param {string | number} time */
export const fullTime = (time) => inFull.format(new Date(time));

/** @param {string} date as 2026-12-23 */
export const day = (date) => utcDay.format(new Date(date));

/** Every UTC date from one time to another. @param {number} from @param {number} to */
export function daysBetween(from, to) {
  const first = Math.floor(from / DAY);
  const length = Math.floor(to / DAY) - first + 1;
  return Array.from({ length }, (_, at) => new Date((first + at) * DAY).toISOString().slice(0, 10));
}

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** "on_hold" or "PLAN" as a word. @param {string} name */
export const word = (name) =>
  name === "ui" ? "UI" : capital(name.toLowerCase().replaceAll("_", " "));

/** @param {string} text @param {number} most */
export function shorten(text, most) {
  const letters = [...text.slice(0, most * 2 + 2)];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}
