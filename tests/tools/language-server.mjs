// Drives yaml-language-server as an editor does.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import rpc from "vscode-jsonrpc/node.js";

const SERVER = join(import.meta.dirname, "node_modules/yaml-language-server/bin/yaml-language-server");
const CURSOR = "‸";
// Nothing is fetched: the only schema is the one that a document names.
const SETTINGS = {
  yaml: { validate: true, hover: true, completion: true, schemaStore: { enable: false }, kubernetesCRDStore: { enable: false } },
};

export async function startEditor(folder) {
  const server = spawn(process.execPath, [SERVER, "--stdio"], { stdio: ["pipe", "pipe", "inherit"] });
  const connection = rpc.createMessageConnection(server.stdout, server.stdin);
  const waiting = new Map();
  connection.onRequest("workspace/configuration", ({ items }) => items.map((item) => SETTINGS[item.section] ?? {}));
  connection.onNotification("textDocument/publishDiagnostics", ({ uri, diagnostics }) => waiting.get(uri)?.(diagnostics));
  connection.listen();
  await connection.sendRequest("initialize", {
    processId: process.pid,
    rootUri: pathToFileURL(folder).href,
    capabilities: { workspace: { configuration: true } },
  });
  await connection.sendNotification("initialized", {});

  /** Opens a document in `folder`, with the cursor at its `‸`. */
  async function open(marked) {
    const uri = pathToFileURL(join(folder, `draft-${waiting.size}.yaml`)).href;
    const lines = marked.split(CURSOR)[0].split("\n");
    const place = { textDocument: { uri }, position: { line: lines.length - 1, character: lines.at(-1).length } };
    const problems = new Promise((resolve) => waiting.set(uri, resolve));
    const textDocument = { uri, languageId: "yaml", version: 1, text: marked.replace(CURSOR, "") };
    await connection.sendNotification("textDocument/didOpen", { textDocument });
    return { place, problems };
  }

  return {
    problems: async (text) => (await open(text)).problems,
    async completions(text) {
      return (await connection.sendRequest("textDocument/completion", (await open(text)).place)).items;
    },
    async hover(text) {
      return (await connection.sendRequest("textDocument/hover", (await open(text)).place))?.contents.value;
    },
    async stop() {
      connection.dispose();
      server.kill();
      await once(server, "exit");
    },
  };
}
