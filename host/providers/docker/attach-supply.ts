// Puts the guest, and Node where it is missing, into the user's home in a running container.
import { createHash } from "node:crypto";
import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { machine } from "node:os";
import path from "node:path";
import { pack } from "tar-stream";
import { SandboxError } from "../../../common/errors.js";
import { OTHER_RUNTIME } from "../../../common/runtime.js";
import { findPrograms } from "../../../common/which.js";
import type { Survey } from "./attach-survey.js";
import { type Entry, guestEntries } from "./deliver.js";

/** Unpacks into a staging folder, which is renamed only when it is complete and has passed its check. */
const UNPACK = `
folder=$1 size=$2 check=$3
mkdir -p "\${folder%/*}" && staging=$(mktemp -d "$folder.XXXXXX") || exit
trap 'rm -rf "$staging"' EXIT
cd "$staging" && head -c "$size" | tar -xof - || exit
eval "$check" || { echo unfit=1; exit; }
cd / && mv -T "$staging" "$folder" 2>/dev/null
[ -d "$folder" ] && echo present=1
`;

/** Returns the folder of this release's guest. */
export async function supplyGuest(found: Survey): Promise<string> {
  const entries = guestEntries("/").filter(({ content }) => content);
  const hash = createHash("sha256");
  for (const { name, content = "" } of entries) hash.update(name).update(content);
  return supply(found, `guest-${hash.digest("hex").slice(0, 16)}`, async () => entries, "true");
}

/** Returns the folder that holds the host's `node`, and `npm` if the host has it. */
export async function supplyNode(found: Survey): Promise<string> {
  if (OTHER_RUNTIME) throw needsNode(found, `cannot be copied from a program that runs on ${OTHER_RUNTIME}.`);
  if (process.platform !== "linux" || machine() !== found.machine) {
    throw needsNode(found, `is for ${process.platform} on ${machine()}, not linux on ${found.machine}.`);
  }
  const check = `ln -s ../npm/bin/npm-cli.js bin/npm; ln -s ../npm/bin/npx-cli.js bin/npx
    [ "$(bin/node -p process.version)" = ${process.version} ]`;
  return `${await supply(found, `node-${process.version}`, nodeEntries, check)}/bin`;
}

/**
 * Copies what is not there yet. It pipes an archive to `tar`, since the engine's own copy fails on a read-only root.
 */
async function supply(found: Survey, name: string, entries: () => Promise<Entry[]>, check: string): Promise<string> {
  const { shell, home } = found;
  const folder = path.posix.join(home, ".sandcall", "runtime", name);
  if ((await shell.run('[ -d "$1" ] && echo present=1', [folder])).facts.present) return folder;
  const archive = pack();
  for (const { name, mode, content = "" } of await entries()) archive.entry({ name: name.slice(1), mode }, content);
  archive.finalize();
  const chunks: Buffer[] = [];
  for await (const chunk of archive) chunks.push(chunk as Buffer);
  const size = chunks.reduce((sum, { length }) => sum + length, 0);
  const { facts, otherOutput } = await shell.run(UNPACK, [folder, String(size), check], chunks);
  if (facts.present) return folder;
  if (facts.unfit)
    throw needsNode(found, `does not run there, most likely for want of its C libraries (${otherOutput}).`);
  throw new SandboxError(
    "UNAVAILABLE",
    `${shell.where} could not take sandcall's files into ${folder}: ${otherOutput}`,
  );
}

async function nodeEntries(): Promise<Entry[]> {
  const entries: Entry[] = [{ name: "/bin/node", mode: 0o755, content: await readFile(process.execPath) }];
  const npm = findNpm();
  if (!npm) return entries;
  for (const name of readdirSync(npm, { recursive: true, encoding: "utf8" })) {
    const file = path.join(npm, name);
    const stats = statSync(file, { throwIfNoEntry: false });
    // An npmrc here holds the host's settings, which may include a token.
    if (!stats?.isFile() || /^(docs\/|man\/|\.?npmrc$)/.test(name)) continue;
    entries.push({ name: `/npm/${name}`, mode: stats.mode & 0o111 ? 0o755 : 0o644, content: await readFile(file) });
  }
  return entries;
}

function findNpm(): string | undefined {
  return [
    path.join(process.execPath, "..", "..", "lib", "node_modules", "npm"),
    ...findPrograms("npm", process.env.PATH).map((program) => path.join(realpathSync(program), "..", "..")),
  ].find((folder) => existsSync(path.join(folder, "bin", "npm-cli.js")));
}

function needsNode({ shell }: Survey, reason: string): SandboxError {
  return new SandboxError(
    "UNAVAILABLE",
    `${shell.where} has no Node 20 or later, and this machine's ${reason} ` +
      "Add Node to its image with sandcall's images/cua.Dockerfile.",
  );
}
