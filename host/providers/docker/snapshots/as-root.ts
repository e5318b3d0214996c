// Runs a script on volumes, in a container that has nothing else.
import type Docker from "dockerode";
import { SandboxError } from "../../../../common/errors.js";
import type { Engine } from "../engine.js";
import type { GuestStream } from "../guest-stream.js";
import { ensureImage } from "../images.js";
import { attachTo } from "../launch.js";
import { findImage, withHelper } from "../layers.js";

/** The generation that a helper belongs to, and the image that its computer first started from. */
export interface HelperOwner {
  id: string;
  base: string | undefined;
}

interface Script {
  script: string;
  args: string[];
  Mounts: Docker.MountSettings[];
  /** Words the error, given the script's last complaint. */
  failure(why: string): string;
  /** Feeds the script or reads its output. Its input is never closed, so it must count bytes. */
  talk?(stream: GuestStream): Promise<void>;
}

/** The script runs as root, so its programs come from an image to which no guest has written. */
export async function runAsRoot(
  engine: Engine,
  { id, base }: HelperOwner,
  { script, args, Mounts, failure, talk }: Script,
): Promise<void> {
  const image =
    (base && (await findImage(engine, base))) ||
    (await ensureImage(engine, { image: undefined, onProgress: () => {} }));
  const options = {
    Image: image.Id,
    Entrypoint: ["/bin/sh", "-ec", script, "sh", ...args],
    User: "0:0",
    WorkingDir: "/",
    // If the host dies, the input ends, and with it a script that was reading.
    ...(talk && { OpenStdin: true, StdinOnce: true }),
    HostConfig: {
      Mounts,
      ReadonlyRootfs: true,
      CapDrop: ["ALL"],
      CapAdd: ["CHOWN", "DAC_OVERRIDE", "FOWNER", "FSETID", "SETFCAP", "MKNOD"],
      SecurityOpt: ["no-new-privileges"],
      LogConfig: { Type: "none", Config: {} },
    },
  };
  await withHelper(engine, id, options, async (helper) => {
    const stream = await attachTo(helper);
    try {
      await helper.start();
      await talk?.(stream);
      const { StatusCode } = await helper.wait();
      if (StatusCode === 0) return;
      await stream.ended;
      const why = stream.lastOutput.trim().split("\n").at(-1) || `exit code ${StatusCode}`;
      throw new SandboxError("UNAVAILABLE", failure(why));
    } finally {
      stream.hangUp();
    }
  });
}
