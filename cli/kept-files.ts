// After a run, removes the copy of the script and keeps whatever the script wrote beside itself.
import path from "node:path";
import type { FileInfo, Files } from "../host/features/files.js";
import type { Script } from "./script.js";

const MAX_LISTED = 10;

/** Returns the paths that were kept: all in `root` that was not sent, or has changed since. */
export async function removeScript(files: Files, root: string, script: Script): Promise<string[]> {
  const sent = [...script.files.keys(), ...(script.folders ?? []).map((name) => `${name}/`)];
  const isUnchanged = async ({ type, path: file, sizeBytes }: FileInfo, name: string): Promise<boolean> => {
    const data = script.files.get(name);
    if (type !== "file" || data === undefined || sizeBytes !== Buffer.byteLength(data)) return false;
    return (await files.read(file)).equals(Buffer.from(data));
  };
  const tidy = async (folder: string): Promise<string[]> => {
    const kept: string[] = [];
    for (const entry of await files.list(path.posix.join(root, folder))) {
      const name = path.posix.join(folder, entry.name);
      const isLitter = entry.name === "__pycache__" || (name === "node_modules" && entry.type === "symlink");
      if (entry.type === "directory" && sent.some((each) => each.startsWith(`${name}/`))) {
        for (const file of await tidy(name)) kept.push(file);
      } else if (isLitter || (await isUnchanged(entry, name))) await files.remove(entry.path);
      else kept.push(entry.path);
    }
    // Not recursive, since a background process may have written here meanwhile.
    if (kept.length === 0) await files.remove(path.posix.join(root, folder), { recursive: false });
    return kept;
  };
  return tidy("");
}

export function reportKept(kept: string[], computer = ""): void {
  if (kept.length === 0) return;
  // The names come from the guest, so they must not control the terminal.
  const lines = kept.slice(0, MAX_LISTED).map((file) => `  ${computer}:${file.replace(/\p{Cc}/gu, "?")}`);
  if (kept.length > MAX_LISTED) lines.push(`  and ${kept.length - MAX_LISTED} more`);
  console.error(`The script wrote beside itself. Get these with \`sandcall cp\`:\n${lines.join("\n")}`);
}
