import * as v from "valibot";
import { optionsOf } from "../../common/schemas.js";
import { variables } from "../../protocol/messages.js";
import { type LinkOptions, linkEntries } from "./link.js";
import { type StartOptions, user, workers } from "./start.js";

export interface AttachOptions extends LinkOptions, Pick<StartOptions, "env" | "registryAuth" | "workers"> {
  /** The name or id of a running Docker container. */
  container: string;
  /** A user's name, or `uid:gid`. Default: the container's own; if that is root, the owner of its `HOME`. */
  user?: string;
}

/** Start options that are fixed when a container is created. */
const FIXED_AT_CREATION = ["network", "installNetwork", "limits", "mounts", "runtime", "image"];

export const attachOptions: v.GenericSchema<unknown, AttachOptions> = v.pipe(
  v.unknown(),
  v.rawCheck(({ dataset: { value }, addIssue }) => {
    const option = FIXED_AT_CREATION.find((key) => (value as Record<string, unknown> | null)?.[key] !== undefined);
    if (!option) return;
    addIssue({
      message: `${option} cannot be enforced in a container that is already running. Set it where the container is made, or use Computer.start.`,
    });
  }),
  optionsOf({
    container: v.pipe(v.string(), v.regex(/^[a-z\d][\w.-]*$/i, "expected a container's name or id")),
    user,
    env: variables,
    registryAuth: v.boolean(),
    workers,
    ...linkEntries,
  }),
  v.check(({ container }) => container !== undefined, "expected { container }, a running container's name or id"),
) as v.GenericSchema<unknown, AttachOptions>;
