import { fileURLToPath } from "node:url";

/** Holds the guest's files. The build puts it beside every file of the bundled host. */
export const GUEST_FOLDER: string = fileURLToPath(new URL("guest", import.meta.url));
