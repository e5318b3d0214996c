// Installers and Pythons other than the machine's own. uv and npm 12 are fetched from their registries.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import * as fs from "node:fs";
import { createServer, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from "vitest";
import { Environments } from "../../guest-server/environments/index.js";
import { pipSettings } from "../../host/network/pip-settings.js";
import { failsWith } from "../support/failure.js";
import { mirror } from "../support/network-servers.js";
import { npmProject, tarball, wheel } from "../support/packages.js";

const isSlow = Boolean(process.env.SANDCALL_SLOW_TESTS);
const realPython = fs.realpathSync(String(execFileSync("python3", ["-c", "import sys; print(sys.executable)"])).trim());
const basePath = `${dirname(realPython)}:${process.env.PATH}`;
const root = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "sandcall-installers-")));
let home: string;

beforeEach(() => {
  home = fs.mkdtempSync(join(root, "home-"));
});
afterAll(() => fs.promises.rm(root, { recursive: true, force: true, maxRetries: 5 }));

function startGuest(PATH: string, granted: Record<string, string> = {}) {
  const guest = new Environments({ root: join(home, "envs"), variables: () => ({ HOME: home, PATH }), onChange() {} });
  const lines: string[] = [];
  const network = async () => ({ variables: granted, close() {} });
  const request = {
    env: "e",
    signal: new AbortController().signal,
    onLine: (line: string) => lines.push(line),
    network,
  };
  return {
    lines,
    install: (manager: "pip" | "npm", packages: string[]) => guest.install({ ...request, manager, packages }),
    packages: async () => (await guest.list())[0],
  };
}

async function serve(handler: RequestListener) {
  const server = createServer(handler);
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

describe("when only another version of Python is left", () => {
  const OFFLINE = { PIP_NO_INDEX: "1", PIP_FIND_LINKS: ".", UV_OFFLINE: "1", UV_FIND_LINKS: "." };
  const save = ({ fileName, bytes }: ReturnType<typeof wheel>) => fs.writeFileSync(join(home, fileName), bytes);

  /** Leaves on disk what a Python 3.99 would have, once it has been uninstalled. */
  async function installUnderLostPython() {
    save(wheel("asked", "1.0", { metadata: "Requires-Dist: needed\n" }));
    for (const name of ["needed", "local", "later"]) save(wheel(name, "1.0"));
    await startGuest(basePath, OFFLINE).install("pip", ["asked>=1", "./local-1.0-py3-none-any.whl"]);
    const current = join(home, "envs/e/current");
    const record = JSON.parse(fs.readFileSync(join(current, "environment.json"), "utf8"));
    fs.renameSync(join(current, "venv/lib", record.python.library), join(current, "venv/lib/python3.99"));
    record.python = { executable: join(home, "gone/python3.99"), library: "python3.99", pip: [] };
    fs.writeFileSync(join(current, "environment.json"), JSON.stringify(record));
    fs.rmSync(join(current, "venv/bin/python"));
    fs.symlinkSync(record.python.executable, join(current, "venv/bin/python"));
    return startGuest(basePath, OFFLINE);
  }

  test("the list is empty, and the next install brings back what was asked for", async () => {
    const guest = await installUnderLostPython();
    expect((await guest.packages()).pip).toEqual({});
    save(wheel("asked", "2.0"));
    await guest.install("pip", ["later"]);
    expect((await guest.packages()).pip).toEqual({ asked: "2.0", local: "1.0", later: "1.0" });
    for (const again of [[], ["asked>=1"]]) expect(await guest.install("pip", again)).toBe("satisfied");
  });

  test("a package that cannot come back blocks no other, and is tried again", async () => {
    const guest = await installUnderLostPython();
    fs.rmSync(join(home, "local-1.0-py3-none-any.whl"));
    await guest.install("pip", ["later"]);
    expect(guest.lines.join("\n")).toContain("still missing");
    await failsWith(guest.install("pip", []), "INSTALL_FAILED", "local-1.0");
    save(wheel("local", "1.0"));
    await guest.install("pip", []);
    expect((await guest.packages()).pip).toEqual({ asked: "1.0", needed: "1.0", local: "1.0", later: "1.0" });
  });
});

describe.runIf(isSlow)("uv", () => {
  const PATH = `${root}/uv/bin:${basePath}`;
  beforeAll(() => execa("python3", ["-m", "pip", "install", "--quiet", "--target", `${root}/uv`, "uv"]), 300_000);

  const older = wheel("alpha", "0.1");
  const extras: Record<string, RequestListener> = {
    "answers 401": (_, response) => response.writeHead(401).end(),
    "has an older version": ({ url }, response) =>
      url?.endsWith(".whl")
        ? response.end(older.bytes)
        : response.setHeader("content-type", "text/html").end(`<a href="/${older.fileName}">${older.fileName}</a>`),
    "is down": ({ socket }) => socket.destroy(),
  };

  test.each(Object.keys(extras))("installs what pip would when an extra index %s", async (kind) => {
    const [PIP_INDEX_URL, PIP_EXTRA_INDEX_URL] = [
      `${await serve(mirror(["alpha"]))}/simple`,
      await serve(extras[kind]),
    ];
    const onHost = { PATH, PIP_CONFIG_FILE: "/dev/null", PIP_INDEX_URL, PIP_EXTRA_INDEX_URL, PIP_RETRIES: "0" };
    const guest = startGuest(PATH, (await pipSettings({ variables: onHost, registryAuth: false })).variables);
    await guest.install("pip", ["alpha"]);
    expect((await guest.packages()).pip).toEqual({ alpha: "1.0.0" });
    const usedPip = guest.lines.some((line) => line.startsWith("Successfully installed"));
    expect(usedPip).toBe(kind === "is down");
  });

  test("checks hashes", async () => {
    const guest = startGuest(PATH, { UV_INDEX_URL: `${await serve(mirror(["alpha"]))}/simple` });
    const right = createHash("sha256").update(wheel("alpha", "1.0.0").bytes).digest("hex");
    await failsWith(guest.install("pip", [`alpha==1.0.0 --hash=sha256:${"0".repeat(64)}`]), "INSTALL_FAILED", right);
    expect(await guest.install("pip", [`alpha==1.0.0 --hash=sha256:${right}`])).toBe("installed");
  });
});

describe.runIf(isSlow)("npm 12", () => {
  // It needs a newer Node than sandcall does.
  const packages = ["npm@12", `node-linux-${process.arch}@24`];
  const PATH = `${root}/npm/node_modules/.bin:${root}/npm/node_modules/node-linux-${process.arch}/bin:${basePath}`;
  beforeAll(() => execa("npm", ["install", "--prefix", `${root}/npm`, "--no-audit", ...packages]), 300_000);

  test("runs install scripts, and installs from a URL and from git", async () => {
    expect((await execa("npm", ["--version"], { env: { PATH } })).stdout).toMatch(/^12\./);
    const { bytes } = await tarball("remote", "1.0.0", { manifest: { scripts: { postinstall: 'touch "$HOME/ran"' } } });
    const url = await serve((_, response) => response.end(bytes));
    const cwd = join(home, "repo");
    fs.mkdirSync(cwd);
    for (const [name, text] of Object.entries(npmProject("cloned", "2.0.0"))) fs.writeFileSync(join(cwd, name), text);
    const commit = "git init -q; git add .; git -c user.name=test -c user.email=test@example.test commit -qm first";
    await execa("sh", ["-ec", commit], { cwd });
    const guest = startGuest(PATH, { npm_config_registry: await serve(mirror([])) });
    await guest.install("npm", [`${url}/remote.tgz`, `git+file://${cwd}`]);
    expect((await guest.packages()).npm).toEqual({ remote: "1.0.0", cloned: "2.0.0" });
    expect(fs.existsSync(join(home, "ran"))).toBe(true);
  });
});
