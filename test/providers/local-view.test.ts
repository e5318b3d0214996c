// @module-tag needs-unshare
// What a `local` computer sees of the host's system folders. Each test changes those in a mount namespace of its own.
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { execa } from "execa";
import { beforeEach, describe, expect, it, onTestFinished } from "vitest";
import { CLI } from "../support/daemon.js";
import { bwrapWorks } from "../support/namespaces.js";
import { hasProgram, missing } from "../support/requirements.js";

let folder: string;

beforeEach(() => {
  const made = fs.realpathSync(fs.mkdtempSync(join(tmpdir(), "sandcall-view-")));
  folder = made;
  onTestFinished(() => fs.rmSync(made, { recursive: true }));
});

function write(path: string, content = ""): string {
  fs.mkdirSync(dirname(join(folder, path)), { recursive: true });
  fs.writeFileSync(join(folder, path), content);
  return join(folder, path);
}

/** The host's Node, where no mount of these tests covers it. */
function copyNode(path = "bin/node"): string {
  fs.copyFileSync(process.execPath, write(path));
  fs.chmodSync(join(folder, path), 0o755);
  return join(folder, path);
}

/** Runs a shell script in which `sandcall` is the command line, with a daemon of its own. Returns its lines. */
async function onHost(script: string, env: Record<string, string> = {}): Promise<string[]> {
  const prelude = `sandcall() { "$NODE" "$CLI" "$@"; }; trap 'sandcall stop --daemon >/dev/null' EXIT`;
  const node = /^\/(usr\/local|opt)\//.test(fs.realpathSync(process.execPath)) ? copyNode() : process.execPath;
  const { stdout } = await execa("unshare", ["--map-root-user", "--mount", "sh", "-ec", `${prelude}\n${script}`], {
    cwd: folder,
    env: { NODE: node, CLI, SANDCALL_HOME: join(folder, "state"), PATH: "/usr/bin:/bin", ...env },
    stdin: "ignore",
  });
  return stdout.split("\n");
}

for (const launcher of ["bwrap", "unshare"]) {
  const absent = launcher === "bwrap" && missing(bwrapWorks(), "bubblewrap", "apt install bubblewrap");

  describe.skipIf(absent)(`the system folders through ${launcher}`, () => {
    it("show installed software, and no source tree or project", async () => {
      for (const file of ["src/app/notes", "local/src/tree/notes", "local/app/notes", "local/etc/notes"]) write(file);
      for (const file of ["share/public", "share/site/notes", "go/bin/go", "cloud/v2/tool"]) write(`local/${file}`);
      for (const file of ["bin/run", "package.json"]) write(`local/linked-project/${file}`);
      fs.mkdirSync(join(folder, "local/bin"));
      fs.symlinkSync("../cloud/v2/tool", join(folder, "local/bin/tool"));
      fs.symlinkSync("../linked-project/bin/run", join(folder, "local/bin/run"));
      const seen = await onHost(
        `mount --bind src /usr/src; mount --bind local /usr/local; cd /usr/local/share/site
        sandcall exec 'find /usr/src /usr/local -type f | sort'`,
        { SANDCALL_LAUNCHER: launcher, PATH: "/usr/bin:/bin:/usr/local/go/bin" },
      );
      expect(seen).toEqual(["/usr/local/cloud/v2/tool", "/usr/local/go/bin/go", "/usr/local/share/public"]);
    });

    it("may be joined by a Node under /var/tmp", async () => {
      const node = "/var/tmp/node/bin/node";
      copyNode("var-tmp/node/bin/node");
      // The checkout itself may lie in /var/tmp, so the command line is reached by another path.
      fs.mkdirSync(join(folder, "checkout"));
      const seen = await onHost(
        `mount --bind "\${CLI%/dist/*}" checkout; CLI=$PWD/checkout/dist/cli.js; mount --bind var-tmp /var/tmp
        sandcall exec 'node -p process.execPath; echo shared > /var/tmp/file; cat /tmp/file'`,
        { SANDCALL_LAUNCHER: launcher, NODE: node },
      );
      expect(seen).toEqual([node, "shared"]);
    });
  });
}

it("shows only the Node of a project under /opt that brings its own", async () => {
  copyNode("opt/app/bin/node");
  for (const file of ["package.json", "notes"]) write(`opt/app/${file}`, "{}");
  const seen = await onHost("mount --bind opt /opt; sandcall exec find /opt/app -type f", {
    NODE: "/opt/app/bin/node",
  });
  expect(seen).toEqual(["/opt/app/bin/node"]);
});

it("mounts at /usr/src/app and over /usr/local", async () => {
  write("app/notes");
  const script = "sandcall exec --mount ./app:/usr/src/app --mount ./app:/usr/local find /usr/src /usr/local -type f";
  expect(await onHost(script)).toEqual(["/usr/src/app/notes", "/usr/local/notes"]);
});

const HASH = "0".repeat(32);

// The loader and the library are copies of the system's, at paths that only the patched Node names.
it.skipIf(missing(hasProgram("patchelf"), "patchelf", "apt install patchelf")).each([
  ["Homebrew", "brew/Cellar/node/1", "brew/Cellar/extra/1", "brew/opt/extra", "brew/lib/ld.so", "brew/Cellar/other/1"],
  ["Nix", `store/${HASH}-node`, `store/${HASH}-extra`, "", `store/${HASH}-glibc/lib/ld.so`, `store/${HASH}-source`],
])(
  "starts a Node from %s, with its loader and libraries and no other package",
  async (_, own, extra, link, ld, other) => {
    const patchelf = async (...args: string[]) => (await execa("patchelf", args)).stdout;
    const node = copyNode(`${own}/bin/node`);
    const systemLoader = fs.realpathSync(await patchelf("--print-interpreter", node));
    const loader = write(ld);
    fs.rmSync(loader);
    if (link) fs.symlinkSync(systemLoader, loader);
    else fs.copyFileSync(systemLoader, loader);
    fs.copyFileSync(join(dirname(systemLoader), "libdl.so.2"), write(`${extra}/lib/libextra.so.1.0`));
    fs.symlinkSync("libextra.so.1.0", join(folder, extra, "lib/libextra.so.1"));
    if (link) {
      fs.mkdirSync(dirname(join(folder, link)));
      fs.symlinkSync(join(folder, extra), join(folder, link));
    }
    const unrelated = write(`${other}/notes`);
    await patchelf("--set-interpreter", loader, "--set-rpath", join(folder, link || extra, "lib"), node);
    await patchelf("--add-needed", "libextra.so.1", node);
    const seen = await onHost(`cd /; sandcall exec 'node -p 6*7; ls ${unrelated}; true'`, { NODE: node });
    expect(seen).toEqual(["42"]);
  },
);

it("keeps a computer working while the package is installed again", async () => {
  const dist = dirname(CLI);
  fs.cpSync(dist, join(folder, "package/dist"), { recursive: true });
  write("package/package.json", '{ "type": "module" }');
  fs.symlinkSync(join(dist, "../node_modules"), join(folder, "package/node_modules"));
  write("job.js", "console.log(6 * 7)");
  const seen = await onHost(`CLI=$PWD/package/dist/cli.js; sandcall start >/dev/null
    rm -r package/dist; cp -r '${dist}' package/dist
    sandcall exec ls /opt/sandcall/worker.cjs; sandcall run job.js`);
  expect(seen).toEqual(["/opt/sandcall/worker.cjs", "42"]);
});
