// The files that the viewer's browser loads. All of them come from the host: the guest supplies only the VNC stream.
import { readdir, readFile } from "node:fs/promises";
import path from "node:path";
import { WEB_FOLDER } from "../../providers/guest-files.js";

export interface Asset {
  type: string;
  read(): string | Promise<Buffer>;
}

const SCRIPT_TYPE = "text/javascript; charset=utf-8";

const fileAsset = (type: string, ...parts: string[]): Asset => ({ type, read: () => readFile(path.join(...parts)) });

/** Returns every file of the page, by its path under the view's URL, so that a request never names a file on disk. */
export async function pageAssets(interactive: boolean): Promise<Map<string, Asset>> {
  const folder = path.join(WEB_FOLDER, "view");
  const html = (await readFile(path.join(folder, "index.html"), "utf8"))
    .replace("{{interactive}}", String(interactive))
    .replace("{{mode}}", interactive ? "Interactive" : "View only");
  const assets = new Map<string, Asset>([
    ["", { type: "text/html; charset=utf-8", read: () => html }],
    ["main.js", fileAsset(SCRIPT_TYPE, folder, "main.js")],
    ["style.css", fileAsset("text/css; charset=utf-8", folder, "style.css")],
  ]);
  const noVnc = path.join(require.resolve("@novnc/novnc"), "..", "..");
  for (const name of await readdir(noVnc, { recursive: true })) {
    if (name.endsWith(".js"))
      assets.set(`novnc/${name.replaceAll(path.sep, "/")}`, fileAsset(SCRIPT_TYPE, noVnc, name));
  }
  return assets;
}
