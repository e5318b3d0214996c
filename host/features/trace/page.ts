import { createHash } from "node:crypto";
import { SCRIPT } from "./page-script.js";
import type { Trace } from "./read.js";

const STYLE = `
:root { color-scheme: light dark; --ground: #fff; --panel: #f4f5f7; --line: #d9dce1; --ink: #1b1f24; --faint: #5b6470;
  --accent: #1d5fd1; --chosen: #dfe9fb; --bad: #b42318; --good: #17753a; --note: #fff3cd; }
@media (prefers-color-scheme: dark) { :root { --ground: #15181d; --panel: #1e2229; --line: #363c46; --ink: #e6e9ee;
  --faint: #9aa4b2; --accent: #7aa9ff; --chosen: #23365a; --bad: #ff8a80; --good: #6fd08c; --note: #453a12; } }
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { margin: 0; height: 100vh; display: grid; grid-template: auto auto minmax(0, 1fr) / 300px minmax(0, 1fr);
  font: 14px/1.45 system-ui, sans-serif; background: var(--ground); color: var(--ink); }
header, #notes { grid-column: 1 / -1; }
header { padding: 10px 16px; border-bottom: 1px solid var(--line); }
h1, h2 { margin: 0; font-size: 17px; }
h3 { margin: 14px 0 4px; font-size: 12px; text-transform: uppercase; letter-spacing: .04em; color: var(--faint); }
h1, nav button > * { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
#notes { max-height: 20vh; overflow: auto; background: var(--note); }
#notes p { margin: 6px 16px; white-space: pre-wrap; overflow-wrap: anywhere; }
small, dt { color: var(--faint); }
.error { color: var(--bad); } .ok { color: var(--good); }
button { font: inherit; color: inherit; cursor: pointer; background: var(--panel); border: 1px solid var(--line);
  border-radius: 6px; padding: 4px 10px; }
button:disabled { opacity: .45; cursor: default; }
nav { overflow: auto; background: var(--panel); border-right: 1px solid var(--line); }
nav button { display: grid; grid-template-columns: minmax(0, 1fr) auto; gap: 0 8px; width: 100%; padding: 7px 14px;
  text-align: left; border-width: 0 0 1px; border-radius: 0; outline-offset: -2px; }
nav button > :last-child { grid-column: 1 / -1; }
button[aria-current=true], button[aria-pressed=true] { background: var(--chosen); }
nav [aria-current=true] { box-shadow: inset 3px 0 var(--accent); }
main { overflow: auto; padding: 12px 16px; }
#bar { display: flex; flex-wrap: wrap; gap: 8px; align-items: baseline; margin-bottom: 10px; }
#status { flex: 1; white-space: nowrap; }
#panes { display: flex; flex-wrap: wrap; gap: 0 16px; align-items: flex-start; }
figure { flex: 3 1 560px; min-width: 0; margin: 0; }
figcaption { margin: 8px 0; }
#screen { position: relative; width: fit-content; outline: 1px solid var(--line); }
img { display: block; max-width: 100%; max-height: 72vh; }
svg { position: absolute; inset: 0; width: 100%; height: 100%; fill: none; stroke: #ff2d55; stroke-width: 3;
  filter: drop-shadow(0 0 1.5px #fff); pointer-events: none; }
svg * { vector-effect: non-scaling-stroke; }
#details { flex: 1 1 280px; min-width: 0; }
#details > :first-child { margin-top: 0; }
dl, dd { margin: 0; } dt { margin-top: 4px; font-size: 12px; overflow-wrap: anywhere; }
pre, blockquote { margin: 0; padding: 6px 10px; max-height: 50vh; overflow: auto; white-space: pre-wrap;
  overflow-wrap: anywhere; background: var(--panel); border-radius: 6px; }
pre { font: 13px/1.4 ui-monospace, monospace; }
blockquote { border-left: 3px solid var(--accent); }
@media (max-width: 720px) { body { grid-template: auto auto 25vh minmax(0, 1fr) / minmax(0, 1fr); } }
`;

const hashOf = (text: string): string => `'sha256-${createHash("sha256").update(text).digest("base64")}'`;

/** One page that needs no other file. The trace is in it as data alone, and its policy allows no request. */
export function pageOf(trace: Trace): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src ${hashOf(STYLE)}; script-src ${hashOf(SCRIPT)}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Trace</title>
<style>${STYLE}</style>
<header><h1></h1><span id="outcome"></span> <small id="about"></small></header>
<div id="notes"></div>
<nav aria-label="Steps"></nav>
<main>
  <div id="bar">
    <h2></h2><span id="status" aria-live="polite"></span>
    <button id="failure" title="Key: E">Next failure</button>
    <button id="previous" title="Key: left arrow">← Previous</button>
    <button id="next" title="Key: right arrow">Next →</button>
  </div>
  <div id="panes">
    <figure>
      <div id="screen"><img alt="The computer's screen"><svg aria-hidden="true"></svg></div>
      <figcaption>
        <button id="before">Before</button> <button id="after">After</button>
        <small>B switches · arrow keys step · Home and End jump</small>
      </figcaption>
    </figure>
    <div id="details"></div>
  </div>
</main>
<script id="trace" type="application/json">${JSON.stringify(trace).replaceAll("<", "\\u003c")}</script>
<script>${SCRIPT}</script>
</html>
`;
}
