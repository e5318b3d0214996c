import { readFileSync } from "node:fs";
import { SandboxError } from "../../../common/errors.js";

/** Kernel settings that keep a user from making namespaces: the name, the value that blocks, and what to do. */
const BLOCKERS = [
  ["user.max_user_namespaces", "0", "User namespaces are off. Run: sudo sysctl -w user.max_user_namespaces=15000"],
  [
    "kernel.unprivileged_userns_clone",
    "0",
    "User namespaces are for root only. Run: sudo sysctl -w kernel.unprivileged_userns_clone=1",
  ],
  [
    "kernel.apparmor_restrict_unprivileged_userns",
    "1",
    "AppArmor restricts user namespaces. Install bubblewrap and give /usr/bin/bwrap a profile that allows `userns`, " +
      "or run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0",
  ],
] as const;

const GENERAL_ADVICE =
  "Install bubblewrap 0.8 or later (sudo apt install bubblewrap), or util-linux 2.35 or later. " +
  "Inside a container, the container must be allowed to make user namespaces and to mount /proc.";

/** The error for a machine where no launcher worked, given what each one said. */
export function unavailableError(failures: string[]): SandboxError {
  const advice = BLOCKERS.filter(([name, value]) => readSetting(name) === value).map(([, , remedy]) => remedy);
  return new SandboxError(
    "UNAVAILABLE",
    [
      'The "local" provider could not isolate a computer, so none was started.',
      ...failures.map((failure) => `  ${failure}`),
      ...(advice.length > 0 ? advice : [GENERAL_ADVICE]),
    ].join("\n"),
  );
}

function readSetting(name: string): string | undefined {
  try {
    return readFileSync(`/proc/sys/${name.replace(".", "/")}`, "utf8").trim();
  } catch {
    return undefined;
  }
}
