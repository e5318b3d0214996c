// @module-tag quick
import { execFileSync, spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import {
  chmodSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  readlinkSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import type { Computer } from "sandcall";
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { isRunning } from "../support/is-running.js";
import { engineName, isolatedTargets } from "../support/targets.js";

describe.each(isolatedTargets)("isolation on $label", (target) => {
  const secret = randomUUID();
  let host: string;
  let computer: Computer;

  beforeAll(async () => {
    host = mkdtempSync(join(tmpdir(), "sandcall-isolation-"));
    for (const name of ["shared", "read only #1\\"]) {
      mkdirSync(join(host, name));
      writeFileSync(join(host, name, "note"), name);
    }
    // The guest need not be the user who owns these.
    chmodSync(join(host, "shared"), 0o777);
    chmodSync(join(host, "read only #1\\/note"), 0o666);
    writeFileSync(join(host, "private"), secret);
    writeFileSync(join(host, "single"), "one file");
    vi.stubEnv("ISOLATION_SECRET", secret);
    computer = await target.start({
      mounts: [
        { source: join(host, "shared"), target: "/data/shared" },
        { source: join(host, "read only #1\\"), target: "/data/read only", readOnly: true },
        { source: join(host, "single"), target: "/data/single", readOnly: true },
      ],
    });
  });

  afterAll(async () => {
    await computer?.stop();
    vi.unstubAllEnvs();
    rmSync(host, { recursive: true, force: true });
  });

  /** The output of a shell line that must succeed. */
  async function sh(line: string, ...args: string[]): Promise<string> {
    const { stdout, stderr, exitCode } = await computer.exec(["sh", "-c", line, "sh", ...args]);
    expect(exitCode, stderr).toBe(0);
    return stdout.trim();
  }
  const node = (code: string, ...args: string[]) => sh('exec node -e "$@"', code, ...args);
  /** Those of `paths` that pass a check of test(1). */
  const passing = (check: string, paths: string[]) =>
    sh(`for p; do if [ ${check} "$p" ]; then echo "$p"; fi; done`, ...paths);

  describe("files", () => {
    it("shows nothing of the host's project, home or temporary files", async () => {
      const inHome = mkdtempSync(join(homedir(), ".sandcall-isolation-"));
      onTestFinished(() => rmSync(inHome, { recursive: true }));
      const paths = [join(process.cwd(), "package.json"), inHome, join(host, "private"), "/data/shared/../private"];
      expect(await passing("-e", [...paths, "/data/shared/note"])).toBe("/data/shared/note");
    });

    it("shows no passwords, private keys, or npm and pip settings", async () => {
      const files = ["/etc/shadow", "/etc/npmrc", "/usr/etc/npmrc", "/usr/local/etc/npmrc", "/etc/pip.conf"];
      for (const file of files.filter(existsSync)) {
        const { stdout } = await computer.exec(["cat", file]);
        const onHost = statSync(file).size > 0 && execFileSync("sh", ["-c", 'cat "$0" 2>&1; true', file]).toString();
        expect(stdout === onHost, file).toBe(false);
      }
      expect(await sh("find /etc/ssl/private /etc/ssh -name '*key' -readable 2>/dev/null; true")).toBe("");
    });

    it("keeps what the guest writes away from the host", async () => {
      const name = `sandcall-${secret}`;
      await sh(
        'for d in "$HOME" /tmp /dev/shm; do echo x > "$d/$1" || exit; done; touch "/usr/$1" "/etc/$1" "/$1"; true',
        name,
      );
      const folders = [homedir(), "/tmp", "/dev/shm", "/usr", "/etc", "/"];
      expect(folders.filter((folder) => existsSync(join(folder, name)))).toEqual([]);
    });

    it("keeps two computers' files apart", async () => {
      await sh("touch ~/mine /tmp/mine /dev/shm/mine");
      const other = await target.start();
      onTestFinished(() => other.stop());
      expect((await other.exec("ls ~/mine /tmp/mine /dev/shm/mine")).stdout).toBe("");
    });

    it("shares a mount both ways", async () => {
      expect(await sh("cat /data/shared/note; echo reply > /data/shared/reply")).toBe("shared");
      expect(readFileSync(join(host, "shared/reply"), "utf8")).toBe("reply\n");
    });

    it("keeps a read-only mount read-only, from a nested user namespace too", async () => {
      expect(await sh("cat '/data/read only/note' /data/single")).toBe("read only #1\\one file");
      const write = "echo changed > '/data/read only/note'; echo changed > /data/single";
      const remount = `mount -o remount,bind,rw '/data/read only'; mount -o remount,bind,rw /data/single; ${write}`;
      expect((await computer.exec(write)).stderr).toMatch(/Read-only file system/);
      await computer.exec(remount);
      await computer.exec(["unshare", "--user", "--keep-caps", "--mount", "sh", "-c", remount]);
      expect(readFileSync(join(host, "read only #1\\/note"), "utf8")).toBe("read only #1\\");
      expect(readFileSync(join(host, "single"), "utf8")).toBe("one file");
    });
  });

  describe("privileges", () => {
    it("gives no process a capability, or a way to gain one", async () => {
      const lines = (await sh("grep -hE '^(Cap|NoNewPrivs)' /proc/1/status /proc/self/status")).split("\n");
      // gVisor shows neither ambient capabilities nor NoNewPrivs.
      expect(lines).toHaveLength(engineName === "gvisor" ? 8 : 12);
      for (const line of lines) expect(line).toMatch(/^(Cap\w+:\s+0+|NoNewPrivs:\s+1)$/);
    });

    // Podman's seccomp profile allows them, and gVisor's belong to its own kernel.
    it.runIf(engineName === "docker")("allows no nested user namespace", async () => {
      expect((await computer.exec(["unshare", "--user", "true"])).stderr).toMatch(/unshare failed/);
    });

    it("leaves no kernel setting writable", async () => {
      const folders = ["/proc/sys/kernel", "/proc/sys/vm", "/proc/sys/fs", "/proc/sysrq-trigger", "/proc/irq", "/sys"];
      expect(await sh('find "$@" -type f -writable 2>/dev/null; true', ...folders)).toBe("");
      expect(await passing("-r", ["/proc/sys/kernel/hostname"])).not.toBe("");
    });

    it("has working harmless devices, and no disk", async () => {
      expect(await sh("echo x > /dev/null && head -c 4 /dev/urandom | wc -c")).toBe("4");
      expect(await sh("find /dev -type b; ls /dev/mem /dev/kmsg /dev/kvm 2>/dev/null; true")).toBe("");
      expect(await sh("python3 -c 'import os; print(os.ttyname(os.openpty()[1]))'")).toBe("/dev/pts/0");
    });

    it("cannot change the host's device nodes", async () => {
      const { ctimeMs, mode } = statSync("/dev/full");
      await computer.exec(["chmod", (mode & 0o777).toString(8), "/dev/full"]);
      expect(statSync("/dev/full").ctimeMs).toBe(ctimeMs);
    });

    it("has a session of its own, with no terminal", async () => {
      // A session whose leader is outside the namespace shows as 0.
      const [session, terminal] = (await sh("cut -d' ' -f6,7 /proc/1/stat")).split(" ");
      expect({ session, terminal }).toEqual({ session: "1", terminal: "0" });
    });
  });

  describe("processes", () => {
    it("shares no namespace with the host", async () => {
      for (const kind of ["mnt", "pid", "net", "ipc", "uts"]) {
        expect(await sh(`readlink /proc/self/ns/${kind}`)).not.toBe(readlinkSync(`/proc/self/ns/${kind}`));
      }
    });

    it("shows neither the host's processes nor its variables", async () => {
      const bystander = spawn(process.execPath, ["-e", "process.stdin.resume()", secret]);
      onTestFinished(() => void bystander.kill());
      await once(bystander, "spawn");
      const seen = await sh("cat /proc/[0-9]*/cmdline /proc/[0-9]*/environ 2>/dev/null; true");
      expect(seen).toContain("PATH=");
      expect(seen).not.toContain(secret);
    });

    it("reaps orphans", async () => {
      const orphan = await sh("sh -c 'sleep 0.05 > /dev/null 2>&1 & echo $!'");
      await expect.poll(() => passing("-e", [`/proc/${orphan}`]), { timeout: 20_000 }).toBe("");
    });

    // The host cannot see the processes in gVisor.
    it.skipIf(engineName === "gvisor")("leaves no process once stop() returns", async () => {
      const other = await target.start();
      onTestFinished(() => other.stop());
      const marker = `600.${process.hrtime.bigint()}`;
      await other.exec(`trap '' TERM HUP; env -i setsid sleep ${marker} > /dev/null 2>&1 &`);
      await expect.poll(() => isRunning(`sleep\0${marker}`), { timeout: 20_000 }).toBe(true);
      await other.stop();
      expect(isRunning(marker)).toBe(false);
    });
  });

  describe("network", () => {
    const CONNECT = `require("net").connect(JSON.parse(process.argv[1]))
      .on("connect", () => { console.log("connected"); process.exit(); })
      .on("error", (error) => console.log(error.code))`;

    it("has a working loopback and no other interface", async () => {
      expect(await node('console.log(Object.keys(require("os").networkInterfaces()).join())')).toBe("lo");
      const echo = `const net = require("net");
        const server = net.createServer((socket) => socket.end("hello")).listen(0, "127.0.0.1", () =>
          net.connect(server.address().port, "localhost").on("end", () => server.close()).pipe(process.stdout))`;
      expect(await node(echo)).toBe("hello");
    });

    it("reaches none of the host's sockets", async () => {
      const paths = [join(host, "socket"), `\0sandcall-${secret}`];
      const tcp = createServer().listen(0, "127.0.0.1");
      const servers = [tcp, ...paths.map((path) => createServer().listen(path))];
      onTestFinished(() => {
        for (const server of servers) server.close();
      });
      await Promise.all(servers.map((server) => once(server, "listening")));
      const { port } = tcp.address() as AddressInfo;
      for (const address of [{ host: "127.0.0.1", port }, ...paths.map((path) => ({ path }))]) {
        expect(await node(CONNECT, JSON.stringify(address))).toMatch(/^(ECONNREFUSED|ENOENT)$/);
      }
    });
  });
});
