// What the three mock APIs have in common.
import type { IncomingHttpHeaders } from "node:http";

export type Json = any;

/** A request, in the same form for every API. */
export interface Seen {
  /** All that the user and the tools have said since the model's last reply. */
  news: string;
  /** Every image in the request, oldest first. */
  images: Buffer[];
  /** The tools' names, or the type of one that has no name. */
  tools: string[];
  body: Json;
  headers: IncomingHttpHeaders;
  bytes: number;
  /** When its last byte arrived, by `performance.now()`. */
  receivedAt: number;
}

export interface Answer {
  text?: string;
  thought?: string;
  /** Desktop actions, in the API's own words: `{ action: "left_click", … }` for Anthropic, `{ type: "click", … }` for OpenAI. */
  actions?: Json[];
  /** Calls of other tools, which follow the actions. Arguments given as a string are sent as they are. */
  calls?: [name: string, input: Json][];
  /** OpenAI's pending safety checks. */
  checks?: { id: string; code: string; message: string }[];
  refusal?: string;
  /** The reply reached its limit on output. */
  cutOff?: boolean;
}

/** What some Chat Completions servers lack. */
export interface ServerLimits {
  tools?: boolean;
  maxImages?: number;
  usage?: boolean;
}

export interface Api {
  path: string;
  /** How many events a cut stream lacks. */
  closingEvents: number;
  /** Throws a `Rejection` as the real API would. */
  read(body: Json, headers: IncomingHttpHeaders): Pick<Seen, "news" | "images" | "tools">;
  write(answer: Answer, body: Json): string[];
  error(status: number, message: string, code?: string): object;
}

/** Every reply uses this many tokens. */
export const TOKENS = { input: 100, cached: 60, output: 10 };

export class Rejection extends Error {
  constructor(
    message: string,
    readonly status = 400,
  ) {
    super(message);
  }
}

export function demand(condition: unknown, message: string): asserts condition {
  if (!condition) throw new Rejection(message);
}

export function onlyFields(object: object, known: string): void {
  for (const key of Object.keys(object))
    demand(known.split(" ").includes(key), `${key}: Extra inputs are not permitted`);
}

export function checkTool(name: string, schema: Json): string {
  demand(/^[\w-]{1,64}$/.test(name), `Invalid tool name ${name}`);
  demand(schema?.type === "object", `The schema of ${name} must have the type "object"`);
  return name;
}

export function pngOf(base64: string): Buffer {
  const png = Buffer.from(base64.replace("data:image/png;base64,", ""), "base64");
  demand(png.toString("latin1", 1, 4) === "PNG" && png.includes("IEND"), "Could not process image");
  demand(base64.length <= 5 * 2 ** 20, "The image exceeds 5 MB");
  demand(Math.max(png.readUInt32BE(16), png.readUInt32BE(20)) <= 8000, "The image's dimensions exceed 8000 pixels");
  return png;
}

export const halves = (text: string) => [text.slice(0, text.length >> 1), text.slice(text.length >> 1)];
export const namedEvent = (data: Json) => `event: ${data.type}\ndata: ${JSON.stringify(data)}\n\n`;
export const asJson = (input: Json): string => (typeof input === "string" ? input : JSON.stringify(input));
export const openAIError: Api["error"] = (status, message, code) => ({
  error: { message, type: status < 500 ? "invalid_request_error" : "server_error", code: code ?? null, param: null },
});
