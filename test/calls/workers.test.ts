// @module-tag quick
import { randomUUID } from "node:crypto";
import { describe, expect, test } from "vitest";
import { alive, coded, eventually, failureOf, languages, recorder, wrappers } from "../support/calls.js";
import { targets, useComputer } from "../support/targets.js";

/** Starts a plain child, one in a session of its own, and an orphan with no variables; prints the three pids. */
const FAMILY =
  "sleep 300 & a=$!; setsid sleep 300 & b=$!; c=$(env -i setsid sleep 300 >/dev/null 2>&1 & echo $!); echo $a $b $c";
const pidsIn = (text: string) => text.trim().split(/\s+/).filter(Boolean).map(Number);
const untilExists = (file: string) => `until [ -e ${file} ]; do sleep 0.02; done`;

/** The same functions in both languages. */
function functionsFor(language: string, computer) {
  const { node, python } = wrappers(computer);
  if (language === "node") {
    return {
      pid: node(() => process.pid),
      shell: node((line) => {
        require("node:child_process").spawnSync("sh", ["-c", line], { stdio: "inherit" });
        return process.pid;
      }),
      spin: node(() => {
        console.log(process.pid);
        for (;;);
      }),
      print: node((text, times) => {
        for (let count = 0; count < times; count++) console.log(text);
        console.error("done");
      }),
      native: node((bytes) => require("node:fs").writeSync(1, bytes)),
      exit: node((code) => {
        console.error("last words");
        process.exit(code);
      }),
      state: node(() => {
        const { ADDED = null, HOME } = process.env;
        return [process.pid, process.cwd(), ADDED, HOME, process.umask(), new Date(0).getHours()];
      }),
      meddle: node(() => {
        process.chdir("/");
        process.umask(0o777);
        console.group();
        process.stderr.cork();
        process.env.ADDED = "yes";
        delete process.env.HOME;
        process.stdout.write = () => true;
        console.error = () => {};
      }),
      closeStdout: node(() => require("node:fs").closeSync(1)),
      count: node(() => {
        const os = require("node:os");
        os.calls = (os.calls ?? 0) + 1;
        return os.calls;
      }),
      leaveActivity: node((go, done) => {
        const fs = require("node:fs");
        const timer = setInterval(() => {
          console.log("stray");
          if (!fs.existsSync(go)) return;
          clearInterval(timer);
          fs.writeFileSync(done, "");
        }, 5);
        return process.pid;
      }),
    };
  }
  return {
    pid: python("import os\ndef pid(): return os.getpid()"),
    shell: python("import os\ndef shell(line):\n  os.system(line)\n  return os.getpid()"),
    spin: python("import os\ndef spin():\n  print(os.getpid())\n  while True: pass"),
    print: python(`
      import sys
      def show(text, times):
          for _ in range(times): print(text)
          print("done", file=sys.stderr)`),
    native: python("import ctypes\ndef native(data): return ctypes.CDLL(None).printf(b'%s', data)"),
    exit: python("import os, sys\ndef leave(code):\n  print('last words', file=sys.stderr)\n  os._exit(code)"),
    state: python(`
      import os, time
      def state():
          os.umask(umask := os.umask(0))
          return os.getpid(), os.getcwd(), os.getenv("ADDED"), os.getenv("HOME"), umask, time.localtime(0).tm_hour`),
    meddle: python(`
      import io, os, sys
      def meddle():
          os.chdir("/")
          os.umask(0o777)
          os.environ["ADDED"] = "yes"
          del os.environ["HOME"]
          sys.stdout = io.StringIO()
          os.dup2(os.open(os.devnull, os.O_WRONLY), 2)`),
    closeStdout: python("import sys\ndef close(): sys.stdout.close()"),
    count: python("import os\ndef count():\n  os.calls = getattr(os, 'calls', 0) + 1\n  return os.calls"),
    leaveActivity: python(`
      import os, threading, time
      def leave(go, done):
          def work():
              while not os.path.exists(go):
                  print("stray")
                  time.sleep(0.005)
              open(done, "w").close()
          threading.Thread(target=work).start()
          return os.getpid()`),
  };
}

describe.each(targets)("workers on $label", (target) => {
  const computer = useComputer(target, { workers: { max: 2 }, env: { NODE_OPTIONS: "--max-old-space-size=128" } });
  const { node, python } = wrappers(computer);

  describe.each(languages)("%s", (language) => {
    const fn = functionsFor(language, computer);

    /** Starts a call that runs `first` and then waits to be released. */
    function hold(first = "echo held", options = {}) {
      const [file, seen] = [randomUUID(), recorder()];
      const call = fn.shell.with({ ...seen.options, ...options })(`${first}; ${untilExists(file)}`);
      const started = () => eventually(() => seen.stdout).toMatch(/\n$/);
      const release = async () => (await Promise.all([call, computer().files.write(file, "")]))[0];
      return { call, seen, started, release };
    }

    test("a worker stays warm, with its loaded modules", async () => {
      expect(await fn.pid()).toBe(await fn.pid());
      expect([await fn.count(), await fn.count()]).toEqual([1, 2]);
    });

    test("output arrives while the function runs, and only at its own call", async () => {
      const [first, second] = [hold("echo one"), hold("echo two")];
      await Promise.all([first.started(), second.started()]);
      await Promise.all([first.release(), second.release()]);
      expect([first.seen.stdout, second.seen.stdout]).toEqual(["one\n", "two\n"]);
    });

    test("output is complete when the call settles, with no character split", async () => {
      const line = "é漢🙂".repeat(111);
      for (const times of [4000, ...Array(30).fill(1)]) {
        const seen = recorder();
        await fn.print.with(seen.options)(line, times);
        expect(seen.stdout === `${line}\n`.repeat(times)).toBe(true);
        expect(seen.stderr).toBe("done\n");
      }
    });

    test("a slow listener has had all the output when the call settles", async () => {
      let length = 0;
      const onStdout = (text: string) => {
        length += text.length;
        return new Promise((resolve) => setTimeout(resolve, 2));
      };
      await fn.print.with({ onStdout, onStderr() {} })("x".repeat(9999), 300);
      expect(length).toBe(3_000_000);
    });

    test("a listener that throws ends the call with its own error", async () => {
      const fault = new Error("listener");
      await expect(fn.spin.with({ onStdout: () => Promise.reject(fault) })()).rejects.toBe(fault);
    });

    test("native and child output arrive", async () => {
      const seen = recorder();
      await fn.native.with(seen.options)(Buffer.from("native "));
      await fn.shell.with(seen.options)("echo child; echo oops > /dev/stderr");
      expect(seen).toMatchObject({ stdout: "native child\n", stderr: "oops\n" });
    });

    test("output that is not UTF-8, or looks like a message, leaves the result unharmed", async () => {
      const message = '\x02\x01{"threw":true,"state":"clean"}\n';
      const bytes = Buffer.concat([Buffer.from([0xff, 0xfe]), Buffer.from(message), Buffer.from([0xe6])]);
      const seen = recorder();
      expect(await fn.native.with(seen.options)(bytes)).toBe(bytes.length);
      expect(seen.stdout).toBe(`\ufffd\ufffd${message}\ufffd`);
    });

    test("a background child and a read of stdin do not hold a call up", async () => {
      const seen = recorder();
      await fn.shell.with(seen.options)("read x; sleep 300 & echo $!");
      expect(await alive(computer(), pidsIn(seen.stdout))).toHaveLength(1);
    });

    test.each(["TIMEOUT", "ABORTED"])("%s ends all that the call started, and nothing else", async (code) => {
      const earlier = recorder();
      await fn.shell.with(earlier.options)(FAMILY);
      const neighbour = hold(FAMILY);
      await neighbour.started();
      const controller = new AbortController();
      const victim = hold(FAMILY, code === "TIMEOUT" ? { timeoutMs: 1500 } : { signal: controller.signal });
      const failure = failureOf(victim.call);
      await victim.started();
      controller.abort("enough");
      expect(await failure).toMatchObject(code === "TIMEOUT" ? coded(code, "1500 ms") : { code, cause: "enough" });
      expect(pidsIn(victim.seen.stdout)).toHaveLength(3);
      expect(await alive(computer(), pidsIn(victim.seen.stdout))).toEqual([]);
      expect(await alive(computer(), pidsIn(earlier.stdout + neighbour.seen.stdout))).toHaveLength(6);
      expect(await neighbour.release()).toBeTypeOf("number");
    });

    test("a busy loop times out, and the next call works", async () => {
      await expect(fn.spin.with({ timeoutMs: 100, onStdout() {} })()).rejects.toEqual(coded("TIMEOUT"));
      expect(await fn.pid()).toBeTypeOf("number");
    });

    test("other calls and cancelling still answer beside a busy loop", async () => {
      const [controller, seen] = [new AbortController(), recorder()];
      const failure = failureOf(fn.spin.with({ ...seen.options, signal: controller.signal })());
      await eventually(() => seen.stdout).toMatch(/\n$/);
      expect(await fn.pid()).not.toBe(Number(seen.stdout));
      controller.abort();
      expect(await failure).toEqual(coded("ABORTED"));
      expect(await alive(computer(), pidsIn(seen.stdout))).toEqual([]);
    });

    test("a crash says how the worker ended, and harms no other call", async () => {
      const neighbour = hold();
      await neighbour.started();
      const exit = fn.exit.with(recorder().options);
      await expect(exit(7)).rejects.toEqual(coded("WORKER_CRASHED", /exited with code 7.*last words/s));
      await expect(exit(0)).rejects.toEqual(coded("WORKER_CRASHED", "exited with code 0"));
      await expect(fn.shell("kill -KILL $PPID")).rejects.toEqual(coded("WORKER_CRASHED", "SIGKILL"));
      expect(await neighbour.release()).toBeTypeOf("number");
    });

    test("a worker that dies while idle is replaced", async () => {
      const pid = await fn.pid();
      await computer().exec(`kill -KILL ${pid}; while [ -e /proc/${pid} ]; do sleep 0.01; done`);
      expect(await fn.pid()).not.toBe(pid);
    });

    test("calls past the bound wait their turn, can be aborted, and are not timed while they wait", async () => {
      const held = [hold(), hold()];
      await Promise.all(held.map((each) => each.started()));
      const [controller, file] = [new AbortController(), randomUUID()];
      const aborted = failureOf(fn.shell.with({ signal: controller.signal })(`touch ${file}`));
      const queued = Promise.all(Array.from({ length: 20 }, () => fn.pid.with({ timeoutMs: 1000 })()));
      const outlasted = computer().exec("sleep 1.1");
      expect(await Promise.race([queued, outlasted.then(() => "still queued")])).toBe("still queued");
      controller.abort();
      expect(await aborted).toEqual(coded("ABORTED"));
      const workers = await Promise.all(held.map((each) => each.release()));
      expect(workers).toEqual(expect.arrayContaining([...new Set(await queued)]));
      expect(await computer().files.exists(file)).toBe(false);
    });

    test("directory, variables and streams are reset between calls", async () => {
      const before = await fn.state();
      await fn.meddle();
      expect(await fn.state()).toEqual(before);
      const moved = fn.state.with({ cwd: "/usr", env: { ADDED: "1", TZ: "JST-9" } });
      expect(await moved()).toEqual([before[0], "/usr", "1", before[3], before[4], 9]);
      expect(await fn.state()).toEqual(before);
      const seen = recorder();
      await fn.print.with(seen.options)("back", 1);
      await fn.closeStdout();
      await fn.print.with(seen.options)("again", 1);
      expect(seen).toMatchObject({ stdout: "back\nagain\n", stderr: "done\ndone\n" });
    });

    test("a worker with leftover activity finishes it, takes no new call, and exits", async () => {
      const [go, done, seen] = [randomUUID(), randomUUID(), recorder()];
      const busy = await fn.leaveActivity.with({ onStdout() {} })(go, done);
      expect(await fn.shell.with(seen.options)(`touch ${go}; ${untilExists(done)}`)).not.toBe(busy);
      expect(seen.stdout).toBe("");
      await eventually(() => alive(computer(), [busy])).toEqual([]);
    });
  });

  test("a function that fills Node's heap fails alone", async () => {
    const hog = node(() => {
      for (const kept = []; ; ) kept.push(new Array(100_000).fill(1.5));
    });
    const [failure, other] = await Promise.all([failureOf(hog.with({ onStderr() {} })()), node(() => "fine")()]);
    expect([failure, other]).toEqual([coded("OUT_OF_MEMORY", "max-old-space-size"), "fine"]);
  });

  test("an error that escapes from a timer or an unawaited promise is that call's error", async () => {
    const fromTimer = node(() => new Promise(() => setTimeout(() => JSON.parse("{"))));
    await expect(fromTimer()).rejects.toEqual(coded("REMOTE_ERROR", "SyntaxError"));
    await expect(node(() => void Promise.reject(new Error("lost")))()).rejects.toEqual(coded("REMOTE_ERROR", "lost"));
  });

  test.each([
    "sys.stdout = io.TextIOWrapper(sys.stdout.buffer)",
    "sys.stdout = io.TextIOWrapper(sys.stdout.detach())",
    "sys.stdout = open(1, 'w')",
    "sys.stdin.close()",
    "signal.alarm(300)",
  ])("%s in Python leaves later calls unharmed", async (statement) => {
    const seen = recorder();
    const run = python(`
      import io, signal, sys
      def run(statement):
          found = [sys.stdin.read(), signal.alarm(0)]
          exec(statement)
          print("ran")
          return found`).with(seen.options);
    for (const each of [statement, "", statement]) expect(await run(each)).toEqual(["", 0]);
    expect(seen.stdout).toBe("ran\n".repeat(3));
  });

  test("a segmentation fault in Python is named", async () => {
    const crash = python("import ctypes\ndef crash(): ctypes.string_at(0)").with({ onStderr() {} });
    await expect(crash()).rejects.toEqual(coded("WORKER_CRASHED", "SIGSEGV"));
  });

  test("idle workers are retired", async () => {
    const brief = await target.start({ workers: { idleMs: 50 } });
    try {
      for (const { pid } of languages.map((language) => functionsFor(language, () => brief))) {
        const first = await pid();
        await eventually(() => alive(brief, [first])).toEqual([]);
        expect(await pid()).not.toBe(first);
      }
    } finally {
      await brief.destroy();
    }
  });
});
