// The licences of bundled packages ask that their notices go with every copy.
import { readdirSync, readFileSync } from "node:fs";
import { write } from "./output.mjs";

const HEADING = "The files in this folder include code from these packages, under these licences.";

/** `metafiles` are esbuild's, one for each bundle. */
export function writeNotices(metafiles) {
  const inputs = metafiles.flatMap(({ inputs }) => Object.keys(inputs));
  const folders = new Set(inputs.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []));
  const notices = [...new Set([...folders].map(noticeOf))].sort();
  write("dist/THIRD-PARTY-NOTICES.txt", `${[HEADING, ...notices].join(`\n\n${"=".repeat(80)}\n`)}\n`);
}

function noticeOf(folder) {
  const read = (file) => readFileSync(`${folder}/${file}`, "utf8").trim();
  const { name, version, license, licenses } = JSON.parse(read("package.json"));
  const files = readdirSync(folder).filter((file) => /^(licen[cs]e|copying|notice)/i.test(file));
  if (files.length === 0) throw new Error(`${name} is bundled, but has no licence file. Make it a dependency instead.`);
  const title = `${name} ${version} (${license ?? licenses?.[0]?.type ?? "see below"})`;
  return [title, ...files.sort().map(read)].join("\n\n");
}
