import type { Provider } from "../provider.js";
import { killContainer, removeContainer, removeLabelled } from "./cleanup.js";
import { prepareContainer } from "./container.js";
import { Engine, ignoreStatus } from "./engine.js";
import { attachTo, dockerInstance } from "./launch.js";
import { readDockerRecord } from "./record.js";
import { dockerSnapshots } from "./snapshots/index.js";
import { finishSwap } from "./snapshots/swap.js";
import { Volumes } from "./volumes.js";

/** Runs the guest as a container's main process, and reaches it over the attach stream. */
export const dockerProvider: Provider = {
  isolatesNetwork: true,
  snapshots: dockerSnapshots,

  async start(spec) {
    const engine = await Engine.open();
    const isNew = !readDockerRecord(spec.folder);
    const volumes = new Volumes(engine);
    const undo = async (): Promise<void> => {
      if (isNew) await removeLabelled(engine, spec.id).catch(() => {});
      await volumes.removeMade();
    };
    try {
      const container = await prepareContainer(engine, spec, volumes);
      // The first start from a snapshot may still be rolled back, so the user's volumes wait until a later one.
      if (!isNew) await finishSwap(engine, spec, { begin: true });
      const stream = await attachTo(container);
      const image = spec.image === undefined ? "The computer's image" : `The image "${spec.image}"`;
      const end = spec.name === undefined ? removeContainer : killContainer;
      // If the engine is gone, so are the processes, and the next start sweeps what is left.
      const instance = dockerInstance(engine, stream, { where: image }, () =>
        end(container).catch(async (error: unknown) => {
          if (await engine.isResponding(1000)) throw engine.explain(error, "Docker could not stop the container");
        }),
      );
      await container.start().catch(async (error: unknown) => {
        await instance.stop();
        throw error;
      });
      return { ...instance, undo };
    } catch (error) {
      await undo();
      throw engine.explain(error, "Docker could not start the computer");
    }
  },

  async remove(id, folder) {
    const engine = await Engine.open();
    try {
      // The user's volumes outlive the computer, and must not stay half restored.
      await finishSwap(engine, { id, folder, name: undefined }, { begin: false });
      await removeLabelled(engine, id);
      // Those that an image asked for have no label.
      for (const name of ownVolumesIn(folder)) await ignoreStatus(engine.docker.getVolume(name).remove(), 404, 409);
    } catch (error) {
      throw engine.explain(error, "Docker could not remove the computer");
    }
  },
};

function ownVolumesIn(folder: string): string[] {
  try {
    return readDockerRecord(folder)?.volumes.map(({ name }) => name) ?? [];
  } catch {
    // A computer whose record is damaged can still be removed.
    return [];
  }
}
