// Compiles the list of denied calls to a seccomp filter, and installs it where the launcher cannot.
import { SandboxError } from "../../../common/errors.js";
import { ARCHITECTURES, DENIED_CALLS } from "./denied-calls.js";
import { findTool } from "./tools.js";

/** Classic BPF: a jump skips `ifTrue` or `ifFalse` instructions. */
type Instruction = [code: number, operand: number, ifTrue?: number, ifFalse?: number];

const [LOAD, JUMP_IF_EQUAL, JUMP_IF_AT_LEAST, RETURN] = [0x20, 0x15, 0x35, 0x06];
const INSTRUCTION_BYTES = 8;
/** Offsets in the kernel's `struct seccomp_data`. */
const [NUMBER, ARCHITECTURE, FIRST_ARGUMENT] = [0, 4, 16];
const ALLOW: Instruction = [RETURN, 0x7fff0000];
/** Fails the call with EPERM. Unlike a kill, that lets a program fall back on another way. */
const DENY: Instruction = [RETURN, 0x00050001];
/** The x32 interface shares x64's id, and sets this bit in its numbers. */
const X32_BIT = 0x40000000;
/** These sockets reach a virtual machine's hypervisor, whatever the network namespace. */
const AF_VSOCK = 40;
/** ia32's older way to make a socket passes the family in memory, which a filter cannot read. */
const [SOCKETCALL, SOCKETCALL_SOCKET] = [102, 1];
const [PR_SET_SECCOMP, SECCOMP_MODE_FILTER] = [22, 2];

const native = ARCHITECTURES.find(({ name }) => name === process.arch);

/** Returns undefined on a processor whose call numbers are not listed. */
export function seccompFilter(): Buffer | undefined {
  if (!native) return undefined;
  const sections = ARCHITECTURES.flatMap(({ name, audit, socket }, column): Instruction[] => {
    const numbers = Object.values(DENIED_CALLS).flatMap((row) => row[column] ?? []);
    const rules: Instruction[] = [
      [LOAD, NUMBER],
      ...(name === "x64" ? denyIf(JUMP_IF_AT_LEAST, X32_BIT) : []),
      ...numbers.flatMap((number) => denyIf(JUMP_IF_EQUAL, number)),
      ...denyWithArgument(socket, AF_VSOCK),
      ...(name === "ia32" ? denyWithArgument(SOCKETCALL, SOCKETCALL_SOCKET) : []),
      ALLOW,
    ];
    return [[JUMP_IF_EQUAL, audit, 0, rules.length], ...rules];
  });
  return encode([[LOAD, ARCHITECTURE], ...sections, DENY]);
}

/**
 * A command that installs the filter, and runs whatever is appended to it. util-linux has no tool for that before 2.40,
 * so this uses an interpreter that the machine has.
 */
export function filterCommand(python: string | undefined): string[] {
  const filter = seccompFilter();
  if (!filter || !native) return [];
  const count = filter.length / INSTRUCTION_BYTES;
  const perl = findTool("perl");
  if (perl) {
    const code = `$filter = pack("H*", shift); $program = pack("S x![P] P", ${count}, $filter);
      syscall(${native.prctl}, ${PR_SET_SECCOMP}, ${SECCOMP_MODE_FILTER}, $program, 0, 0) == 0 or die "seccomp: $!\\n";
      exec { $ARGV[0] } @ARGV or die "$ARGV[0]: $!\\n"`;
    return [perl, "-e", code, filter.toString("hex")];
  }
  if (!python) throw new SandboxError("UNAVAILABLE", "not installed: perl or python3, for the system call filter");
  const code = [
    "import ctypes, os, signal, struct, sys",
    "filter = ctypes.create_string_buffer(bytes.fromhex(sys.argv[1]))",
    `program = struct.pack("HP", ${count}, ctypes.addressof(filter))`,
    `if ctypes.CDLL(None, use_errno=True).prctl(${PR_SET_SECCOMP}, ctypes.c_ulong(${SECCOMP_MODE_FILTER}), program):`,
    '    sys.exit("seccomp: " + os.strerror(ctypes.get_errno()))',
    // Python ignores these two, and the guest would inherit that.
    "for number in signal.SIGPIPE, signal.SIGXFSZ: signal.signal(number, signal.SIG_DFL)",
    "os.execvp(sys.argv[2], sys.argv[2:])",
  ];
  return [python, "-I", "-S", "-c", code.join("\n"), filter.toString("hex")];
}

function denyIf(jump: number, value: number): Instruction[] {
  return [[jump, value, 0, 1], DENY];
}

function denyWithArgument(number: number, argument: number): Instruction[] {
  const check: Instruction[] = [[LOAD, FIRST_ARGUMENT], ...denyIf(JUMP_IF_EQUAL, argument), ALLOW];
  return [[JUMP_IF_EQUAL, number, 0, check.length], ...check];
}

function encode(program: Instruction[]): Buffer {
  const bytes = Buffer.alloc(program.length * INSTRUCTION_BYTES);
  for (const [index, [code, operand, ifTrue = 0, ifFalse = 0]] of program.entries()) {
    const at = index * INSTRUCTION_BYTES;
    bytes.writeUInt16LE(code, at);
    bytes.writeUInt8(ifTrue, at + 2);
    bytes.writeUInt8(ifFalse, at + 3);
    bytes.writeUInt32LE(operand, at + 4);
  }
  return bytes;
}
