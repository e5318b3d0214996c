import { SandboxError } from "../../common/errors.js";
import type { PackageManager } from "../../protocol/messages.js";
import { pythonMissing } from "./base-python.js";
import type { Environment } from "./environment.js";
import { cloneFolder } from "./folders.js";
import { Generation } from "./generation.js";
import { installWithNpm, installWithPip } from "./installers.js";
import { fingerprintOf, marksOf } from "./inventory.js";
import type { Requirement } from "./requirements.js";
import { runInstaller } from "./run-installer.js";
import { pointScriptsAtCurrent } from "./venv.js";

const MAX_ATTEMPTS = 3;

export interface InstallRequest {
  env: string;
  manager: PackageManager;
  packages: string[];
  timeoutMs?: number | undefined;
  signal: AbortSignal;
  onLine(line: string): void;
  /** Opens network access to the registries. Without it, an install that is not yet satisfied returns `needsGrant`. */
  network: (() => Promise<{ variables: Record<string, string>; close(): void }>) | undefined;
}

export type InstallOutcome = "installed" | "satisfied" | "needsGrant";

interface Installation extends InstallRequest {
  requirements: Requirement[];
  variables: Record<string, string>;
  home: string;
}

/** Installs into a copy of the current generation, and publishes the copy only if all went well. */
export async function install(environment: Environment, installation: Installation): Promise<InstallOutcome> {
  const { env, manager, requirements } = installation;
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { generation, release } = await environment.hold({ probe: manager === "pip", follow: false });
    try {
      if (manager === "pip" && !generation.python) throw pythonMissing();
      const met = requirementsMet(generation, manager);
      if (requirements.every(({ argument }) => met.includes(argument))) return "satisfied";
      if (!installation.network) return "needsGrant";
      const network = await installation.network();
      try {
        const variables = { ...installation.variables, ...network.variables };
        if (await buildNext(environment, generation, { ...installation, variables })) return "installed";
      } finally {
        network.close();
      }
    } finally {
      release();
    }
    installation.onLine(`A command changed "${env}" during the install; starting again from what it left.`);
  }
  throw new SandboxError(
    "INSTALL_FAILED",
    `A command kept changing the packages of "${env}" during the install. Let it finish, then install again.`,
  );
}

/** Returns false if `previous` changed meanwhile, since publishing would then undo that change. */
async function buildNext(environment: Environment, previous: Generation, installation: Installation): Promise<boolean> {
  const { manager, requirements, signal } = installation;
  const before = fingerprintOf(previous);
  const { folder, release } = environment.reserve();
  try {
    await cloneFolder(previous.folder, folder, signal);
    const next = new Generation(folder);
    const variables = { ...installation.variables, ...next.variables(installation.variables) };
    const installWith = manager === "pip" ? installWithPip : installWithNpm;
    const run = (argv: string[], cwd = installation.home) => runInstaller(argv, { ...installation, variables, cwd });
    await installWith(next, requirements, variables, run);
    pointScriptsAtCurrent(next);

    const fixed = requirements.filter(({ mutable }) => !mutable).map(({ argument }) => argument);
    const receipt = {
      requirements: [...new Set([...requirementsMet(next, manager), ...fixed])],
      marks: marksOf(next, manager),
    };
    next.update({ receipts: { ...next.record.receipts, [manager]: receipt } });

    signal.throwIfAborted();
    if (environment.current()?.folder !== previous.folder || fingerprintOf(previous) !== before) return false;
    environment.publish(next);
    return true;
  } finally {
    release();
  }
}

/** Adding packages leaves earlier requirements met. After any other change, only the installer can tell. */
function requirementsMet(generation: Generation, manager: PackageManager): string[] {
  const receipt = generation.record.receipts[manager];
  if (!receipt) return [];
  const marks = new Set(marksOf(generation, manager));
  return receipt.marks.every((mark) => marks.has(mark)) ? receipt.requirements : [];
}
