// @module-tag quick
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { describe, expect, test } from "vitest";
import { failsWith } from "../support/failure.js";
import { coreTargets, useComputer } from "../support/targets.js";

const MIB = 1024 * 1024;

describe.each(coreTargets)("commands on $label", (target) => {
  const computer = useComputer(target, { env: { FROM_START: "start", REPLACED: "start" } });

  /** Those of the pids in `list` that still run, as the guest sees it. A zombie does not. */
  const alive = async (list: string) => {
    const script = 'for pid; do grep -qs "^State:.[^ZX]" /proc/$pid/status && echo $pid; done';
    const { stdout } = await computer().exec(["sh", "-c", script, "sh", ...list.trim().split(/\s+/)]);
    return stdout.split("\n").filter(Boolean);
  };
  /** Prints the pids of a child and of one that left the session and dropped its variables, then waits. */
  const family = "sleep 300 & a=$!; setsid env -i sleep 300 & echo $a $!; wait";

  describe("exec", () => {
    test("gives both streams, and a non-zero exit as a result", async () => {
      const result = await computer().exec("echo out; echo err >&2; exit 3");
      expect(result).toEqual({ stdout: "out\n", stderr: "err\n", exitCode: 3 });
      expect((await computer().exec("kill -TERM $$")).exitCode).toBe(143);
    });

    test("passes an argv to the program with no shell between", async () => {
      const words = ["a b", "$HOME", "; exit 1", "`id`", "*", "", "-n", "two\nlines", "日本語"];
      expect((await computer().exec(["printf", "%s|", ...words])).stdout).toBe(`${words.join("|")}|`);
    });

    test("takes variables and a folder, for that command alone", async () => {
      await computer().files.mkdir("a folder");
      const line = 'echo $FROM_START $REPLACED "$OWN" "$(pwd | sed "s|^$HOME|~|")"';
      const options = { env: { REPLACED: "own", OWN: "$(id)" }, cwd: "a folder" };
      expect((await computer().exec(line, options)).stdout).toBe("start own $(id) ~/a folder\n");
      expect((await computer().exec(line)).stdout).toBe("start start  ~\n");
    });

    test("feeds stdin, whether the command reads all of it, some or none", async () => {
      const input = randomBytes(3 * MIB).toString("hex");
      expect((await computer().exec("cat", { stdin: input })).stdout === input).toBe(true);
      expect((await computer().exec("head -c 4", { stdin: Buffer.from(input) })).stdout).toBe(input.slice(0, 4));
      expect((await computer().exec("true", { stdin: input })).exitCode).toBe(0);
      expect((await computer().exec("wc -c", { stdin: "" })).stdout).toBe("0\n");
    });

    test("lets a command open its own output by name", async () => {
      const result = await computer().exec("cat > /dev/stdout; echo e > /dev/stderr", { stdin: "in" });
      expect(result).toEqual({ stdout: "in", stderr: "e\n", exitCode: 0 });
    });

    test("lets a command open its input by name, before or after that has ended", async () => {
      const input = "x".repeat(MIB);
      expect((await computer().exec("wc -c < /dev/stdin", { stdin: input })).stdout).toBe(`${MIB}\n`);
      expect((await computer().exec("cat; cat /dev/stdin; echo end", { stdin: "in " })).stdout).toBe("in end\n");
    });

    test("returns without waiting for input, or for a background process, which runs on", async () => {
      expect((await computer().exec("read x")).exitCode).toBe(1);
      const { stdout } = await computer().exec("sleep 300 & echo $!");
      expect(await alive(stdout)).toHaveLength(1);
    });

    test("streams output while the command runs", async () => {
      const heard: string[] = [];
      const result = await computer().exec("echo first; until [ -e heard ]; do sleep 0.02; done; echo second >&2", {
        onStdout: (chunk) => heard.push(chunk) && computer().files.write("heard", ""),
        onStderr: (chunk) => heard.push(chunk),
      });
      expect(heard).toEqual(["first\n", "second\n"]);
      expect(result).toEqual({ stdout: "first\n", stderr: "second\n", exitCode: 0 });
    });

    test("keeps split characters whole, and survives bytes that are not UTF-8 or that look like a frame", async () => {
      const split = await computer().exec(String.raw`printf '\342\202'; sleep 0.05; printf '\254\377'`);
      expect(split.stdout).toBe("€\uFFFD");
      const lookalike = '\x02\0\x01\0\0\0\x1c\0\0\0\0\0\0\0{"exitCode":0,"signal":null}';
      const result = await computer().exec("cat; exit 7", { stdin: lookalike });
      expect(result).toEqual({ stdout: lookalike, stderr: "", exitCode: 7 });
    });

    test("keeps many commands' output apart, and whole", async () => {
      const numbers = Array.from({ length: 24 }, (_, index) => index);
      const results = await Promise.all(numbers.map((n) => computer().exec(`yes ${n} | head -n 50000`)));
      expect(results.map(({ stdout }, n) => stdout === `${n}\n`.repeat(50000))).not.toContain(false);
    });

    test("a timeout ends a busy loop, and the next command works", async () => {
      await failsWith(computer().exec("while :; do :; done", { timeoutMs: 200 }), "TIMEOUT", "200 ms");
      expect((await computer().exec("echo next")).stdout).toBe("next\n");
    });

    test("a timeout leaves no descendant", async () => {
      let pids = "";
      const running = computer().exec(family, { timeoutMs: 1500, onStdout: (chunk) => (pids += chunk) });
      await failsWith(running, "TIMEOUT");
      expect(pids).toMatch(/^\d+ \d+\n$/);
      expect(await alive(pids)).toEqual([]);
    });

    test("an abort ends the command's descendants, and no other command", async () => {
      const other = await computer().spawn("cat");
      const controller = new AbortController();
      let pids = "";
      const onStdout = (chunk: string) => {
        pids = chunk;
        controller.abort();
      };
      await failsWith(computer().exec(family, { signal: controller.signal, onStdout }), "ABORTED");
      expect(await alive(`${pids} ${other.pid}`)).toEqual([String(other.pid)]);
      other.kill();
      await failsWith(computer().exec("touch ran", { signal: controller.signal }), "ABORTED");
      expect(await computer().files.exists("ran")).toBe(false);
    });

    test("endless output, or a listener that throws, ends the command", async () => {
      await failsWith(computer().exec("yes", { maxOutputBytes: MIB }), "LIMIT_EXCEEDED", "maxOutputBytes");
      await failsWith(computer().exec("yes", { maxOutputBytes: 100 }), "LIMIT_EXCEEDED", "100 bytes");
      const fault = new Error("listener");
      await expect(computer().exec("yes", { onStdout: () => Promise.reject(fault) })).rejects.toBe(fault);
    });

    test("names what is wrong with bad input", async () => {
      await failsWith(computer().exec(["no-such-program"]), "NOT_FOUND", "no-such-program");
      await failsWith(computer().exec("true", { cwd: "no-such-folder" }), "NOT_FOUND", "no-such-folder");
      await failsWith(computer().exec(""), "INVALID_ARGUMENT", "empty");
      await failsWith(computer().exec([]), "INVALID_ARGUMENT", "program");
      await failsWith(computer().exec("echo \0"), "INVALID_ARGUMENT", "NUL");
      await failsWith(computer().exec("true", { timeout: 5 } as never), "INVALID_ARGUMENT", "timeoutMs");
      await failsWith(computer().exec("true", { timeoutMs: -1 }), "INVALID_ARGUMENT", "timeoutMs");
      await failsWith(computer().exec(["echo", "x".repeat(200_000)]), "LIMIT_EXCEEDED", "stdin");
    });
  });

  describe("spawn", () => {
    test("holds a conversation", async () => {
      const child = await computer().spawn('while read line; do echo "got $line"; done; echo bye >&2; exit 4');
      for (const word of ["one", "two"]) {
        child.stdin.write(`${word}\n`);
        expect(String(await once(child.stdout, "data"))).toBe(`got ${word}\n`);
      }
      child.stdin.end();
      expect(await child.wait()).toEqual({ exitCode: 4, signal: null });
      expect(await text(child.stderr)).toBe("bye\n");
    });

    test("pipes binary data both ways", async () => {
      const data = randomBytes(12 * MIB);
      const child = await computer().spawn(["cat"]);
      const [output] = await Promise.all([buffer(child.stdout), pipeline(Readable.from([data]), child.stdin)]);
      expect(output.equals(data)).toBe(true);
    });

    test("unread output holds back that command alone, and none of it is lost", async () => {
      const child = await computer().spawn(`head -c ${20 * MIB} /dev/zero; touch drained`);
      await once(child.stdout, "readable");
      expect((await computer().exec(`head -c ${40 * MIB} /dev/zero`)).stdout).toHaveLength(40 * MIB);
      expect(await computer().files.exists("drained")).toBe(false);
      expect((await buffer(child.stdout)).length).toBe(20 * MIB);
    });

    test("kill ends every descendant, and is harmless afterwards", async () => {
      const child = await computer().spawn(family);
      const pids = `${await once(child.stdout, "data")} ${child.pid}`;
      expect(await alive(pids)).toHaveLength(3);
      child.kill();
      expect(await child.wait()).toEqual({ exitCode: 137, signal: "SIGKILL" });
      expect(await alive(pids)).toEqual([]);
      child.kill();
      expect((await child.wait()).exitCode).toBe(137);
    });

    test("kill sends a signal that the command can handle", async () => {
      const child = await computer().spawn("trap 'exit 9' TERM; echo ready; while :; do sleep 0.05; done");
      await once(child.stdout, "data");
      expect(() => child.kill("TERM" as never)).toThrow("SIGTERM");
      child.kill("SIGTERM");
      expect(await child.wait()).toEqual({ exitCode: 9, signal: null });
    });

    test("a failure to start rejects spawn, and a timeout rejects wait", async () => {
      await failsWith(computer().spawn(["no-such-program"]), "NOT_FOUND");
      await failsWith((await computer().spawn("sleep 300", { timeoutMs: 100 })).wait(), "TIMEOUT");
    });
  });
});
