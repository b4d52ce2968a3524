// From an empty project: create, watch, tell, retry, skip, pause, hold and set a budget.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { focused, open, press, scenario, sees, visit } from "./browser.js";

await scenario(async (page) => {
  const main = page.getByRole("main");
  const dialog = page.getByRole("dialog");
  const standing = page.getByRole("status", { name: "Task status" });
  const needsYou = page.getByRole("region", { name: "Needs you" });
  /** @param {Record<string, string>} fields */
  async function create(fields) {
    await press(page, "New task");
    await dialog.getByText("More options").click();
    for (const [name, value] of Object.entries(fields))
      await dialog.locator(`[name=${name}]`).fill(value);
    await press(dialog, "Create task");
  }

  await sees(main, "No tasks yet");
  // A refusal keeps what was typed.
  await create({ title: "Task paint", id: "paint", verify: "cat wall", dependencies: "nowhere" });
  await sees(dialog.getByRole("alert"), "nowhere");
  await dialog.getByLabel("Depends on").clear();
  await dialog.locator("[name=type]").selectOption("ui");
  await press(dialog, "Create task");
  const card = page.getByRole("article");
  await sees(card, "Task paint");
  await sees(card, "$0.0");

  const devServer = await card.getByRole("link", { name: "frontend" }).getAttribute("href");
  assert.match(String(devServer), /^http:\/\/localhost:\d+\/$/);

  await card.getByRole("link", { name: "Task paint" }).click();
  const log = page.getByRole("log");
  const box = page.getByLabel("Tell the agent");
  await sees(log, "Mixing the paint.");
  await box.fill("Make it blue.");
  await press(page, "Send");
  await sees(page.getByRole("status", { name: "Notifications" }), "Message sent");
  await sees(main, "Told to the agent (1)");

  // New lines take neither the focus, nor half-typed text, nor a selection.
  await box.fill("And the d");
  open("mixing");
  await sees(log, "Painting the wall.");
  assert.equal(await focused(page).inputValue(), "And the d");
  await log.getByText("Mixing the paint.").selectText();
  open("painting");
  await sees(standing, "Completed");
  await sees(log, "verify: cat wall");
  assert.equal(await page.evaluate(() => String(getSelection()).trim()), "Mixing the paint.");
  await page.getByRole("tab", { name: "Diff" }).click();
  await sees(page.locator(".patch .added"), "blue");
  await page.getByRole("tab", { name: "Checks" }).click();
  await sees(page.getByRole("log", { name: "Output" }), "blue");

  await visit(page, "");
  await create({ title: "Flaky", run: "test -e $OUT/fixed" });
  await sees(needsYou, "Flaky");
  writeFileSync(`${process.env.OUT}/fixed`, "");
  await press(needsYou, "Retry");
  await sees(page.getByRole("status", { name: "Notifications" }), "Asked to retry flaky");
  await sees(page.getByRole("group", { name: "Done" }), "2 of 2");

  await create({ title: "Hopeless", run: "false" });
  await sees(needsYou, "Hopeless");
  await create({ title: "Behind", run: "true", dependencies: "hopeless" });
  await dialog.waitFor({ state: "detached" });
  await press(
    needsYou
      .getByRole("listitem")
      .filter({ has: page.getByRole("link", { name: "Hopeless", exact: true }) }),
    "Skip",
  );
  await dialog.getByLabel("Reason").fill("Not needed");
  await press(dialog, "Skip task");
  await sees(page.getByRole("group", { name: "Done" }), "4 of 4");

  await press(page, "Pause");
  await sees(needsYou, "Paused");
  await create({ title: "Later", run: "true" });
  await dialog.waitFor({ state: "detached" });
  await visit(page, "tasks/later");
  await press(page, "Hold");
  await sees(standing, "On hold");
  await press(page, "Bump");
  await sees(page.getByRole("complementary", { name: "Properties" }), "High");
  await press(page, "Release");
  await sees(standing, "Pending");
  await press(page, "Cancel");
  await press(dialog, "Cancel task");
  await sees(standing, "Cancelled");

  await visit(page, "costs");
  await press(page, "Set budget");
  await dialog.getByLabel("US dollars").fill("0.01");
  await press(dialog, "Save");
  await sees(main, "The budget is spent");
  await visit(page, "");
  await create({ title: "Too dear", run: "true" });
  await dialog.getByLabel("New monthly budget").waitFor();
  await press(dialog, "Back");
  await press(needsYou, "Raise budget");
  await dialog.getByLabel("US dollars").fill("2,500");
  await press(dialog, "Save");
  await sees(dialog, "with nothing between the thousands");
  await dialog.getByLabel("US dollars").fill("25,00");
  await press(dialog, "Save");
  await sees(page.getByRole("group", { name: "Spent this month" }), "of $25.00");
  await press(needsYou, "Resume");
  await sees(main, "Nothing needs you");
}, /status of 40[02]/);
