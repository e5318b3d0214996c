import { readdirSync, readFileSync } from "node:fs";

const O_CLOEXEC = 0o2000000;

/**
 * The descriptors that a child of this process would inherit by default: Node passes on high-numbered ones that it was
 * itself started with, such as a shell's lock file. Empty where there is no /proc.
 */
export function inheritedDescriptors(): number[] {
  return (orNothing(() => readdirSync("/proc/self/fdinfo")) ?? []).map(Number).filter((descriptor) => {
    const flags = orNothing(() => readFileSync(`/proc/self/fdinfo/${descriptor}`, "utf8"))?.match(/^flags:\s*(\d+)/m);
    return flags?.[1] !== undefined && (Number.parseInt(flags[1], 8) & O_CLOEXEC) === 0;
  });
}

function orNothing<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
