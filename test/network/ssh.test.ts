// @module-tag needs-local
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Computer } from "sandcall";
import ssh2 from "ssh2";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { hasProgram, missing } from "../support/requirements.js";

const noSsh = missing(hasProgram("ssh") && hasProgram("git"), "ssh and git", "apt-get install openssh-client git");

describe.skipIf(noSsh)("git over SSH", () => {
  let folder: string;
  let server: ssh2.Server;
  let port: number;
  let computer: Computer;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "sandcall-ssh-"));
    writeFileSync(join(folder, "README"), "cloned");
    const author = "-c user.name=test -c user.email=test@example.test -c commit.gpgsign=false";
    const setUp = `git init -q; git add .; git ${author} commit -qm first; ssh-keygen -q -t ecdsa -N "" -f key`;
    execFileSync("sh", ["-ec", setUp], { cwd: folder });
    // It serves this one repository, whatever it is asked to run.
    server = new ssh2.Server({ hostKeys: [readFileSync(join(folder, "key"))] }, (client) => {
      client.on("error", () => {}).on("authentication", (context) => context.accept());
      client.on("session", (accept) =>
        accept().on("exec", (acceptCommand) => {
          const channel = acceptCommand();
          const git = spawn("git", ["upload-pack", folder], { stdio: ["pipe", "pipe", "inherit"] });
          channel.pipe(git.stdin.on("error", () => {}));
          git.stdout.pipe(channel, { end: false });
          git.on("close", (code) => {
            channel.exit(code ?? 1);
            channel.end();
          });
        }),
      );
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    port = server.address().port;
    computer = await Computer.start({ network: { allow: [`host.internal:${port}`] } });
    await computer.files.write(".ssh/config", "StrictHostKeyChecking accept-new\n", { mode: 0o600 });
  });
  afterAll(async () => {
    await computer?.destroy();
    server?.close();
    rmSync(folder, { recursive: true, force: true });
  });

  test.each([{}, { GIT_SSH_COMMAND: "ssh -o BatchMode=yes" }])("clones from an allowed host, with %o", async (env) => {
    const line = `rm -rf copy; git clone -q ssh://git@host.internal:${port}/repo copy && cat copy/README`;
    expect(await computer.exec(line, { env })).toMatchObject({ stdout: "cloned", exitCode: 0 });
  });

  test("is told why another host is refused", async () => {
    const { stderr } = await computer.exec("git clone git@refused.example.test:repo");
    expect(stderr).toContain("The network policy refused a connection to refused.example.test:22");
  });

  test("keeps a ProxyCommand of the user's own", async () => {
    await computer.exec(["ssh", "-o", "ProxyCommand=touch own-proxy", "refused.example.test"]);
    expect(await computer.files.exists("own-proxy")).toBe(true);
  });
});

test("the manual's server goes on serving after 1 MiB of log", async () => {
  const manual = readFileSync(new URL("../../docs/network.md", import.meta.url), "utf8");
  await using computer = await Computer.start();
  await computer.spawn(/computer\.spawn\("(.*)"\);/.exec(manual)![1]);
  const { url } = await computer.forward(8000);
  const status = (query = "") => fetch(`${url}/?${query}`, { method: "HEAD" }).then(({ status }) => status, String);
  await expect.poll(status, { timeout: 30_000 }).toBe(200);
  // Each request is logged with its query.
  for (let round = 0; round < 60; round++) expect(await status("x".repeat(50_000))).toBe(200);
});
