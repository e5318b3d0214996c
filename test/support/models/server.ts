// A model's server on loopback. It refuses what the real API refuses, and a test's function chooses each answer.
import { once } from "node:events";
import { createServer, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { anthropicApi } from "./anthropic.js";
import { type Answer, type Api, Rejection, type Seen, type ServerLimits } from "./api.js";
import { chatApi } from "./chat.js";
import { responsesApi } from "./responses.js";

export type { Answer, Seen };

export const MODEL_KEY = "sk-test-0123456789abcdef";
export type Kind = "anthropic" | "openai" | "ui-tars" | "compatible";

/** Ways for a request to fail: a status, or a stream that is reset or ended halfway through its answer. */
export type Fault =
  | { status: number; message?: string; code?: string; headers?: Record<string, string> }
  | (Answer & { cut: "reset" | "end" });
export type Policy = (seen: Seen) => Answer | Fault | Promise<Answer | Fault>;

export interface MockModel extends AsyncDisposable {
  /** Spread these into an `Agent`'s options. */
  options: { model: string; baseURL: string; apiKey: string };
  /** The requests that were accepted. */
  requests: Seen[];
  /** Why the others were refused. */
  rejections: string[];
}

const NAMES = { anthropic: "claude-test", openai: "gpt-test", "ui-tars": "UI-TARS-7B", compatible: "org/small:7b" };

/** Answers with each step in turn, and then with "Done.". */
export function script(...steps: (Answer | Fault | Policy)[]): Policy {
  let next = 0;
  return (seen) => {
    const step = steps[next++] ?? { text: "Done." };
    return typeof step === "function" ? step(seen) : step;
  };
}

export async function startModel(
  kind: Kind,
  policy: Policy,
  { name = NAMES[kind], record = true, ...limits }: ServerLimits & { name?: string; record?: boolean } = {},
): Promise<MockModel> {
  const api: Api = kind === "anthropic" ? anthropicApi() : kind === "openai" ? responsesApi() : chatApi(limits);
  const requests: Seen[] = [];
  const rejections: string[] = [];
  const refuse = (response: ServerResponse, status: number, message: string, code?: string, headers = {}) =>
    response
      .writeHead(status, { "content-type": "application/json", ...headers })
      .end(JSON.stringify(api.error(status, message, code)));

  const server = createServer(async (request, response) => {
    try {
      const raw = await text(request);
      const receivedAt = performance.now();
      const { headers } = request;
      const key = (kind === "anthropic" && headers["x-api-key"]) || headers.authorization?.replace("Bearer ", "");
      if (request.url?.split("?")[0] !== api.path) throw new Rejection(`No route ${request.url}`, 404);
      if (key !== MODEL_KEY) throw new Rejection(`Incorrect API key provided: ${key}`, 401);
      if (/\\ud[89a-f]/i.test(raw))
        throw new Rejection("The request body is not valid JSON: no low surrogate in string");
      const body = JSON.parse(raw);
      if (body.model !== name) throw new Rejection(`The model ${body.model} does not exist`, 404);
      const seen = { ...api.read(body, headers), body, headers, bytes: raw.length, receivedAt };
      if (record) requests.push(seen);
      const answer = await policy(seen);
      if ("status" in answer)
        return refuse(response, answer.status, answer.message ?? "Try later", answer.code, answer.headers);
      const events = api.write(answer, body);
      response.writeHead(200, { "content-type": "text/event-stream" });
      if (!("cut" in answer)) return response.end(events.join(""));
      const most = events.slice(0, -api.closingEvents).join("");
      return answer.cut === "end" ? response.end(most) : response.write(most, () => response.destroy());
    } catch (error) {
      // A failure of the test's own function is a 400 too, so that it is reported and not retried.
      rejections.push(String((error as Error).message));
      return refuse(response, error instanceof Rejection ? error.status : 400, (error as Error).message);
    }
  }).listen(0, "127.0.0.1");
  await once(server, "listening");
  const baseURL = `http://127.0.0.1:${(server.address() as AddressInfo).port}${kind === "anthropic" ? "" : "/v1"}`;
  return {
    options: { model: `${kind}/${name}`, baseURL, apiKey: MODEL_KEY },
    requests,
    rejections,
    [Symbol.asyncDispose]: async () => server.close().closeAllConnections(),
  };
}
