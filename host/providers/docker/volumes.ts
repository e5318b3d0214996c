import path from "node:path";
import type { Mount } from "../../options/index.js";
import { type Engine, ignoreStatus, Label } from "./engine.js";
import type { OwnVolume } from "./record.js";
import { isVolume } from "./settings.js";

/** The named volumes that one start makes. They are the user's, and outlive the computer, so they lack its label. */
export class Volumes {
  readonly #made: Mount[] = [];

  constructor(private readonly engine: Engine) {}

  /** Returns the mounts whose volumes it created. A volume in `own` is the computer's, and gets `labels`. */
  async createMissing(mounts: Mount[], own: OwnVolume[], labels: Record<string, string>): Promise<Mount[]> {
    const { docker } = this.engine;
    for (const mount of mounts.filter(isVolume)) {
      if (await ignoreStatus(docker.getVolume(mount.source).inspect())) continue;
      const isOwn = own.some(({ name }) => name === mount.source);
      await docker.createVolume({ Name: mount.source, Labels: isOwn ? labels : { [Label.managed]: "true" } });
      this.#made.push(mount);
    }
    return this.#made;
  }

  /** Undoes `createMissing` after a failed start. The engine keeps a volume that a container uses. */
  async removeMade(): Promise<void> {
    await Promise.allSettled(this.#made.map(({ source }) => this.engine.docker.getVolume(source).remove()));
  }
}

/**
 * Replaces each of the user's volumes with the computer's own copy, if it has one. Its other volumes are mounted at
 * their earlier targets, if those are free.
 */
export function withOwnVolumes(mounts: Mount[], own: OwnVolume[]): Mount[] {
  const given = mounts.map((mount) => ({
    ...mount,
    source: own.find(({ source }) => source === mount.source)?.name ?? mount.source,
  }));
  const rest = own.filter(({ name, target }) => !given.some((mount) => mount.source === name || isAt(mount, target)));
  return [...given, ...rest.map(({ name, target, readOnly }) => ({ source: name, target, readOnly }))];
}

export function isAt(mount: Mount, target: string): boolean {
  return path.posix.resolve("/", mount.target) === target;
}
