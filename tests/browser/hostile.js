// Every page shows markup from a task, its agent and its files as text, and fits a phone.
import assert from "node:assert/strict";
import { scenario, sees, visit } from "./browser.js";

/** @param {string} source */
const markup = (source) => `<img src=/${source} onerror=alert(1)>`;

const PULL = "https://code.example/acme/my_shop/pull/7";

/** What each page must show before it is inspected. */
const PAGES = {
  "": markup("title"),
  tasks: markup("title"),
  graph: markup("title"),
  costs: markup("title"),
  timeline: "Slot 1",
  metrics: "Error rate",
  "logs?q=whispered": markup("agent"),
  report: markup("title"),
  "tasks/evil": markup("agent"),
  "tasks/evil?tab=diff": markup("file"),
  "tasks/evil?tab=checks": markup("file"),
  "tasks/evil?tab=attempts": "Attempt 1",
  "tasks/evil?tab=history": "Completed",
  "tasks/evil?tab=report": markup("summary"),
};

await scenario(async (page) => {
  const main = page.getByRole("main");
  for (const [path, text] of Object.entries(PAGES)) {
    await visit(page, path);
    const tab = path.split("tab=")[1];
    await sees(
      tab
        ? page.getByRole("tabpanel", { name: tab })
        : page.locator(`body:has([aria-current][href^="#/${path.split(/[/?]/)[0]}"]) main`),
      text,
    );
    if (path === "costs" || path === "metrics")
      await main.locator("canvas[width]").first().waitFor();
    assert.equal(await main.locator("img, script, iframe, style, [onerror]").count(), 0, path);
    assert.equal(
      await main
        .locator(
          `a:not([href^='#/'], [href='https://example.com/docs'], [href='https://example.com/a.png'], [href='${PULL}'])`,
        )
        .count(),
      0,
      path,
    );

    await page.setViewportSize({ width: 375, height: 700 });
    await page.waitForFunction(() =>
      [document.body, ...document.querySelectorAll(".page-body")].every(
        (box) => box.scrollWidth <= box.clientWidth,
      ),
    );
    await page.setViewportSize({ width: 1280, height: 800 });
  }

  const description = page.getByRole("region", { name: "Description" });
  await sees(description, "<script>alert(1)</script>");
  await sees(description.locator("strong"), "bold");
  await sees(description, "trap");
  assert.equal(
    await description.getByRole("link", { name: "docs" }).getAttribute("rel"),
    "noopener noreferrer",
  );

  const pull = page
    .getByRole("complementary", { name: "Properties" })
    .getByRole("link", { name: "#7" });
  const inReport = page.getByRole("tabpanel").getByRole("link", { name: PULL });
  for (const link of [pull, inReport]) assert.equal(await link.getAttribute("href"), PULL);

  await visit(page, "?project=nowhere");
  await sees(main, "There is no project nowhere");
  await main.getByRole("link").first().click();
  await sees(main, markup("title"));
});
