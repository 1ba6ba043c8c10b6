// The schema that `gnnc init` writes, in the real yaml-language-server.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";
import { startEditor } from "./language-server.mjs";
import { repository, sandbox } from "./support.mjs";

const { folder, gnnc } = sandbox();
gnnc("init");
const written = readFileSync(join(folder, "experiment.yaml"), "utf8");
const link = `${written.split("\n")[0]}\n`;
const editor = await startEditor(folder);
after(() => editor.stop());

const model = (layers) => `${link}dataset: {name: cora}\ntask: node_classification\nmodel:\n  - ${layers}`;
const spec = (rest) => model(`relu\n${rest}`);
const offered = async (text) => (await editor.completions(text)).map((item) => item.label);
const problems = async (text) => (await editor.problems(text)).map((problem) => problem.message);

test("every layer that a model can name is completed, with its description", async () => {
  const library = join(repository, "crates/dsl/library");
  const takesOneInput = (file) => !/^inputs: \[.*,/m.test(readFileSync(join(library, file), "utf8"));
  const names = readdirSync(library).filter(takesOneInput).map((file) => file.replace(".yaml", ""));
  const items = await editor.completions(model("ga‸"));
  assert.deepEqual(new Set(items.map((item) => item.label)), new Set(names));
  assert.match(JSON.stringify(items.find((item) => item.label === "gat").documentation), /Graph attention/);
});

test("keys, arguments and values are completed", async () => {
  for (const [text, word] of [
    [spec("train:\n  ‸"), "epochs"],
    [spec("train:\n  optimizer: ‸"), "adamw"],
    [spec("expect:\n  ‸"), "test.accuracy"],
    [model("gat:\n      ‸"), "heads"],
    [model("gat:\n      out: ‸"), "classes"],
    [model("pool: ‸"), "mean"],
    [model("residual:\n      - ‸"), "sage"],
  ]) {
    assert.ok((await offered(text)).includes(word), `${text} offers ${await offered(text)}`);
  }
  assert.ok(!(await offered(model("gat:\n      out: ‸"))).includes("true"));
});

test("a key shows its description, range and default", async () => {
  assert.match(await editor.hover(spec("train:\n  ep‸ochs: 3")), /Passes over the training rows.*at least 0.*200/s);
  assert.match(await editor.hover(model("gat: {out: 4, dr‸opout: 0.1}")), /attention weights.*from 0 to 1/s);
  assert.match(await editor.hover(spec("train:\n  clip: {no‸rm: 1}")), /joint length/);
});

test("a misspelt key is flagged where it stands", async () => {
  const [problem, ...others] = await editor.problems(spec("train:\n  epocs: 3"));
  assert.deepEqual([problem.message, problem.range.start, others], ["Property epocs is not allowed.", { line: 6, character: 2 }, []]);
  assert.match((await problems(model("gat: {out: 4, haeds: 2}"))).join(), /haeds is not allowed/);
  assert.match((await problems(spec("expect: {test.acuracy: {min: 0.5}}"))).join(), /acuracy is not allowed/);
  assert.equal((await problems(model("gta: {out: 4}"))).length, 1);
});

test("a value out of range is flagged", async () => {
  assert.deepEqual(await problems(model("dropout: 1.5")), ["Value is above the maximum of 1."]);
});

test("sound specs have no problems", async () => {
  assert.deepEqual(await problems(written), []);
  assert.deepEqual(await problems(model("own: {k: 2}\nlayers:\n  own: {args: {k: int}, forward: x * k}")), []);
});
