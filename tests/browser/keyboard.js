// With no mouse: pages, rows, paging, the graph, the palette and a form. Then the server restarts.
import assert from "node:assert/strict";
import { focused, gate, scenario, sees } from "./browser.js";

await scenario(async (page) => {
  const { keyboard } = page;
  const main = page.getByRole("main");
  const dialog = page.getByRole("dialog");
  const connection = page.getByRole("status", { name: "Connection" });

  await sees(main, "no run is going");
  await sees(page.getByRole("group", { name: "Expected finish" }), "If a run starts now");
  await keyboard.press("?");
  await sees(dialog, "Keyboard shortcuts");
  await keyboard.press("Escape");
  await dialog.waitFor({ state: "detached" });

  await keyboard.type("gt");
  await sees(main, "Task t01");
  await keyboard.press("]");
  await sees(main, "Task t60");
  await keyboard.press("/");
  await keyboard.type("t02");
  await sees(main, "Task t02");
  assert.equal(await main.locator("tbody tr").count(), 1);
  assert.equal(await page.getByRole("group", { name: "Status" }).locator("b").count(), 0);
  await keyboard.press("Escape");
  await keyboard.press("j");
  await keyboard.press("Enter");
  await sees(page.getByRole("status", { name: "Task status" }), "Blocked");
  await keyboard.press("h");
  await sees(page.getByRole("status", { name: "Task status" }), "On hold");

  await keyboard.type("gg");
  await page.getByRole("button", { name: /^t02: .*On hold/ }).waitFor();
  assert.equal(await page.locator(".node").count(), 60);
  await keyboard.press("j");
  await keyboard.press("Enter");
  await sees(page.getByRole("region", { name: "Chosen task" }), "Task t01");
  await keyboard.press("n");
  await page.waitForFunction(() => document.querySelectorAll(".node").length === 2);

  await keyboard.press("Control+k");
  await dialog.waitFor();
  await keyboard.type("dark");
  await sees(dialog.getByRole("option", { selected: true }), "dark theme");
  await keyboard.press("Enter");
  assert.equal(await page.evaluate(() => getComputedStyle(document.body).colorScheme), "dark");

  await keyboard.type("go");
  await keyboard.press("c");
  await dialog.waitFor();
  await keyboard.type("Half a tit");

  await gate("stop");
  await sees(page.locator(".connection"), "Reconnecting");
  await sees(page.locator(".banner"), "Sentra does not answer");
  await gate("start");
  await sees(page.locator(".feed"), "Added meanwhile");
  assert.equal(await focused(page).inputValue(), "Half a tit");
  await keyboard.type("le");
  await keyboard.press("Enter");
  await sees(connection, "Live");
  await sees(page.getByRole("region", { name: "Activity" }), "Half a title");
}, /net::ERR_/);
