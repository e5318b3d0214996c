// @module-tag needs-local
import { getEventListeners } from "node:events";
import { Socket } from "node:net";
import { Agent, tool as agentTool, type Model, Runner, Usage } from "@openai/agents";
import { generateText, stepCountIs, tool } from "ai";
import { MockLanguageModelV3 } from "ai/test";
import { callback, kwargs } from "sandcall";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { coded, eventually, recorder, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

const input = z.object({ n: z.number() });

/** Runs the AI SDK's loop on a model that calls the tool once, and returns the tool's output. */
async function viaAiSdk(execute: (input: any, options: any) => unknown, abortSignal?: AbortSignal) {
  const model = new MockLanguageModelV3({
    doGenerate: {
      content: [{ type: "tool-call", toolCallId: "call-1", toolName: "work", input: '{"n":2}' }],
      finishReason: { unified: "tool-calls", raw: undefined },
      usage: {
        inputTokens: { total: 1, noCache: 1, cacheRead: 0, cacheWrite: 0 },
        outputTokens: { total: 1, text: 1, reasoning: 0 },
      },
      warnings: [],
    },
  });
  const tools = { work: tool({ inputSchema: input, execute }) };
  const options = { model, tools, abortSignal, prompt: "A secret", timeout: 100_000, stopWhen: stepCountIs(1) };
  const { content } = await generateText(options);
  const outcome = content.at(-1);
  if (outcome?.type === "tool-error") throw outcome.error;
  return outcome?.type === "tool-result" && outcome.output;
}

/** The same with the OpenAI Agents SDK, which gives the output as text. */
async function viaAgentsSdk(execute: (input: any, context: any, details: any) => Promise<unknown>) {
  const model: Model = {
    getResponse: async () => ({
      usage: new Usage(),
      output: [{ type: "function_call", callId: "call-1", name: "work", arguments: '{"n":2}' }],
    }),
    getStreamedResponse: () => expect.unreachable(),
  };
  const tools = [agentTool({ name: "work", description: "", parameters: input, execute, errorFunction: null })];
  const agent = new Agent({ name: "worker", model, tools, toolUseBehavior: "stop_on_first_tool" });
  const options = { context: { user: "u1", db: new Socket() }, signal: new AbortController().signal };
  return (await new Runner({ tracingDisabled: true }).run(agent, "A secret", options)).finalOutput;
}

describe.each(targets.slice(0, 1))("functions as tools on $label", (target) => {
  const computer = useComputer(target, { workers: { max: 1 } });
  const { node, python, wrapper } = wrappers(computer);
  const double = node(async ({ n }: { n: number }) => n * 2);
  const doubleInPython = python("def double(input): return input['n'] * 2");

  test("the AI SDK calls one as it stands", async () => {
    expect(await viaAiSdk(tool({ inputSchema: input, execute: double }).execute as never)).toBe(4);
    expect(await viaAiSdk(doubleInPython)).toBe(4);
    expect(double.explain().arguments).toEqual(["args[0].n"]);
    const named = node(async (_input, { toolCallId, abortSignal }) => [toolCallId, abortSignal.aborted]);
    expect(await viaAiSdk(named)).toEqual(["call-1", false]);
    expect(await viaAiSdk(node(async (_input, options) => options.messages[0].content))).toBe("A secret");
  });

  test("the AI SDK takes a generator's last item as the output", async () => {
    const steps = node(async function* ({ n }: { n: number }) {
      yield "working";
      yield n * 2;
    });
    expect(await viaAiSdk(steps.stream)).toBe(4);
  });

  test("the AI SDK's abort reaches the function", async () => {
    const controller = new AbortController();
    const output = recorder();
    const wait = wrapper(output.options)(async (_input, { abortSignal }) => {
      console.log("waiting");
      await new Promise((resolve) => abortSignal.addEventListener("abort", resolve));
      console.log(abortSignal.reason);
    });
    const running = viaAiSdk(wait, controller.signal).catch(() => {});
    await eventually(() => output.stdout).toBe("waiting\n");
    controller.abort("the user left");
    await running;
    await eventually(() => output.stdout).toBe("waiting\nthe user left\n");
  });

  test("the OpenAI Agents SDK calls one as it stands, and gives it the fields of its context that it reads", async () => {
    expect(await viaAgentsSdk(double)).toBe("4");
    expect(await viaAgentsSdk(doubleInPython)).toBe("4");
    const named = node(async ({ n }, run, details) => `${n} ${run?.context.user} ${details.toolCall.callId}`);
    expect(await viaAgentsSdk(named)).toBe("2 u1 call-1");
  });

  test("what a function cannot read is not even read on the host", async () => {
    const untouchable = {
      n: 2,
      get history() {
        return expect.unreachable();
      },
    };
    expect(await (double as (...args: unknown[]) => unknown)(untouchable, untouchable)).toBe(4);
    expect(await Promise.all([1].map(python("def f(x): return x")))).toEqual([1]);
    expect(await python("def f(x, *, by): return x * by")(2, untouchable, kwargs({ by: 3 }))).toBe(6);
  });

  test("destructuring gives what it gives locally", async () => {
    const read = ({ length, size = "none", inner: { deep } = { deep: "default" } }: any) => [length, size, deep];
    for (const value of ["abc", [1], new Set([1, 2]), { size: null, inner: { deep: [1] } }, Object.create({ size: 3 })])
      expect(await node(read)(value)).toEqual(read(value));
    await expect(node(read)(null)).rejects.toEqual(coded("REMOTE_ERROR", "TypeError"));
    await expect(node(read)(Promise.resolve({}))).rejects.toEqual(coded("NOT_SERIALIZABLE", "Await it first"));
  });

  test("a signal keeps its reason, whether it fires before the call or during it", async () => {
    const reasonOf = node(async (signal: AbortSignal, abort: () => Promise<void>) => {
      const before = signal.aborted;
      const fired = new Promise((resolve) => signal.addEventListener("abort", resolve));
      if (!before) await Promise.all([abort(), fired]);
      const { reason } = signal;
      return [before, reason instanceof Error ? `${reason.constructor.name} ${reason.name}` : reason];
    });
    const cases = [
      [undefined, "DOMException AbortError"],
      [new RangeError("far"), "Error RangeError"],
      [{ why: 1 }, { why: 1 }],
    ];
    for (const [reason, expected] of cases) {
      const controller = new AbortController();
      const abort = callback(() => controller.abort(reason));
      expect(await reasonOf(controller.signal, abort)).toEqual([false, expected]);
      expect(await reasonOf(controller.signal, abort)).toEqual([true, expected]);
    }
  });

  test("a signal that never fires leaves no listener, and neither frees nor costs a worker", async () => {
    const { signal } = new AbortController();
    const pid = node(async (one: AbortSignal, other: AbortSignal) => {
      await new Promise((resolve) => setTimeout(resolve, 100));
      return one === other && process.pid;
    });
    const pids = await Promise.all([1, 2, 3, 4].map(() => pid(signal, signal)));
    expect([...new Set(pids)]).toEqual([expect.any(Number)]);
    expect(getEventListeners(signal, "abort")).toEqual([]);
  });

  test.each(["def", "async def"])("a Python %s sees a signal fire", async (def) => {
    const controller = new AbortController();
    const watch = python(`
      ${def} watch(options, abort):
          signal = options["abortSignal"]
          before = signal.aborted
          ${def === "def" ? "" : "await "}abort()
          return [before, signal.aborted, str(signal.reason)]
    `);
    const abort = callback(() => controller.abort(new Error("enough")));
    expect(await watch({ abortSignal: controller.signal }, abort)).toEqual([false, true, "enough"]);
  });
});
