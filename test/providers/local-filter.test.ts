// @module-tag needs-unshare
import { execFileSync, spawnSync } from "node:child_process";
import { Computer } from "sandcall";
import { afterAll, beforeAll, describe, expect, it, vi } from "vitest";
import { findPython } from "../../host/providers/find-python.js";
import { ARCHITECTURES, DENIED_CALLS } from "../../host/providers/local/denied-calls.js";
import { filterCommand, seccompFilter } from "../../host/providers/local/seccomp.js";
import { findTool } from "../../host/providers/local/tools.js";
import { bwrapWorks } from "../support/namespaces.js";
import { hasProgram, missing } from "../support/requirements.js";

vi.mock("../../host/providers/local/tools.js", { spy: true });

const column = ARCHITECTURES.findIndex(({ name }) => name === process.arch);
const hasLibseccomp = spawnSync("python3", ["-c", 'import ctypes; ctypes.CDLL("libseccomp.so.2")']).status === 0;

/** Without a filter, none of these fails with EPERM: the arguments are invalid, or the call is harmless. */
const PROBES = { keyctl: -1, add_key: 0, request_key: 0, io_uring_enter: -1, mount: 1, umount2: 1, bpf: -1 };
const probe = `import ctypes, errno
libc = ctypes.CDLL(None, use_errno=True)
for number, argument in ${JSON.stringify(Object.entries(PROBES).map(([name, value]) => [DENIED_CALLS[name]?.[column], value]))}:
    libc.syscall(number, *[ctypes.c_long(argument)] * 5)
    print(errno.errorcode[ctypes.get_errno()])`;
const ALL_DENIED = "EPERM\n".repeat(Object.keys(PROBES).length);

for (const launcher of ["bwrap", "unshare"]) {
  const absent = launcher === "bwrap" && missing(bwrapWorks(), "bubblewrap", "apt install bubblewrap");

  describe.skipIf(absent)(`the system call filter through ${launcher}`, () => {
    let computer: Computer;
    beforeAll(async () => {
      vi.stubEnv("SANDCALL_LAUNCHER", launcher);
      computer = await Computer.start({ provider: "local" }).finally(() => vi.unstubAllEnvs());
    });
    afterAll(() => computer?.stop());

    it("denies the listed calls, and covers the computer's first process too", async () => {
      expect((await computer.exec(["python3", "-c", probe])).stdout).toBe(ALL_DENIED);
      expect((await computer.exec("grep Seccomp: /proc/1/status")).stdout).toBe("Seccomp:\t2\n");
    });

    it.skipIf(missing(hasProgram("strace"), "strace", "apt install strace"))("lets a process be traced", async () => {
      expect((await computer.exec("strace -e trace=write /bin/echo traced")).stderr).toContain('write(1, "traced');
    });
  });
}

it("is installed by Python where there is no Perl, and leaves no signal ignored", async () => {
  vi.mocked(findTool).mockReturnValueOnce(undefined);
  const python = await findPython();
  const command = filterCommand(python);
  expect(command[0]).toBe(python);
  const run = (...argv: string[]) => execFileSync("setpriv", ["--no-new-privs", ...argv], { encoding: "utf8" });
  expect(run(...command, "python3", "-c", probe)).toBe(ALL_DENIED);
  expect(run("python3", "-c", probe)).not.toBe(ALL_DENIED);
  const ignored = ["grep", "SigIgn", "/proc/self/status"];
  expect(run(...command, ...ignored)).toBe(run(...ignored));
});

describe.each(ARCHITECTURES)("the filter, simulated for $name", ({ name, audit, prctl, socket }) => {
  it.skipIf(missing(hasLibseccomp, "libseccomp", "apt install libseccomp2"))("denies exactly the listed calls", () => {
    const program = `import ctypes, json
resolve = ctypes.CDLL("libseccomp.so.2").seccomp_syscall_resolve_num_arch
resolve.restype = ctypes.c_char_p
print(json.dumps([(resolve(ctypes.c_uint32(${audit}), number) or b"").decode() for number in range(500)]))`;
    const names: string[] = JSON.parse(execFileSync("python3", ["-c", program], { encoding: "utf8" }));
    const denied = names.filter((call, number) => call && !allows(audit, number));
    expect(denied).toEqual(names.filter((call) => Object.hasOwn(DENIED_CALLS, call)));
    expect(denied).toEqual(expect.arrayContaining(["keyctl", "bpf", "perf_event_open", "userfaultfd", "mount"]));
    expect([names[prctl], names[socket]]).toEqual(["prctl", "socket"]);
  });

  it("denies vsock alone among sockets, and the ways around that", () => {
    expect([1, 2, 10, 40].map((family) => allows(audit, socket, family))).toEqual([true, true, true, false]);
    expect(allows(audit, 102, 1)).toBe(name !== "ia32");
    expect(allows(audit, 0x40000000)).toBe(name !== "x64");
    expect(allows(audit + 1000, 0)).toBe(false);
  });
});

const filter = seccompFilter() as Buffer;

/** Runs the filter as the kernel would. */
function allows(architecture: number, number: number, argument = 0): boolean {
  const data: Record<number, number> = { 0: number, 4: architecture, 16: argument };
  let loaded = 0;
  for (let at = 0; ; at += 8) {
    const [code, operand] = [filter.readUInt16LE(at), filter.readUInt32LE(at + 4)];
    if (code === 0x06) return operand === 0x7fff0000;
    if (code === 0x20) loaded = data[operand]!;
    else at += 8 * filter[at + ((code === 0x15 ? loaded === operand : loaded >= operand) ? 2 : 3)]!;
  }
}
