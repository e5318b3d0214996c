import { readFileSync } from "node:fs";
import type { Computer } from "sandcall";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { Egress } from "../../host/network/egress.js";
import { basic, echo, hasOpenssl, hostSettings, mirror, World } from "../support/network-servers.js";
import { missing } from "../support/requirements.js";
import { isolatedTargets } from "../support/targets.js";

const FETCH = "fetch(process.argv[1]).then((r) => r.text(), (error) => error.cause.message).then(console.log)";

describe.skipIf(missing(hasOpenssl, "openssl", "apt-get install openssl"))("installs", () => {
  let world: World;

  function configure({ pip = "", npm = "" }): void {
    vi.stubEnv("PIP_CONFIG_FILE", world.file("pip.conf", `[global]\nretries = 0\n${pip}`));
    vi.stubEnv("npm_config_userconfig", world.file("npmrc", npm));
  }

  beforeAll(() => {
    world = new World();
  });
  beforeEach(() => {
    for (const name of hostSettings()) vi.stubEnv(name, undefined);
  });
  afterEach(() => void vi.unstubAllEnvs());
  afterAll(() => world?.close());

  it("take the registries from the variables of a host that has neither pip nor npm", async () => {
    vi.stubEnv("PATH", world.folder);
    vi.stubEnv("PIP_INDEX_URL", "https://a.example.test/simple");
    configure({ npm: "registry=https://b.example.test/" });
    const { grant } = await new Egress({ network: "none", installNetwork: "none", registryAuth: false }).grant();
    expect(grant.variables).toMatchObject({
      PIP_INDEX_URL: "https://a.example.test/simple",
      npm_config_registry: "https://b.example.test/",
    });
  });

  // The launchers share all of this, and network.test.ts covers the way out of each.
  describe.each(isolatedTargets.filter(({ label }, index) => index === 0 || !label.startsWith("local")))(
    "on $label",
    (target) => {
      const start: typeof target.start = async (options) => {
        const computer = await target.start({ installNetwork: "none", ...options });
        onTestFinished(() => computer.stop());
        return computer;
      };

      async function install(computer: Computer, pip: string[], npm: string[]): Promise<void> {
        await computer.venvInstall("data", pip);
        await computer.npmInstall("data", npm);
        const all = (names: string[]) => Object.fromEntries(names.map((name) => [name, "1.0.0"]));
        expect(await computer.listEnvs()).toContainEqual({ name: "data", pip: all(pip), npm: all(npm) });
      }

      it("reach the host's mirrors and nothing else, and leave its credentials and folders behind", async () => {
        const seen: (string | undefined)[] = [];
        const main = `localhost:${await world.serve("https", mirror(["alpha"], seen))}`;
        const second = `127.0.0.1:${await world.serve("http", mirror(["beta", "@team/gamma"], seen))}`;
        const other = `host.internal:${await world.serve("http", echo)}`;
        configure({
          pip: `index-url = https://ada:secret@${main}/simple\ncert = ${world.authority}\nfind-links = ${world.folder}`,
          npm: `registry=https://ada:secret@${main}/\n@team:registry=http://${second}/\n//${second}/:_authToken=secret
              cafile=${world.authority}`,
        });
        vi.stubEnv("PIP_EXTRA_INDEX_URL", `http://${second}/simple file://${world.folder}`);
        const computer = await start();
        await install(computer, ["alpha", "beta"], ["alpha", "@team/gamma"]);
        expect(new Set(seen)).toEqual(new Set([undefined]));

        const { stdout } = await computer.exec('env; cat "$npm_config_globalconfig"', { network: "install" });
        expect(stdout).toContain("@team:registry");
        expect(stdout).not.toContain("secret");
        expect(stdout).not.toContain(world.folder);
        await expect(
          computer.venvInstall("data", [`http://${other}/delta-1.0.0-py3-none-any.whl`]),
        ).rejects.toMatchObject({
          code: "INSTALL_FAILED",
          message: expect.stringContaining(`installNetwork: { allow: ["${other}"] }`),
        });
      });

      it("use the host's credentials under registryAuth", async () => {
        const seen: (string | undefined)[] = [];
        const host = `127.0.0.1:${await world.serve("http", mirror(["alpha"], seen))}`;
        vi.stubEnv("TEAM_TOKEN", "token");
        configure({
          pip: `index-url = http://ada:secret@${host}/simple`,
          npm: `registry=http://${host}/\n//${host}/:_authToken=\${TEAM_TOKEN}\n//other.example.test/:_authToken=unrelated`,
        });
        const computer = await start({ registryAuth: true });
        await install(computer, ["alpha"], ["alpha"]);
        expect(seen).toEqual(expect.arrayContaining([basic("ada:secret"), "Bearer token"]));
        const granted = await computer.exec('env; cat "$npm_config_globalconfig"', { network: "install" });
        expect(granted.stdout).not.toContain("unrelated");
        expect((await computer.exec("env")).stdout).not.toContain("secret");
      });

      it("go through the proxy that pip and npm are set to", async () => {
        const port = await world.serve("https", mirror(["alpha"]));
        const proxy = await world.companyProxy({ http: port, https: port });
        const authority = JSON.stringify(readFileSync(world.authority, "utf8"));
        configure({
          pip: `index-url = https://pip.example.test/simple\nproxy = ${proxy.url}\ncert = ${world.authority}`,
          npm: `registry=https://npm.example.test/\nhttps-proxy=${proxy.url}\nca=${authority}`,
        });
        await install(await start(), ["alpha"], ["alpha"]);
        expect(new Set(proxy.asked)).toEqual(new Set(["CONNECT pip.example.test:443", "CONNECT npm.example.test:443"]));
      });

      it("lend installNetwork to a command that asks, until it ends", async () => {
        const site = `host.internal:${await world.serve("http", echo)}`;
        const computer = await start({ installNetwork: { allow: [site] } });
        const command = ["node", "-e", FETCH, `http://${site}/`];
        expect((await computer.exec(command, { network: "install" })).stdout).toBe("GET / 0\n");
        expect((await computer.exec(command)).stdout).toContain("refused");

        const lent = await computer.exec('printf %s "$http_proxy"', { network: "install" });
        const late = await computer.exec(command, { env: { SANDCALL_PROXY: lent.stdout } });
        expect(late.stdout).toContain("proxy does not answer");
      });
    },
  );
});
