// Reads "KIND/NAME", and finds that kind's server and key. A vendor's SDK is loaded only when a run needs it.
import * as v from "valibot";
import { didYouMean } from "../../common/did-you-mean.js";
import { SandboxError } from "../../common/errors.js";
import { ANTHROPIC_TOOLS } from "../adapters/anthropic.js";
import type { ModelOptions } from "../loop/types.js";
import type { Model, ModelSetup } from "./model.js";

interface Kind {
  /** The member of the SDK's client that it uses. */
  api: "messages" | "responses" | "chat";
  keyVariables: string[];
  needsKey?: boolean;
  /** The server, unless the SDK has its own default. */
  defaultURL?(): string | undefined;
  toolVersions?: readonly string[];
  load(): Promise<(setup: ModelSetup<never>) => Model | Promise<Model>>;
}

export interface ChosenModel {
  open(setup: Pick<ModelSetup, "system" | "tools" | "screen">): Promise<{ model: Model; redact(text: string): string }>;
}

const anyServer = { api: "chat", keyVariables: ["SANDCALL_MODEL_KEY"] } satisfies Partial<Kind>;
const compatible = async () => (await import("./compatible.js")).compatibleModel;
const KINDS: Record<string, Kind> = {
  anthropic: {
    api: "messages",
    keyVariables: ["ANTHROPIC_API_KEY"],
    toolVersions: ANTHROPIC_TOOLS,
    load: async () => (await import("./anthropic.js")).anthropicModel,
  },
  openai: {
    api: "responses",
    keyVariables: ["OPENAI_API_KEY"],
    needsKey: true,
    toolVersions: ["computer", "computer_use_preview"],
    load: async () => (await import("./openai.js")).openAIModel,
  },
  "ui-tars": {
    ...anyServer,
    defaultURL: () => process.env.OPENAI_BASE_URL,
    toolVersions: ["1.0", "1.5"],
    load: async () => (await import("./ui-tars.js")).uiTarsModel,
  },
  compatible: { ...anyServer, defaultURL: () => process.env.OPENAI_BASE_URL, load: compatible },
  ollama: { api: "chat", keyVariables: ["OLLAMA_API_KEY"], defaultURL: ollamaURL, load: compatible },
  gemini: {
    api: "chat",
    keyVariables: ["GEMINI_API_KEY", "GOOGLE_API_KEY"],
    needsKey: true,
    defaultURL: () => "https://generativelanguage.googleapis.com/v1beta/openai/",
    load: compatible,
  },
};

/** The words that can come before the slash in a model's name. */
export const MODEL_KINDS = Object.keys(KINDS);

/** No message here quotes its input, which could be a key. */
export const modelEntries = {
  baseURL: v.string("expected a URL"),
  apiKey: v.string("expected the key, as text"),
  client: v.custom((value) => typeof value === "object" && value !== null, "expected an Anthropic or OpenAI client"),
  extraBody: v.record(v.string(), v.unknown()),
  toolVersion: v.string(),
};

/** Throws at once for whatever is wrong with the options alone. */
export function chooseModel(options: ModelOptions): ChosenModel {
  const { model, client, extraBody, toolVersion } = options;
  const [, prefix = model, name] = /^([^/]*)\/(.+)$/.exec(model) ?? [];
  const kind = Object.hasOwn(KINDS, prefix) ? KINDS[prefix] : undefined;
  if (!kind || !name) {
    const hint = kind ? "" : didYouMean(prefix, MODEL_KINDS);
    throw invalid(`The model "${model}" is not KIND/NAME.${hint} The kinds are ${MODEL_KINDS.join(", ")}.`);
  }
  if (toolVersion !== undefined && !kind.toolVersions?.includes(toolVersion)) {
    const versions = kind.toolVersions ? `takes one of ${kind.toolVersions.join(", ")}` : "has no versions";
    throw invalid(`toolVersion "${toolVersion}" is not known: ${prefix}/ ${versions}.`);
  }
  if (client && (options.baseURL ?? options.apiKey) !== undefined)
    throw invalid("A client has its own baseURL and apiKey. Give either the client, or those.");
  if (client && !(kind.api in client))
    throw invalid(`${prefix}/ needs an ${kind.api === "messages" ? "Anthropic" : "OpenAI"} SDK client as its client.`);
  const server = client ? {} : serverOf(prefix, kind, options);
  return {
    async open(setup) {
      const [create, sdk] = await Promise.all([kind.load(), client ?? newClient(prefix, kind, server)]);
      const { apiKey, authToken } = sdk as Record<string, unknown>;
      // A very short key is a placeholder, and would match ordinary words.
      const secrets = [apiKey, authToken].filter((key): key is string => typeof key === "string" && key.length >= 8);
      return {
        model: await create({ ...setup, client: sdk as never, name, extraBody, toolVersion }),
        redact: (text) => secrets.reduce((rest, key) => rest.replaceAll(key, "[key]"), text),
      };
    },
  };
}

type Server = Pick<ModelOptions, "baseURL" | "apiKey">;

function serverOf(prefix: string, kind: Kind, options: Server): Server {
  const baseURL = options.baseURL || kind.defaultURL?.() || undefined;
  if (kind.api === "chat" && !baseURL)
    throw invalid(`${prefix}/ needs the server's address as baseURL, such as http://127.0.0.1:8000/v1.`);
  if (baseURL && !(/^https?:\/\//i.test(baseURL) && URL.canParse(baseURL)))
    throw invalid("baseURL must be an http:// or https:// address, such as http://127.0.0.1:8000/v1.");
  // OpenAI's key goes to another server only if the user's own OPENAI_BASE_URL names it.
  const shared = kind.api === "chat" && baseURL === process.env.OPENAI_BASE_URL ? ["OPENAI_API_KEY"] : [];
  const keys = [options.apiKey, ...[...kind.keyVariables, ...shared].map((name) => process.env[name])];
  const apiKey = keys.map((key) => key?.trim()).find(Boolean);
  if (apiKey && /[^\x20-\x7e]/.test(apiKey)) throw invalid("The API key has a character that a header cannot hold.");
  if (!apiKey && kind.needsKey && !options.baseURL)
    throw new SandboxError("UNAUTHORIZED", `${prefix}/ needs a key. Set ${kind.keyVariables[0]}, or give apiKey.`);
  return { baseURL, apiKey };
}

async function newClient(prefix: string, kind: Kind, { baseURL, apiKey }: Server): Promise<object> {
  if (kind.api === "messages") {
    const { Anthropic } = await import("@anthropic-ai/sdk");
    // Without a key, the SDK looks for its other credentials.
    return new Anthropic({ baseURL, ...(apiKey && { apiKey, authToken: null }) });
  }
  const { OpenAI } = await import("openai");
  const foreign = prefix !== "openai" && { organization: null, project: null, adminAPIKey: null };
  return new OpenAI({ baseURL, apiKey: apiKey ?? "none", ...foreign });
}

/** OLLAMA_HOST may leave out the scheme and the port. */
function ollamaURL(): string {
  const host = process.env.OLLAMA_HOST?.replace(/\/+$/, "") || "127.0.0.1";
  return host.includes("://") ? `${host}/v1` : `http://${host}${/:\d+$/.test(host) ? "" : ":11434"}/v1`;
}

function invalid(message: string): SandboxError {
  return new SandboxError("INVALID_ARGUMENT", message);
}
