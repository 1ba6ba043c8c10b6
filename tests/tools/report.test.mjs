// Reports of real runs, in headless Chromium.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { repository, sandbox } from "./support.mjs";

const { folder, gnnc } = sandbox();
const executablePath = process.env.CHROMIUM ?? execFileSync("which", ["chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath, args: ["--disable-gpu", "--disable-quic"] });
after(() => browser.close());

const example = (name) => join(repository, "examples", name);
const train = (spec, out, ...overrides) =>
  JSON.parse(gnnc("run", spec, "--json", "-o", out, ...["expect=null", ...overrides].flatMap((it) => ["--set", it])));

/** Writes a report and hands its page to `inspect`. The page may log nothing, and ask for nothing but itself. */
async function visit(runs, inspect, options = {}) {
  gnnc("report", ...runs);
  const url = pathToFileURL(join(folder, "report.html")).href;
  const page = await browser.newPage({ offline: true, ...options });
  const events = [];
  page.on("console", (message) => events.push(`console: ${message.text()}`));
  page.on("pageerror", (error) => events.push(`error: ${error}`));
  page.on("request", (request) => events.push(request.url()));
  await page.goto(url);
  await inspect(page);
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), "the page is too wide");
  assert.deepEqual(events, [url]);
  await page.close();
}

const isDrawn = (page) => page.locator(".picture img").first().evaluate((image) => image.naturalWidth > 0);

test("a class named <script> shows as text, and a picture cannot run a script", async () => {
  const classes = ["</table><b>", "<script>", "a&amp;b"];
  const ids = [...Array(90).keys()];
  writeFileSync(join(folder, "nodes.csv"), `id,x,label\n${ids.map((id) => `${id},${id % 3},${classes[id % 3]}\n`).join("")}`);
  writeFileSync(join(folder, "edges.csv"), `src,dst\n${ids.map((id) => `${id},${(id + 3) % 90}\n`).join("")}`);
  const dataset = { nodes: "nodes.csv", edges: "edges.csv", features: "x" };
  writeFileSync(join(folder, "spec.yaml"), JSON.stringify({ dataset, task: "node_classification", model: [{ sage: "classes" }] }));
  train("spec.yaml", "<i>names", "train.epochs=5");
  const picture = join(folder, "<i>names/plan.svg");
  writeFileSync(picture, readFileSync(picture, "utf8").replace("</svg>", "<script>console.log('ran')</script></svg>"));
  await visit(["<i>names"], async (page) => {
    assert.deepEqual(await page.locator(".matrix tbody th").allInnerTexts(), classes);
    assert.equal(await page.locator("h1").innerText(), "<i>names");
    assert.equal(await page.locator("script").count(), 1);
    assert.ok(await isDrawn(page));
  });
});

test("each kind of task has its chart, on a phone, in the dark and without scripts", async () => {
  train(example("regression.yaml"), "numbers", "train.epochs=3");
  train(example("links.yaml"), "links", "train.epochs=3", "train.seed=[0, 1]");
  const phone = { viewport: { width: 380, height: 800 }, colorScheme: "dark" };
  await visit(["numbers"], async (page) => {
    assert.equal((await page.locator(".cloud").getAttribute("d")).match(/M/g).length, 3 * 400);
    assert.equal(await page.locator("body").evaluate((body) => getComputedStyle(body).colorScheme), "dark");
    await page.emulateMedia({ media: "print" });
    assert.equal(await page.locator("body").evaluate((body) => getComputedStyle(body).colorScheme), "light");
    await page.emulateMedia({ media: "screen" });
  }, phone);
  await visit(["links", "numbers"], async (page) => {
    assert.equal(await page.locator("[aria-label='ROC curve'] .curve").count(), 2);
    assert.ok(await page.locator("#curves .band").first().isVisible());
  }, { ...phone, javaScriptEnabled: false });
});

test("sixty points can be sorted, filtered, picked out and opened", async () => {
  const grid = { "train.optimizer.adam.lr": [1e-7, 0.001, 0.003, 0.01, 0.03, 0.1], "model.0.gcn.out": [2, 4, 8, 16, 100], "dataset.undirected": [true, false] };
  const { sweep } = train(example("quickstart.yaml"), "search", "dataset.generate.nodes=100", "train.epochs=3", `sweep=${JSON.stringify({ grid })}`);
  await visit(["search"], async (page) => {
    const column = (index) => page.locator(`#comparison tbody tr:visible > :nth-child(${index})`).allInnerTexts();
    assert.equal((await column(1)).length, 60);
    assert.equal((await column(1))[0], `point-${sweep.best}`);
    assert.equal(await page.locator("[aria-label='Training loss by epoch'] .curve").count(), 60);

    const heading = page.locator("#comparison th[title='train.optimizer.adam.lr'] button");
    await heading.click();
    assert.deepEqual([...new Set((await column(2)).map(Number))], grid["train.optimizer.adam.lr"]);
    await heading.click();
    assert.equal((await column(2))[0], "0.1");

    await page.getByRole("searchbox").fill("0.003 false");
    assert.deepEqual(await column(2), Array(5).fill("0.003"));
    assert.equal(await page.locator("[aria-label='Training loss by epoch'] g:not(.filtered)").count(), 5);

    const link = page.locator("#comparison tbody tr:visible a").last();
    await link.hover();
    assert.equal(await page.locator("#curves g.picked > title").first().textContent(), await link.innerText());
    await link.click();
    assert.ok(await page.locator(`${await link.getAttribute("href")} .matrix`).isVisible());
    assert.ok(await isDrawn(page));
  });
});
