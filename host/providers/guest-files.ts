// Where the package's own files are. Every module of the built host is directly in dist/, beside these folders.
import { fileURLToPath } from "node:url";

/** Holds everything that runs inside a computer. */
export const GUEST_FOLDER: string = fileURLToPath(new URL("guest", import.meta.url));

/** Holds a folder for each page of web/. */
export const WEB_FOLDER: string = fileURLToPath(new URL("web", import.meta.url));
