import type { Provider } from "../provider.js";
import { killContainer, removeContainer, removeGeneration } from "./cleanup.js";
import { prepareContainer } from "./container.js";
import { Engine } from "./engine.js";
import { attachTo, dockerInstance } from "./launch.js";
import { type DockerRecord, readDockerRecord } from "./record.js";
import { checkOverlays, describeFatalLimit } from "./sandbox-runtime.js";
import { dockerSnapshots } from "./snapshots/index.js";
import { finishSwap } from "./snapshots/swap.js";
import { refuseUnenforced, sandboxRuntime, traitsOf } from "./traits.js";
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
      if (isNew) await removeGeneration(engine, spec.id, readUnlessDamaged(spec.folder)).catch(() => {});
      await volumes.removeMade();
    };
    try {
      const traits = await traitsOf(engine);
      refuseUnenforced(traits, spec);
      const runtime = sandboxRuntime(traits, spec.runtime);
      const container = await prepareContainer(engine, spec, volumes);
      // The first start from a snapshot may still be rolled back, so the user's volumes wait until a later one.
      if (!isNew) await finishSwap(engine, spec, { begin: true });
      const stream = await attachTo(container);
      const image = spec.image === undefined ? "The computer's image" : `The image "${spec.image}"`;
      const end = spec.name === undefined ? removeContainer : killContainer;
      const fatalLimit = async () => runtime && describeFatalLimit(engine, container, spec, runtime);
      // If the engine is gone, so are the processes, and the next start sweeps what is left.
      const instance = dockerInstance(engine, stream, { where: image, fatalLimit }, () =>
        end(container).catch(async (error: unknown) => {
          if (await engine.isResponding(1000)) throw engine.explain(error, "Docker could not stop the container");
        }),
      );
      try {
        await container.start();
        if (runtime) await checkOverlays(container, spec, runtime);
      } catch (error) {
        await instance.stop();
        throw error;
      }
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
      await removeGeneration(engine, id, readUnlessDamaged(folder));
    } catch (error) {
      throw engine.explain(error, "Docker could not remove the computer");
    }
  },
};

/** A computer whose record is damaged can still be removed. */
function readUnlessDamaged(folder: string): DockerRecord | undefined {
  try {
    return readDockerRecord(folder);
  } catch {
    return undefined;
  }
}
