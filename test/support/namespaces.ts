// Whether this user may isolate a process. Trying it is the only sure test, since several things can forbid it.
import { spawnSync } from "node:child_process";

const works = (program: string, flags: string) => spawnSync(program, [...flags.split(" "), "true"]).status === 0;

export const unshareWorks = () => works("unshare", "--map-root-user --net --pid --fork --mount-proc");
export const bwrapWorks = () => works("bwrap", "--unshare-user --unshare-net --unshare-pid --ro-bind / / --proc /proc");

export const HOW_TO_GET_NAMESPACES = "allow user namespaces on Linux; see CONTRIBUTING.md";
