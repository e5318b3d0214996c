import { type ErrorCode, errnoOf, messageOf, SandboxError } from "../../../common/errors.js";
import type { OnProgress } from "../../options/progress.js";
import { credentialsFor } from "./auth.js";
import type { Engine } from "./engine.js";
import { reportsOf } from "./images-output.js";

const REMEDIES: Partial<Record<ErrorCode, string>> = {
  INVALID_ARGUMENT: 'Give a name such as "team/tools:1.2".',
  NOT_FOUND: "Check its name and tag; if it is private, run `docker login`.",
  UNAUTHORIZED: "Run `docker login` for its registry.",
};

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
    throw errnoOf(error) ? explained : withRemedy(explained, problem);
  }
  say(`Pulled ${image}`);
}

function withRemedy(error: SandboxError, credentialsProblem: string | undefined): SandboxError {
  const code = codeFromEngineText(error.code, messageOf(error.cause));
  const remedy = REMEDIES[code] ?? "The engine does the pulling, so check its own network and proxy settings.";
  const sentences = [error.message.replace(/\.?$/, "."), remedy, credentialsProblem];
  return new SandboxError(code, sentences.filter(Boolean).join(" "), { cause: error.cause });
}

/**
 * Engines differ in the HTTP status of a failed pull, and may report it after a 200, so their text must be read too.
 */
function codeFromEngineText(codeOfStatus: ErrorCode, text: string): ErrorCode {
  if (codeOfStatus === "INVALID_ARGUMENT" || /invalid reference format/.test(text)) return "INVALID_ARGUMENT";
  if (codeOfStatus === "NOT_FOUND" || /manifest unknown|not found|does not exist/i.test(text)) return "NOT_FOUND";
  return /unauthorized|denied|no basic auth|authentication required/i.test(text) ? "UNAUTHORIZED" : codeOfStatus;
}
