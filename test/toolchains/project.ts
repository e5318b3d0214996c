// A user's project in a temporary folder, with sandcall installed from its tarball.
import { cpSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { execa } from "execa";
import { afterAll, beforeAll } from "vitest";

/** Keeps the tools from reporting home or looking for updates, and their output plain. */
const QUIET = {
  NEXT_TELEMETRY_DISABLED: "1",
  DO_NOT_TRACK: "1",
  DENO_NO_UPDATE_CHECK: "1",
  YARN_ENABLE_TELEMETRY: "0",
  YARN_ENABLE_IMMUTABLE_INSTALLS: "false",
  npm_config_update_notifier: "false",
  NO_COLOR: "1",
  FORCE_COLOR: undefined,
  NODE_ENV: undefined,
};

export class Project {
  constructor(readonly folder: string) {
    this.write({ "package.json": '{ "private": true }' });
  }

  write(files: Record<string, string>): void {
    for (const [name, text] of Object.entries(files)) {
      mkdirSync(path.dirname(path.join(this.folder, name)), { recursive: true });
      writeFileSync(path.join(this.folder, name), text);
    }
  }

  run(program: string, args: string[], env: Record<string, string> = {}) {
    return execa(program, args, { cwd: this.folder, env: { ...QUIET, ...env } });
  }

  install(...packages: string[]) {
    return this.run("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", ...packages]);
  }

  bin(name: string): string {
    return path.join(this.folder, "node_modules/.bin", name);
  }
}

/** Packs the build that the tests run on. `npm pack` would build again, so it gets a copy that has no scripts. */
export function usePackedPackage(): { tarball: string; newProject(name: string): Project } {
  const root = realpathSync(mkdtempSync(path.join(tmpdir(), "sandcall-toolchain-")));
  const manifest = JSON.parse(readFileSync("package.json", "utf8"));
  const newProject = (name: string) => new Project(path.join(root, name));
  beforeAll(async () => {
    const copy = newProject("package");
    copy.write({ "package.json": JSON.stringify({ ...manifest, scripts: {} }) });
    for (const name of manifest.files) cpSync(name, path.join(copy.folder, name), { recursive: true });
    await copy.run("npm", ["pack", "--pack-destination", root]);
  });
  afterAll(() => rmSync(root, { recursive: true, force: true }), 600_000);
  return { tarball: path.join(root, `${manifest.name}-${manifest.version}.tgz`), newProject };
}
