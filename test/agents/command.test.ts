// @module-tag needs-local
import { execa } from "execa";
import { expect, test } from "vitest";
import { CLI, useDaemonSockets } from "../support/daemon.js";
import { MODEL_KEY, type MockModel, script, startModel } from "../support/models/server.js";
import { hasProgram, missing } from "../support/requirements.js";

const noTerminal = missing(
  ["Xvfb", "openbox", "xterm"].every(hasProgram),
  "xterm",
  "apt-get install xvfb openbox xterm",
);
const { socket } = useDaemonSockets()();
const env = {
  SANDCALL_SOCKET: socket,
  SANDCALL_PROVIDER: "local",
  OPENAI_API_KEY: MODEL_KEY,
  OPENAI_BASE_URL: undefined,
};
const argsOf = ({ options }: MockModel, ...more: string[]) => [
  ...[
    CLI,
    "agent",
    "Save a number.",
    "--name",
    "agent-command",
    "--model",
    options.model,
    "--base-url",
    options.baseURL,
  ],
  ...more,
];
const agent = (model: MockModel, ...more: string[]) =>
  execa(process.execPath, argsOf(model, ...more), { env, reject: false, stdin: "ignore" });
const RISKY = {
  checks: [{ id: "c", code: "sensitive_domain", message: "This is a bank." }],
  actions: [{ type: "move", x: 1, y: 1 }],
};

test.skipIf(noTerminal)(
  "sandcall agent does a task on the desktop, and the key stays out of the computer",
  async () => {
    await using model = await startModel(
      "openai",
      script(
        { text: "First, \x1b]0;title\x07a terminal.", calls: [["launch", { command: "xterm" }]] },
        { actions: [{ type: "type", text: "echo $((6 * 7)) > /tmp/new; mv /tmp/new /tmp/answer\n" }] },
        { calls: [["shell", { command: "until cat /tmp/answer 2>/dev/null; do sleep 0.1; done" }]] },
        ({ news }) => ({ text: `It is ${news}.` }),
      ),
    );
    const { stdout, stderr, exitCode } = await agent(model);
    expect({ stdout, exitCode }).toEqual({ stdout: "It is 42.", exitCode: 0 });
    expect(stderr).toMatch(
      /^First, ]0;titlea terminal.\n1\. launch .*\n {3}42\nStatus: done. Steps: 4. Tokens: 440.$/ms,
    );
    const search = `cat /proc/[0-9]*/environ 2>/dev/null | tr '\\0' '\\n'`;
    const variables = await execa(process.execPath, [CLI, "exec", "--name", "agent-command", search], {
      env,
      stdin: "ignore",
    });
    expect(variables.stdout).toContain("DISPLAY=");
    expect(variables.stdout).not.toContain(MODEL_KEY);
  },
);

test.skipIf(noTerminal)("with no terminal a safety check is refused; --json and --events say so", async () => {
  await using model = await startModel("openai", () => RISKY);
  const json = await agent(model, "--json");
  expect([json.exitCode, JSON.parse(json.stdout)]).toMatchObject([3, { status: "refused", steps: 1 }]);
  const { stdout } = await agent(model, "--events");
  expect(stdout.split("\n").map((line) => JSON.parse(line).type)).toEqual([
    "start",
    "screenshot",
    "usage",
    "approval",
    "decision",
    "end",
  ]);
});

test.skipIf(noTerminal)("at a terminal, the user approves a check and answers a question", async () => {
  const policy = script(RISKY, { calls: [["ask_user", { question: "Which one?" }]] }, ({ news }) => ({
    text: `Heard ${news.split("\n").at(-1)}.`,
  }));
  await using model = await startModel("openai", policy);
  const inTerminal = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
  const child = execa("python3", ["-c", inTerminal, process.execPath, ...argsOf(model)], { env });
  child.stdout.on("data", (chunk) => {
    if (String(chunk).includes("[y/N]")) child.stdin.write("y\n");
    if (String(chunk).includes("Enter to stop")) child.stdin.write("the blue one\n");
  });
  expect((await child).stdout).toMatch(/This is a bank.*1\. move.*Which one\?.*Heard the blue one\./s);
});

test.skipIf(noTerminal)("Ctrl+C ends the run", async () => {
  await using model = await startModel("openai", () => new Promise(() => child.kill("SIGINT")));
  const child = agent(model);
  expect(await child).toMatchObject({ exitCode: 130, stdout: "The run was aborted." });
});

test("a wrong model is refused in the command line's own words", async () => {
  const { stderr, exitCode } = await execa(process.execPath, [CLI, "agent", "Go.", "--model", "compatible/x"], {
    env,
    reject: false,
  });
  expect([exitCode, stderr]).toEqual([1, expect.stringContaining("needs the server's address as --base-url")]);
});

test.skipIf(noTerminal)("the example's agent uses the interpreter and the desktop", async () => {
  const check = "while not os.path.exists('/tmp/answer'): time.sleep(0.05)\nint(open('/tmp/answer').read()) - n + 7";
  await using model = await startModel(
    "anthropic",
    script(
      { calls: [["python", { code: "import os, time\nn = 2 ** 40\nn" }]] },
      ({ news }) => ({ actions: [{ action: "type", text: `echo ${news} > /tmp/new; mv /tmp/new /tmp/answer\n` }] }),
      { calls: [["python", { code: check }]] },
      ({ news }) => ({ text: `The check gave ${news}.` }),
    ),
  );
  const { stdout } = await execa("tsx", ["examples/agent-loop.ts", model.options.model, "Save a number."], {
    preferLocal: true,
    env: { ANTHROPIC_BASE_URL: model.options.baseURL, ANTHROPIC_API_KEY: MODEL_KEY },
  });
  expect(stdout).toMatch(/^python .*\ndone: The check gave 7\.$/s);
});
