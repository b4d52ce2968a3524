// The other side of store.rs: empty jobs on 15 slots, with graphile-worker's default durability.
// Prints the jobs a second, and the median milliseconds from an add to the job's start.
const { setTimeout: sleep } = require("node:timers/promises");
const { Logger, makeWorkerUtils, run } = require("graphile-worker");

const [jobs, rounds] = process.argv.slice(2).map(Number);
const options = { logger: new Logger(() => () => {}), concurrency: 15, maxPoolSize: 16 };

async function main() {
  const utils = await makeWorkerUtils(options);
  await utils.migrate();
  await utils.addJobs(Array.from({ length: jobs }, () => ({ identifier: "work", payload: {} })));
  await utils.withPgClient((client) => client.query("ANALYZE"));

  let [left, began, onStart] = [jobs, 0, () => {}];
  const work = () => {
    began ||= performance.now();
    onStart();
  };
  const runner = await run({ ...options, taskList: { work } });
  await new Promise((done) => runner.events.on("job:complete", () => --left || done(null)));
  const rate = (1000 * jobs) / (performance.now() - began);

  const waits = [];
  for (let round = 0; round < rounds; round++) {
    await sleep(10);
    const asked = performance.now();
    const started = new Promise((done) => (onStart = () => done(performance.now() - asked)));
    await utils.addJob("work", {});
    waits.push(await started);
  }
  await Promise.all([runner.stop(), utils.release()]);
  console.log(JSON.stringify([rate, waits.sort((a, b) => a - b)[rounds >> 1]]));
}

main();
