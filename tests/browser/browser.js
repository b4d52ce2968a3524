// Opens the dashboard in Chromium for a scenario. tests/sentra/dashboard.rs sets the scene, and
// runs `node SCENARIO CHROMIUM LINK`.
import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { setTimeout as pause } from "node:timers/promises";
import { chromium } from "playwright-core";

/** @import { Locator, Page } from "playwright-core" */

const [executablePath, link] = process.argv.slice(2);
const OFFLINE = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
];

/**
 * Fails on any error in the console, which is where the content security policy complains too, and
 * on any request to another origin, second load of the page, or `alert`.
 * @param {(page: Page) => Promise<void>} steps
 * @param {RegExp} [expected] the errors that the scenario causes on purpose
 */
export async function scenario(steps, expected) {
  const browser = await chromium.launch({ executablePath, args: OFFLINE });
  const page = await browser.newPage({
    viewport: { width: 1280, height: 800 },
    reducedMotion: "reduce",
  });
  page.setDefaultTimeout(30_000);
  const { origin } = new URL(link);
  /** @type {string[]} */
  const faults = [];
  let loads = 0;
  page.on("load", () => loads++);
  page.on("pageerror", (error) => faults.push(String(error.stack)));
  page.on("dialog", (dialog) => faults.push(`a script opened a dialog: ${dialog.message()}`));
  page.on("console", (message) => {
    if (message.type() === "error" && !expected?.test(message.text()))
      faults.push(`${message.text()} ${message.location().url}`);
  });
  page.on("request", (request) => {
    if (!request.url().startsWith(`${origin}/`)) faults.push(`a request for ${request.url()}`);
  });
  try {
    await page.goto(link);
    await sees(page.getByRole("status", { name: "Connection" }), "Live");
    await steps(page);
    assert.deepEqual(faults, []);
    assert.equal(loads, 1);
  } catch (error) {
    console.error(faults, page.url(), await page.locator("body").innerText());
    throw error;
  } finally {
    await browser.close();
  }
}

/** Waits until it is visible and holds the text. @param {Locator} place @param {string | RegExp} hasText */
export const sees = (place, hasText) => place.filter({ hasText }).first().waitFor();

/** @param {Page | Locator} place @param {string} name */
export const press = (place, name) => place.getByRole("button", { name, exact: true }).click();

/** @param {Page} page @param {string} path */
export const visit = (page, path) =>
  page.evaluate((path) => void (location.hash = `#/${path}`), path);

/** @param {Page} page */
export const focused = (page) => page.locator(":focus");

/** Lets a command that waits at the world's `gate(name)` go on. @param {string} name */
export const open = (name) => writeFileSync(`${process.env.OUT}/${name}.open`, "");

/** Waits at a gate until the Rust side of the test has done its part. @param {string} name */
export async function gate(name) {
  writeFileSync(`${process.env.OUT}/${name}.reached`, "");
  while (existsSync(`${process.env.OUT}`) && !existsSync(`${process.env.OUT}/${name}.open`))
    await pause(20);
}
