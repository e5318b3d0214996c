// @module-tag needs-local
// The loop, on a computer with no desktop, through the real SDKs.
import { readFileSync } from "node:fs";
import Anthropic from "@anthropic-ai/sdk";
import OpenAI from "openai";
import { sandboxed } from "sandcall";
import { Agent, type AgentOptions } from "sandcall/agents";
import { afterEach, describe, expect, test, vi } from "vitest";
import * as z from "zod";
import { agentsOn, eventsOf } from "../support/models/agent.js";
import { MODEL_KEY, type Policy, script, startModel } from "../support/models/server.js";
import { targets, useComputer } from "../support/targets.js";

const KINDS = ["anthropic", "openai", "compatible"] as const;
const AT_ONCE = { "retry-after": "0" };
const python = (code: string) => ({ calls: [["python", { code }]] as [string, unknown][] });
const call = (name: string, input: unknown = {}) => ({ calls: [[name, input]] as [string, unknown][] });

afterEach(() => void vi.unstubAllEnvs());

describe.each(targets.slice(0, 1))("an agent on $label", (target) => {
  const computer = useComputer(target);
  const agentOf = agentsOn(computer);

  describe.each(KINDS)("%s", (kind) => {
    test("uses Python, the shell and files in order, and a later run continues", async () => {
      const { agent, model } = await agentOf(
        kind,
        script(
          {
            thought: "Write, then read.",
            calls: [
              ["write_file", { path: `${kind}/n.txt`, content: "20" }],
              ["shell", { command: `sleep 0.1; echo 1 >> ${kind}/n.txt` }],
              ["python", { code: `n = int(open('${kind}/n.txt').read()) * 2\nn` }],
            ],
          },
          ({ news }) => ({ text: `It is ${news.split("\n").at(-1)}.` }),
          python("n + 1"),
          ({ news }) => ({ text: news }),
        ),
        { instructions: "Be brief." },
      );
      const run = agent.run("Double the number.");
      const usage = { inputTokens: 200, cachedInputTokens: 120, outputTokens: 20, totalTokens: 220 };
      expect(await run.result).toEqual({ status: "done", text: "It is 402.", steps: 2, usage });
      const events = await eventsOf(run);
      expect(events.map(({ type }) => type).join(" ")).toBe(
        "start usage thought action result action result action result usage text end",
      );
      expect(JSON.parse(JSON.stringify(events))).toStrictEqual(events);
      expect(events.map((event) => event.usage.totalTokens).slice(0, 3)).toEqual([0, 110, 110]);
      expect(model.requests[0]?.tools).toEqual(["python", "shell", "read_file", "write_file", "ask_user"]);

      const live = await eventsOf(agent.run("Add one."));
      expect(live.flatMap((event) => (event.type === "delta" ? event.text : []))).toEqual(["4", "03"]);
      expect(live.at(-1)).toMatchObject({ type: "end", status: "done", text: "403", usage });
      expect(JSON.stringify(model.requests.at(-1)?.body)).toMatch(/Be brief.*Double the number.*It is 402.*Add one/);
      expect(model.rejections).toEqual([]);
    });

    test("retries 429, 5xx and cut streams, and runs the action once", async () => {
      const count = vi.fn(() => "counted");
      const { agent, model } = await agentOf(
        kind,
        script(
          { status: 429, headers: { "retry-after": "0.05" } },
          { ...call("count"), cut: "reset" },
          { status: 529, headers: { "retry-after": new Date(0).toUTCString() } },
          call("count"),
          { ...call("count"), cut: "end" },
        ),
        { tools: { count: { description: "Counts", execute: count } } },
      );
      const events = await eventsOf(agent.run("Count."));
      const delays = events.flatMap((event) => (event.type === "retry" ? event.delayMs : []));
      expect(delays).toEqual([50, expect.any(Number), 0, expect.any(Number)]);
      expect([events.at(-1), count.mock.calls.length, model.requests.length]).toMatchObject([{ status: "done" }, 1, 6]);
    });

    test("a wrong key or model fails at once, and the key is not repeated", async () => {
      const { agent, model } = await agentOf(kind, script(), { apiKey: "sk-wrong-secret-key" });
      const run = agent.run("Go.");
      await expect(eventsOf(run)).rejects.toMatchObject({
        code: "UNAUTHORIZED",
        message: expect.stringContaining("provided: [key]"),
      });
      const other = new Agent({ computer: computer(), ...model.options, model: `${kind}/nothing` });
      await expect(other.run("Go.").result).rejects.toMatchObject({ code: "NOT_FOUND" });
      expect(model.rejections).toHaveLength(2);
    });

    test("a refusal, a question and a cut-off reply each leave a conversation that can go on", async () => {
      const { agent, model } = await agentOf(
        kind,
        script(
          { refusal: "Not that." },
          { thought: "Hm.", ...python("open('cut', 'w')"), cutOff: true },
          {
            calls: [
              ["ask_user", { question: "Which?" }],
              ["python", { code: "open('cut', 'w')" }],
            ],
          },
          { thought: "Only a thought.", text: kind === "compatible" ? "Done." : "" },
        ),
      );
      expect(await agent.run("One.").result).toMatchObject({ status: "refused", text: "Not that." });
      expect(await agent.run("Two.").result).toMatchObject({ status: "needs_user", text: "Which?" });
      expect(model.requests[2]?.news).toContain("length limit");
      expect((await agent.run("Three.").result).status).toBe("done");
      expect((await agent.run("Four.").result).status).toBe("done");
      expect([model.rejections, await computer().files.exists("cut")]).toEqual([[], false]);
    });

    test("an abort in the middle of a turn leaves every call with a result", async () => {
      const controller = new AbortController();
      const hang = { description: "Hangs", execute: () => new Promise(() => controller.abort()) };
      const calls: [string, unknown][] = [
        ["hang", {}],
        ["python", { code: "1" }],
      ];
      const { agent, model } = await agentOf(kind, script({ thought: "Both.", calls }), { tools: { hang } });
      expect(await agent.run("Go.", { signal: controller.signal }).result).toMatchObject({
        status: "aborted",
        steps: 1,
      });
      expect((await agent.run("Again.").result).status).toBe("done");
      expect(model.requests[1]?.news).toMatch(/carried out in part.*Not executed.*Again/s);
    });

    test("over a long run, requests level off, mostly extend the one before, and orphan nothing", async () => {
      let n = 100;
      const tools = { next: { description: "Next", execute: () => `${++n} ${"x".repeat(2500)}` } };
      const { agent, model } = await agentOf(
        kind,
        () => ({ thought: n % 10 === 0 ? "More." : undefined, ...call("next") }),
        {
          tools,
          maxSteps: 120,
        },
      );
      expect(await agent.run("The first task.").result).toMatchObject({ status: "over_budget", steps: 120 });
      const largest = (from: number) => Math.max(...model.requests.slice(from, from + 20).map(({ bytes }) => bytes));
      expect(largest(100) / largest(80)).toBeLessThan(1.02);
      const sent = model.requests.map(({ body }) =>
        JSON.stringify(body.input ?? body.messages, (key, value) => (key === "cache_control" ? undefined : value)),
      );
      expect(sent.filter((each, index) => index > 0 && !each.startsWith(sent[index - 1]!.slice(0, -1)))).toHaveLength(
        5,
      );
      expect(sent.at(-1)).toContain("The first task.");
      // Only a request after pruning is refused, for its thinking, and is then sent without it.
      expect(model.rejections).toEqual(Array(kind === "anthropic" ? 5 : 0).fill(expect.stringContaining("signature")));
    });
  });

  test("a tool's failure goes to the model, in a form that the API takes", async () => {
    const png = "b'\\x89PNG\\r\\n\\x1a\\nbad'";
    const { agent } = await agentOf(
      "openai",
      script({
        calls: [
          ["python", { code: `open('bad.png', 'wb').write(${png}); print('before'); 1 / 0` }],
          ["read_file", { path: "bad.png" }],
          ["read_file", { path: "absent" }],
          ["shell", { command: "printf '\\033[31mred'; exit 3" }],
          ["shell", { command: "echo started; sleep 60", timeout: "0.5" }],
          ["python", { code: "print('a' + '😀' * 50000)" }],
          ["python", {}],
          ["python", '{"code": "print(1'],
          ["pyton", {}],
        ],
      }),
    );
    const results = (await eventsOf(agent.run("Fail."))).flatMap((event) =>
      event.type === "result" ? event.text : [],
    );
    const expected = [
      /^before\nTraceback.*ZeroDivisionError/s,
      /not a whole PNG/,
      /absent/,
      /^red\n\[exit code 3]$/,
      /^started\n.*Raise timeout /s,
      /characters cut/,
      /at code: it is missing/,
      /not a whole JSON/,
      /Did you mean "python"/,
    ];
    expect(results).toEqual(expected.map((pattern) => expect.stringMatching(pattern)));
  });

  test("the user's tools are checked against their schemas, and may be sandboxed", async () => {
    const where = sandboxed("agent", { computer: computer() })(async ({ name }: { name: string }) => ({
      name,
      key: process.env.ANTHROPIC_API_KEY ?? "absent",
    }));
    const tools = {
      where: {
        description: "Where",
        parameters: { type: "object", properties: { name: { type: "string" } }, required: ["name"] },
        execute: where,
      },
      add: {
        description: "Adds",
        parameters: z.object({ a: z.number(), b: z.number().default(2) }),
        execute: ({ a, b }: { a: number; b: number }) => a + b,
      },
      fail: { description: "Fails", execute: () => Promise.reject(new Error("No stock.")) },
    };
    const calls: [string, unknown][] = [
      ["where", { name: "x" }],
      ["where", { name: 1 }],
      ["add", { a: 1 }],
      ["add", {}],
      ["fail", {}],
    ];
    vi.stubEnv("ANTHROPIC_API_KEY", MODEL_KEY);
    const { agent, model } = await agentOf("anthropic", script({ calls }), {
      tools,
      codeTools: false,
      apiKey: undefined,
    });
    await agent.run("Use them.").result;
    expect(model.requests[0]?.tools).toEqual(["ask_user", "where", "add", "fail"]);
    expect(model.requests[1]?.news).toMatch(
      /^{"name":"x","key":"absent"}\nwhere, at name: .*\n3\nadd, at a: .*\nNo stock.$/,
    );
  });

  test("a tool that needs approval runs only on a yes, and the wait is off the clock", async () => {
    const pay = { description: "Pays", needsApproval: true, execute: vi.fn() };
    const answers = [
      async () => "yes" as never,
      () => new Promise<boolean>((resolve) => setTimeout(resolve, 4100, true)),
    ];
    const approve = vi.fn((_: unknown) => answers.shift()!());
    const { agent, model } = await agentOf("openai", script(call("pay", { to: "a" }), call("pay", { to: "b" })), {
      tools: { pay },
      approve,
      timeoutMs: 4000,
    });
    expect((await agent.run("Pay.").result).status).toBe("done");
    expect(model.requests[1]?.news).toContain("did not approve");
    expect(approve.mock.calls[1]?.[0]).toMatchObject({ actions: [{ name: "pay", input: { to: "b" } }] });
    expect(pay.execute.mock.calls.map(([input]) => input)).toEqual([{ to: "b" }]);
  });

  test("budgets of tokens and time end a run", async () => {
    let n = 0;
    const tokens = await agentOf("openai", () => python(String(++n)), { maxTokens: 300 });
    expect(await tokens.agent.run("Go.").result).toMatchObject({
      status: "over_budget",
      steps: 3,
      text: expect.stringContaining("300 tokens"),
    });
    for (const policy of [
      () => new Promise<never>(() => {}),
      () => call("shell", { command: "sleep 600" }),
      () => ({ status: 429, headers: { "retry-after": "500" } }),
    ]) {
      const { agent } = await agentOf("openai", policy, { timeoutMs: 300 });
      expect(await agent.run("Go.").result).toMatchObject({
        status: "over_budget",
        text: expect.stringContaining("300 ms"),
      });
    }
    const uncounted = await agentOf("compatible", script(), { maxTokens: 300 }, { usage: false });
    await expect(uncounted.agent.run("Go.").result).rejects.toThrow("maxTokens cannot be enforced");
  });

  test("repeating gets a hint and then ends as stuck, but a repeated step among new ones does not", async () => {
    let n = 0;
    const cycling = await agentOf("openai", () => python(String(++n % 2)));
    const events = await eventsOf(cycling.agent.run("Go."));
    expect(events.filter(({ type }) => type === "hint" || type === "end")).toMatchObject([
      { step: 4 },
      { step: 7, status: "stuck" },
    ]);
    expect(cycling.model.requests[4]?.news).toContain("You are repeating");
    const working = await agentOf("openai", () => python(++n % 2 ? "0" : String(n)), { maxSteps: 14 });
    expect((await working.agent.run("Go.").result).status).toBe("over_budget");
  });

  test("failures that will not pass are not retried, and the rest only so often", async () => {
    const failure = async (fault: Awaited<ReturnType<Policy>>) => {
      const { agent, model } = await agentOf("openai", () => fault, { maxRetries: 2 });
      const { code } = await agent.run("Go.").result.catch((error) => error);
      return `${code} ${model.requests.length}`;
    };
    expect(await failure({ status: 503, headers: AT_ONCE })).toBe("UNAVAILABLE 3");
    expect(await failure({ status: 429, headers: AT_ONCE })).toBe("LIMIT_EXCEEDED 3");
    expect(await failure({ status: 429, code: "insufficient_quota" })).toBe("LIMIT_EXCEEDED 1");
    expect(await failure({ status: 429, headers: { "retry-after": "86400" } })).toBe("LIMIT_EXCEEDED 1");
    expect(await failure({ status: 400 })).toBe("INVALID_ARGUMENT 1");
  });

  test("a run is a traced task, with its thoughts and without the key", async () => {
    const { agent } = await agentOf(
      "anthropic",
      script({ thought: "Look at the variables.", ...call("shell", { command: "env" }) }),
    );
    const [start] = await eventsOf(agent.run("List the variables.", { trace: true }));
    const trace = readFileSync((start as { tracePath: string }).tracePath, "utf8");
    expect(trace).toMatch(/List the variables.*Look at the variables/s);
    expect(trace).not.toContain(MODEL_KEY);
  });

  test.each(["anthropic", "openai"] as const)("the user's own %s client is used, with extra fields", async (kind) => {
    await using model = await startModel(kind, script());
    const { model: name, ...server } = model.options;
    const client = new (kind === "openai" ? OpenAI : Anthropic)({ ...server, defaultHeaders: { "x-own": "yes" } });
    await new Agent({ computer: computer(), model: name, client, extraBody: { metadata: { user_id: "u" } } }).run("Go.")
      .result;
    expect(model.requests).toMatchObject([{ headers: { "x-own": "yes" }, body: { metadata: { user_id: "u" } } }]);
  });

  test("each kind finds its own key, and OpenAI's goes only where OPENAI_BASE_URL points", async () => {
    await using model = await startModel("compatible", script(), { name: "m" });
    const { baseURL } = model.options;
    const outcome = (options: Omit<AgentOptions, "computer">) =>
      new Agent({ computer: computer(), ...options }).run("Go.").result.then(
        ({ status }) => status,
        ({ code }) => code,
      );
    vi.stubEnv("OPENAI_API_KEY", MODEL_KEY);
    expect(await outcome({ model: "compatible/m", baseURL })).toBe("UNAUTHORIZED");
    vi.stubEnv("OPENAI_BASE_URL", baseURL);
    expect(await outcome({ model: "compatible/m" })).toBe("done");
    vi.unstubAllEnvs();
    vi.stubEnv("GEMINI_API_KEY", MODEL_KEY);
    expect(await outcome({ model: "gemini/m", baseURL })).toBe("done");
    vi.stubEnv("OLLAMA_HOST", new URL(baseURL).host);
    expect(await outcome({ model: "ollama/m", apiKey: MODEL_KEY })).toBe("done");
  });

  test.each([
    [{ model: "claude" }, "is not KIND/NAME"],
    [{ model: "antropic/x" }, 'Did you mean "anthropic"?'],
    [{ model: "compatible/x", baseURL: undefined }, "needs the server's address"],
    [{ baseURL: "localhost:8000" }, "http:// or https://"],
    [{ baseURL: undefined }, "Set OPENAI_API_KEY"],
    [{ maxStep: 1 }, 'Did you mean "maxSteps"?'],
    [{ computer: Promise.resolve() }, "expected a computer"],
    [{ client: {}, baseURL: undefined }, "needs an OpenAI SDK client"],
    [{ toolVersion: "1.5" }, "takes one of computer"],
    [{ tools: { "a b": { description: "", execute() {} } } }, "a tool's name"],
    [{ tools: { a: { description: "" } } }, "tools.a.execute: it is missing"],
  ])("the options %o are refused", (options, message) => {
    for (const name of ["OPENAI_API_KEY", "OPENAI_BASE_URL"]) vi.stubEnv(name, undefined);
    const usual = { computer: computer(), model: "openai/x", baseURL: "http://127.0.0.1:1" };
    expect(() => new Agent({ ...usual, ...options } as never)).toThrow(message);
  });

  test("an empty task, and a second run at once, are refused", async () => {
    const { agent, model } = await agentOf("openai", script());
    expect(() => agent.run(" ")).toThrow("the task is empty");
    const run = agent.run("Go.", { signal: AbortSignal.abort() });
    expect(() => agent.run("Too.")).toThrow("has not ended");
    expect([(await run.result).status, model.requests]).toEqual(["aborted", []]);
  });
});
