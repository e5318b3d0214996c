// Builds dist/. With --types it also writes the declarations, which take most of the time.
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { buildGuest, buildPythonWorker } from "./build/guest.mjs";
import { buildHost } from "./build/host.mjs";
import { buildLibraries } from "./build/libraries.mjs";
import { writeNotices } from "./build/notices.mjs";
import { buildPages } from "./build/pages.mjs";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
rmSync("dist", { recursive: true, force: true });

const bundles = Promise.all([buildHost(), buildGuest(), buildLibraries(), buildPages()]);
await Promise.all([
  bundles.then(writeNotices),
  buildPythonWorker(),
  process.argv.includes("--types") &&
    import("./build/declarations.mjs").then(({ buildDeclarations }) => buildDeclarations("dist")),
]);
