import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";

export const repository = resolve(import.meta.dirname, "../..");
const binary = resolve(process.env.GNNC_BINARY ?? join(repository, "target/debug/gnnc"));

/** A temporary folder, and a function that runs gnnc in it. */
export function sandbox() {
  const folder = mkdtempSync(join(tmpdir(), "gnnc-"));
  process.on("exit", () => rmSync(folder, { recursive: true }));
  const env = { ...process.env, GNNC_CACHE: join(folder, ".cache"), GNNC_OFFLINE: "1" };
  return { folder, gnnc: (...args) => execFileSync(binary, args, { cwd: folder, env, encoding: "utf8", stdio: "pipe" }) };
}
