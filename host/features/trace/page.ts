import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import path from "node:path";
import { WEB_FOLDER } from "../../providers/guest-files.js";
import type { Trace } from "./format.js";

const read = (name: string): string => readFileSync(path.join(WEB_FOLDER, "trace", name), "utf8");
const hashOf = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

/** Returns web/trace as one self-contained page. The trace is embedded as data, and the page may make no request. */
export function pageOf(trace: Trace): string {
  // A browser turns CRLF into LF before it checks a hash, and a checkout on Windows may have CRLF.
  const style = read("style.css").replaceAll("\r\n", "\n");
  const script = read("main.js");
  const policy = `default-src 'none'; img-src data:; style-src ${hashOf(style)}; script-src ${hashOf(script)}`;
  // The trace goes in last, so that nothing in it is replaced. Functions keep `$&` and the like from being expanded.
  return read("index.html")
    .replace("{{policy}}", () => policy)
    .replace('<link rel="stylesheet" href="style.css">', () => `<style>${style}</style>`)
    .replace(' src="main.js">', () => `>${script}`)
    .replace('type="application/json">', (tag) => tag + JSON.stringify(trace).replaceAll("<", "\\u003c"));
}
