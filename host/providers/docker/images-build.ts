import { buffer } from "node:stream/consumers";
import { pack } from "tar-stream";
import { errnoOf, SandboxError } from "../../../common/errors.js";
import { pipSettings } from "../../network/pip-settings.js";
import type { OnProgress } from "../../options/progress.js";
import { readConfig } from "./endpoint.js";
import { type Engine, ignoreStatus } from "./engine.js";
import { linesOf, reportsOf } from "./images-output.js";

export interface Recipe {
  name: string;
  dockerfile: string;
  target: "slim" | "desktop";
  base: string;
}

const LAST_LINES = 20;
const LOOPBACK = /(^|\/\/|@)(localhost|127(\.\d+){3}|\[::1\])([:/]|$)/;
const HOST_NAME = "host.docker.internal";

export async function buildImage(engine: Engine, recipe: Recipe, onProgress: OnProgress): Promise<void> {
  const { name, dockerfile, target, base } = recipe;
  const say = (message: string): void => onProgress({ stage: "build", message });
  say(`Building ${name}, which is done once`);
  const context = pack();
  context.entry({ name: "Dockerfile" }, dockerfile);
  context.finalize();
  const hostArgs = await networkBuildArgs();
  const isInVirtualMachine = process.platform !== "linux" && /^(unix|npipe):/.test(engine.endpoint.address);
  const networkArgs = isInVirtualMachine ? throughHostName(hostArgs) : hostArgs;
  const output: string[] = [];
  let step = "";
  try {
    // A proxy or mirror on the loopback cannot be reached from a bridge.
    const needsHost =
      Object.entries(networkArgs).some(([key, value]) => !/no_proxy/i.test(key) && LOOPBACK.test(value)) ||
      !(await ignoreStatus(engine.docker.getNetwork("bridge").inspect()));
    const answer = await engine.docker.buildImage((await buffer(context)) as never, {
      t: name,
      target,
      forcerm: true,
      buildargs: { ...networkArgs, BASE: base },
      ...(needsHost && { networkmode: "host" }),
    });
    for await (const { stream = "" } of reportsOf(answer)) {
      for (const line of linesOf(stream)) {
        if (/^(--->|Removing intermediate container)/.test(line)) continue;
        if (output.push(line) > LAST_LINES) output.shift();
        const [, number, instruction] = /^Step (\d+\/\d+) : (.*)/.exec(line) ?? [];
        if (number) step = `, step ${number}`;
        say(`Building the ${target} image${step}: ${(instruction ?? line).slice(0, 100)}`);
      }
    }
  } catch (error) {
    const explained = engine.explain(error, `Could not build the ${target} image on ${base}`);
    if (errnoOf(error)) throw explained;
    throw new SandboxError(
      "UNAVAILABLE",
      `${explained.message}\nThe build needs a Debian base (SANDCALL_BASE_IMAGE) and a way to apt's and pip's packages. ` +
        `Fix that, or name an image of your own with the image option. Its last output:\n${output.join("\n")}`,
      { cause: error },
    );
  }
  say(`Built ${name}`);
}

/** Off Linux the engine runs in a virtual machine, which has a loopback of its own and knows the host's by a name. */
export function throughHostName(args: Record<string, string>): Record<string, string> {
  const renamed = Object.fromEntries(
    Object.entries(args).map(([key, value]) => [
      key,
      /no_proxy/i.test(key) ? value : value.replace(LOOPBACK, `$1${HOST_NAME}$4`),
    ]),
  );
  // pip trusts plain HTTP on the loopback, but not under another name.
  if (renamed.PIP_INDEX_URL !== args.PIP_INDEX_URL)
    renamed.PIP_TRUSTED_HOST = `${renamed.PIP_TRUSTED_HOST ?? ""} ${HOST_NAME}`.trim();
  return renamed;
}

/**
 * The host's proxies and pip mirror, as build arguments. The engine keeps the proxy arguments out of the image, so they
 * may hold a password. It records all others, so the mirror's address is passed without credentials.
 */
async function networkBuildArgs(): Promise<Record<string, string>> {
  const { variables, proxy } = await pipSettings({ variables: process.env, registryAuth: false });
  const configured = (readConfig().proxies as { default?: Record<string, string> } | undefined)?.default ?? {};
  const variable = (name: string): string | undefined => process.env[name] || process.env[name.toUpperCase()];
  const fallback = variable("all_proxy") || proxy.https;
  const proxies = {
    http_proxy: configured.httpProxy || variable("http_proxy") || fallback,
    https_proxy: configured.httpsProxy || variable("https_proxy") || fallback,
    no_proxy: configured.noProxy || variable("no_proxy"),
  };
  const networkArgs: Record<string, string> = {};
  for (const [name, value] of Object.entries(proxies)) {
    if (value) networkArgs[name] = networkArgs[name.toUpperCase()] = value;
  }
  for (const name of ["PIP_INDEX_URL", "PIP_TRUSTED_HOST"]) {
    if (variables[name]) networkArgs[name] = variables[name];
  }
  return networkArgs;
}
