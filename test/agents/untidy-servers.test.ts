// @module-tag needs-local
// Gateways and stand-ins that follow a model's API only loosely, and tools that fail in unusual ways.
import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { Agent, type AgentOptions } from "sandcall/agents";
import { describe, expect, onTestFinished, test } from "vitest";
import { agentsOn, eventsOf } from "../support/models/agent.js";
import { script } from "../support/models/server.js";
import { targets, useComputer } from "../support/targets.js";

type Sent = [contentType: string, body: string];

const whole = (body: object): Sent => ["application/json", JSON.stringify(body)];
const streamed = (...events: { type: string; [field: string]: unknown }[]): Sent => [
  "text/event-stream",
  events.map((event) => `event: ${event.type}\ndata: ${JSON.stringify(event)}\n\n`).join(""),
];
const ZEROS = { input_tokens: 0, output_tokens: 0 };
const response = (text: string, status = "completed") => ({
  status,
  output: [{ type: "message", role: "assistant", content: [{ type: "output_text", text }] }],
  usage: ZEROS,
});
const message = { role: "assistant", content: [{ type: "text", text: "Hi" }], stop_reason: "end_turn", usage: ZEROS };

describe.each(targets.slice(0, 1))("an agent on $label", (target) => {
  const computer = useComputer(target);

  /** A request beyond `replies` gets a 404, so a needless retry shows in the error's code. */
  async function run(kind: string, replies: Sent[], options: Partial<AgentOptions> = {}) {
    const server = createServer((request, reply) => {
      const [type, body] = replies.shift() ?? [];
      request.resume().on("end", () => reply.writeHead(type ? 200 : 404, { "content-type": type ?? "" }).end(body));
    });
    await once(server.listen(0, "127.0.0.1"), "listening");
    const baseURL = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
    const agent = new Agent({ computer: computer(), model: `${kind}/m`, baseURL, apiKey: "test-key", ...options });
    onTestFinished(async () => {
      await agent.close();
      server.close().closeAllConnections();
    });
    return agent.run("Greet me").result;
  }
  const refusal = (words: string) => ({ code: "INVALID_ARGUMENT", message: expect.stringContaining(words) });

  test.each<[string, Sent]>([
    ["anthropic", streamed({ type: "message_start", message }, { type: "message_stop" })],
    ["openai", streamed({ type: "response.completed", response: response("Hi") })],
    [
      "compatible",
      whole({ choices: [{ message: { content: "Hi" }, finish_reason: "stop" }], usage: { prompt_tokens: 0 } }),
    ],
  ])("%s: refuses maxTokens if the server counts zero tokens", async (kind, sent) => {
    expect(await run(kind, [sent])).toMatchObject({ status: "done", text: "Hi" });
    await expect(run(kind, [sent], { maxTokens: 5 })).rejects.toMatchObject(refusal("maxTokens cannot be enforced"));
  });

  test.each(["anthropic", "openai", "compatible"])("%s: names a web page at once", async (kind) => {
    await expect(run(kind, [["text/html", "<p>Welcome"]])).rejects.toMatchObject(refusal("web page"));
  });

  test("anthropic: names a server that does not stream at once", async () => {
    await expect(run("anthropic", [whole(message)])).rejects.toMatchObject(refusal("without streaming"));
  });

  test("openai: reads whole replies, and takes no failed or incomplete one for the answer", async () => {
    const replies = [response("", "failed"), response("Hel", "incomplete"), response("Hello")];
    expect(await run("openai", replies.map(whole))).toMatchObject({ status: "done", text: "Hello", steps: 2 });
  });

  test("shows the model an object that a tool throws, and an error that it returns", async () => {
    const tools = {
      throws: { description: "Fails.", execute: () => Promise.reject({ code: 5, message: "No stock" }) },
      returns: { description: "Fails.", execute: () => ({ error: new RangeError("Too many") }) },
    };
    const policy = script(
      {
        calls: [
          ["throws", {}],
          ["returns", {}],
        ],
      },
      { text: "Neither worked." },
    );
    const { agent } = await agentsOn(computer)("openai", policy, { tools });
    expect((await eventsOf(agent.run("Order"))).filter(({ type }) => type === "result")).toMatchObject([
      { isError: true, text: '{"code":5,"message":"No stock"}' },
      { text: '{"error":{"name":"RangeError","message":"Too many"}}' },
    ]);
  });
});
