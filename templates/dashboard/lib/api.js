// Requests to the server, and its errors.
import { capital } from "./format.js";

export class ApiError extends Error {
  /** @param {number} status 0 if nothing answered @param {string} message @param {string | null} hint */
  constructor(status, message, hint) {
    // A line of the request means nothing to one who has filled in a form.
    super(capital(message.replace(/^the body:\d+: /, "")));
    this.status = status;
    this.hint = hint;
  }
}

/** @param {unknown} error */
export const asApiError = (error) =>
  error instanceof ApiError ? error : new ApiError(0, String(error), null);

/** @typedef {Record<string, string | number | null | undefined>} Query */

/** Leaves out what is empty. @param {string} path @param {Query} query */
export function withQuery(path, query) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const text = new URLSearchParams(given.map(([name, value]) => [name, String(value)])).toString();
  return text ? `${path}?${text}` : path;
}

/** @param {string} project */
export const projectPath = (project) => `/api/projects/${encodeURIComponent(project)}`;

/** @param {string} project @param {string} key */
export const taskPath = (project, key) =>
  `${projectPath(project)}/tasks/${encodeURIComponent(key)}`;

/**
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<{data: any, next: string | null}>} `next` is the path of the following page
 */
export async function request(method, path, body, headers = {}) {
  let response, text;
  try {
    response = await fetch(path, {
      method,
      headers: body ? { ...headers, "Content-Type": "application/json" } : headers,
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(30_000),
    });
    text = await response.text();
  } catch {
    throw new ApiError(0, "Sentra does not answer", "Check that `sentra serve` is still running.");
  }
  if (!response.ok) throw refusal(response.status, text);
  const next = /<(\/api\/[^>]*)>;\s*rel="next"/.exec(response.headers.get("Link") ?? "");
  return { data: text ? JSON.parse(text) : null, next: next?.[1] ?? null };
}

/** @param {number} status @param {string} text */
function refusal(status, text) {
  try {
    const { message, hint } = JSON.parse(text).error;
    return new ApiError(status, message, hint);
  } catch {
    // A proxy in front of Sentra has error pages of its own.
    return new ApiError(status, `The server answered with status ${status}`, "Try again.");
  }
}
