import { errnoOf, SandboxError } from "../../../common/errors.js";
import type { OnProgress } from "../../options/progress.js";
import { credentialsFor } from "./auth.js";
import type { Engine } from "./engine.js";
import { reportsOf } from "./images-output.js";

export async function pullImage(engine: Engine, image: string, onProgress: OnProgress): Promise<void> {
  const say = (message: string): void => onProgress({ stage: "pull", message });
  say(`Pulling ${image}`);
  const { credentials, problem } = await credentialsFor(image, (await engine.docker.info()).IndexServerAddress ?? "");
  // Given a name alone, the engine would pull every tag.
  const fromImage = /[:@][^/]*$/.test(image) ? image : `${image}:latest`;
  const layers = new Map<string, { current: number; total: number }>();
  const megabytes = (key: "current" | "total"): string =>
    ([...layers.values()].reduce((sum, layer) => sum + layer[key], 0) / 1e6).toFixed(1);
  try {
    const answer = await engine.docker.createImage({ fromImage, authconfig: credentials });
    for await (const { id = "", status, progressDetail: { current = 0, total = 0 } = {} } of reportsOf(answer)) {
      const layer = layers.get(id);
      if (status === "Download complete" && layer) layer.current = layer.total;
      if (status === "Extracting") say(`Unpacking ${image}`);
      if (status !== "Downloading") continue;
      layers.set(id, { current, total: Math.max(current, total) });
      say(`Pulling ${image}: ${megabytes("current")} of ${megabytes("total")} MB`);
    }
  } catch (error) {
    const explained = engine.explain(error, `Could not pull the image "${image}"`);
    throw errnoOf(error) ? explained : withCure(explained, problem);
  }
  say(`Pulled ${image}`);
}

/** Engines differ in the status that they give each cause, so this goes by their words. */
function withCure({ code, message, cause }: SandboxError, problem: string | undefined): SandboxError {
  const amended = (as: SandboxError["code"], cure: string): SandboxError =>
    new SandboxError(as, `${message.replace(/\.?$/, ".")} ${cure}${problem ? ` ${problem}` : ""}`, { cause });
  if (code === "INVALID_ARGUMENT" || /invalid reference format/.test(message)) {
    return amended("INVALID_ARGUMENT", 'Give a name such as "team/tools:1.2".');
  }
  if (code === "NOT_FOUND" || /manifest unknown|not found|does not exist/i.test(message)) {
    return amended("NOT_FOUND", "Check its name and tag; if it is private, run `docker login`.");
  }
  if (/unauthorized|denied|no basic auth|authentication required/i.test(message)) {
    return amended("UNAUTHORIZED", "Run `docker login` for its registry.");
  }
  return amended(code, "The engine does the pulling, so check its own network and proxy settings.");
}
