// What the viewer's browser loads. All of it comes from the host: the guest supplies only the VNC stream.
import { readdir, readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import path from "node:path";

export interface Asset {
  type: string;
  read(): string | Promise<Buffer>;
}

const SCRIPT_TYPE = "text/javascript; charset=utf-8";

const html = (interactive: boolean): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>sandcall desktop</title>
<link rel="icon" href="data:,">
<style>
  body { margin: 0; height: 100vh; display: flex; flex-direction: column; background: #282828; color: #eee; }
  header { padding: 0 12px; font: 13px/28px system-ui, sans-serif; background: #111; }
  main { flex: 1; min-height: 0; }
  body:not([data-interactive="true"]) canvas { cursor: default !important; }
</style>
<body data-interactive="${interactive}">
<header>sandcall · ${interactive ? "Interactive" : "View only"} · <span role="status">Connecting</span></header>
<main></main>
<script type="module" src="viewer.js"></script>
`;

const VIEWER = `import RFB from "./novnc/core/rfb.js";

const status = document.querySelector("[role=status]");

function connect() {
  const viewer = new RFB(document.querySelector("main"), new URL("vnc", location.href).href.replace("http", "ws"));
  viewer.viewOnly = document.body.dataset.interactive !== "true";
  viewer.scaleViewport = true;
  viewer.addEventListener("connect", () => {
    status.textContent = "Live";
    viewer.focus();
  });
  viewer.addEventListener("disconnect", async () => {
    const isServed = await fetch(location.href, { method: "HEAD" }).then(({ ok }) => ok, () => false);
    status.textContent = isServed ? "Reconnecting" : "Closed";
    if (isServed) setTimeout(connect, 1000);
  });
}

connect();
`;

/** Every file of the page, by its path under the view's URL. A request never names a file on the disk. */
export async function pageAssets(interactive: boolean): Promise<Map<string, Asset>> {
  const assets = new Map<string, Asset>([
    ["", { type: "text/html; charset=utf-8", read: () => html(interactive) }],
    ["viewer.js", { type: SCRIPT_TYPE, read: () => VIEWER }],
  ]);
  const noVnc = path.join(createRequire(import.meta.url).resolve("@novnc/novnc"), "..", "..");
  for (const name of await readdir(noVnc, { recursive: true })) {
    if (!name.endsWith(".js")) continue;
    assets.set(`novnc/${name.replaceAll(path.sep, "/")}`, {
      type: SCRIPT_TYPE,
      read: () => readFile(path.join(noVnc, name)),
    });
  }
  return assets;
}
