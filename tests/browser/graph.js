// A tangle of 200 tasks can be read whole, and its edges can be followed.
import assert from "node:assert/strict";
import { press, scenario, sees, visit } from "./browser.js";

await scenario(async (page) => {
  const frame = page.getByRole("group", { name: "Dependency graph" });
  const chosen = page.getByRole("region", { name: "Chosen task" });
  const map = page.locator(".minimap");
  /** @param {string} key */
  const task = (key) => frame.getByRole("button", { name: new RegExp(`^${key}:`) });
  /** How many tasks are whole in view, and the size of their ids in pixels. */
  const inView = () =>
    frame.evaluate((svg) => {
      const room = svg.getBoundingClientRect();
      const boxes = [...svg.querySelectorAll(".node > rect")].map((each) =>
        each.getBoundingClientRect(),
      );
      const inside = boxes.filter(
        ({ left, top, right, bottom }) =>
          left >= room.left && top >= room.top && right <= room.right && bottom <= room.bottom,
      );
      const id = /** @type {SVGTextElement} */ (svg.querySelector(".far text"));
      const type = parseFloat(getComputedStyle(id).fontSize) * (id.getScreenCTM()?.a ?? 0);
      return { tasks: new Set(inside.map(({ x, y }) => `${x} ${y}`)).size, type };
    });

  await visit(page, "graph");
  await sees(frame, "Stage 1");
  const { tasks, type } = await inView();
  assert.equal(tasks, 200);
  assert.ok(type >= 8, `ids are ${type} px high`);
  await map.waitFor({ state: "detached" });
  assert.notEqual(await frame.locator(".edge.critical").count(), 0);

  await task("t199").hover();
  await frame.locator(".edge.own").nth(1).waitFor({ state: "attached" });
  await task("t199").click();
  const needed = chosen.getByRole("group", { name: "Depends on" }).getByRole("button");
  await needed.first().waitFor();
  assert.deepEqual(await needed.allTextContents(), ["t146", "t173"]);
  await press(chosen, "t146");
  await sees(chosen.getByRole("group", { name: "Needed by" }), "t199");
  await press(chosen, "Close");

  for (let step = 0; step < 3; step++) await press(page, "Zoom in");
  const before = await task("t0").boundingBox();
  await map.click({ position: { x: 30, y: 10 } });
  assert.ok(Number((await task("t0").boundingBox())?.x) > Number(before?.x));

  await press(page, "Flow");
  await frame.locator(".edge.usual").nth(250).waitFor({ state: "attached" });
  await map.waitFor();
});
