import fs from "node:fs/promises";
import path from "node:path";

/** Writes a temporary file and renames it to `target`. A failure keeps the old file, and a symlink is not followed. */
export async function replaceFile(target: string, write: (temporary: string) => Promise<void>): Promise<void> {
  const temporary = path.join(path.dirname(target), `.sandcall-${process.pid}-${Math.random().toString(36).slice(2)}`);
  try {
    await write(temporary);
    await fs.rename(temporary, target);
  } catch (error) {
    await fs.rm(temporary, { force: true });
    if (error instanceof Error)
      error.message = error.message.replace(`'${temporary}' -> `, "").replace(temporary, target);
    throw error;
  }
}
