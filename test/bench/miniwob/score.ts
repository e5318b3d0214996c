// Lists the first screen of each MiniWoB++ task, and has probe.js judge the listing.
import { readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import type { Computer } from "sandcall";
import type { Page } from "../../support/browser.js";

export interface Score {
  task: string;
  targets: number;
  listed: number;
  found: number;
  /** Of those found. */
  labelled: number;
  /** Of those labelled, the ones whose label is not their id or class. */
  fromText: number;
  missed: string[];
  wrong: string[];
}

/** `html` is the package's folder of pages, on the host. */
export async function* scoreTasks(computer: Computer, page: Page, html: string, only = /./): AsyncIterable<Score> {
  await computer.files.upload(html, "html");
  await computer.files.upload(fileURLToPath(new URL(".", import.meta.url)), "probe");
  const port = await new Promise((resolve, reject) => {
    computer.spawn("node probe/server.mjs html", { onStdout: (text) => resolve(Number(text)) }).catch(reject);
  });
  const reply = <Value>(action: string) =>
    page.evaluate<Value>(`new Promise((resolve) => { onmessage = ({ data }) => resolve(data); ${action} })`);
  for (const task of readdirSync(`${html}/miniwob`).filter((name) => only.test(name))) {
    const frame = `<iframe style="border:0" width="500" height="500" src="http://127.0.0.1:${port}/miniwob/${task}"></iframe>`;
    await reply(`document.body.innerHTML = ${JSON.stringify(frame)}`);
    const { elements } = await computer.desktop.elements({ ocr: false });
    yield { task, ...(await reply<Omit<Score, "task">>(`frames[0].postMessage(${JSON.stringify(elements)}, "*")`)) };
  }
}
