// @module-tag needs-local
// The route in next/, built by each of Next.js's bundlers, and served from standalone output that was moved elsewhere.
import { once } from "node:events";
import { cpSync, existsSync, renameSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import path from "node:path";
import { beforeAll, describe, expect, onTestFinished, test, vi } from "vitest";
import { type Project, usePackedPackage } from "./project.js";

const MINUTES = 60_000;
const EXPECTED = {
  plain: 4,
  inside: "sandcall",
  top: ["sandcall", "sandcall", "function"],
  lodash: [3, [[1, 2], [3]]],
  lodashInside: 3,
  dayjsInside: "02",
  required: 1000,
  own: [12, "north"],
  lazy: ["sandcall", 60_000],
  external: "object",
};

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

describe.runIf(process.env.SANDCALL_SLOW_TESTS)("Next.js 16", { timeout: 15 * MINUTES }, () => {
  const { tarball, newProject } = usePackedPackage();
  let app: Project;

  beforeAll(async () => {
    app = newProject("app");
    cpSync("test/toolchains/next", app.folder, { recursive: true });
    app.write({ "next.config.mjs": 'export default { serverExternalPackages: ["sandcall"], output: "standalone" };' });
    await app.install(tarball, "next@16", "react", "react-dom", "lodash", "dayjs", "ms");
  }, 15 * MINUTES);

  test.each(["turbopack", "webpack"])("built with %s", async (bundler) => {
    await app.run(app.bin("next"), ["build", `--${bundler}`]);
    const elsewhere = newProject(bundler);
    const moved = path.join(elsewhere.folder, "standalone");
    renameSync(path.join(app.folder, ".next/standalone"), moved);
    // What only the Docker provider and the live view need.
    const needed = ["dockerode/package.json", "sandcall/images/Dockerfile", "@novnc/novnc/core/rfb.js"];
    expect(needed.filter((file) => !existsSync(path.join(moved, "node_modules", file)))).toEqual([]);

    const port = await freePort();
    const server = elsewhere.run("node", ["standalone/server.js"], { HOSTNAME: "127.0.0.1", PORT: String(port) });
    const ended = server.catch(() => {});
    onTestFinished(async () => void (server.kill() && (await ended)));
    const response = await vi.waitFor(() => fetch(`http://127.0.0.1:${port}/api/run`), 3 * MINUTES);
    expect(await response.json()).toEqual(EXPECTED);
  });
});
