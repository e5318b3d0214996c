import { SandboxError } from "../../common/errors.js";
import type { PackageManager } from "../../protocol/messages.js";
import { pythonMissing } from "./base-python.js";
import type { Environment } from "./environment.js";
import { cloneFolder } from "./folders.js";
import { Generation } from "./generation.js";
import { installWithNpm, installWithPip } from "./installers.js";
import { fingerprintOf, marksOf, requirementsMet } from "./inventory.js";
import { packagesToReinstall } from "./python-change.js";
import { reinstall } from "./reinstall.js";
import { type Requirement, textOf } from "./requirements.js";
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
      const isRepair = manager === "pip" && requirements.length === 0;
      const isSatisfied = isRepair
        ? Object.keys(packagesToReinstall(generation)).length === 0
        : requirements.every((requirement) => met.includes(textOf(requirement)));
      if (isSatisfied) return "satisfied";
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
    const installAll = (wanted: Requirement[]): Promise<void> => {
      // An error names the packages in the user's own words, without their hashes.
      const texts = wanted === requirements ? installation.packages : wanted.map(({ argument }) => argument);
      const packages = texts.map((text) => text.replace(/\s+--hash.*/s, ""));
      return installWith(next, wanted, variables, (argv, more) =>
        runInstaller(argv, { ...installation, packages, variables, cwd: installation.home, ...more }),
      );
    };
    const reinstalled = manager === "pip" ? await reinstall(next, installation, installAll) : [];
    if (requirements.length > 0) await installAll(requirements);
    pointScriptsAtCurrent(next);

    const fixed = [...reinstalled, ...requirements].filter(({ mutable }) => !mutable).map(textOf);
    const receipt = {
      requirements: [...new Set([...requirementsMet(next, manager), ...fixed])],
      marks: marksOf(next, manager),
    };
    const missing = packagesToReinstall(next);
    next.update({
      receipts: { ...next.record.receipts, [manager]: receipt },
      reinstall: Object.keys(missing).length > 0 ? missing : undefined,
    });

    signal.throwIfAborted();
    if (environment.current()?.folder !== previous.folder || fingerprintOf(previous) !== before) return false;
    environment.publish(next);
    return true;
  } finally {
    release();
  }
}
