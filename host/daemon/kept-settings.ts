// A computer's settings last until its user stops it. They are stored in its folder, so that they outlast an idle
// stop, a guest that died, and the daemon itself.
import { rmSync } from "node:fs";
import path from "node:path";
import * as v from "valibot";
import { type StartOptions, startOptions } from "../options/index.js";
import { namedFolders } from "../state/computers.js";
import { readRecord, writeRecord } from "../state/records.js";

const FORMAT = 1;
const FILE = "settings.json";
const settingsRecord = v.looseObject({
  format: v.literal(FORMAT),
  /** The socket of the daemon that started the computer. */
  socket: v.string(),
  /** Only what was asked for, without defaults. It holds the values of `env`, so only the user may read the file. */
  options: startOptions,
});

export function keptSettings(name: string): StartOptions {
  const file = fileOf(name);
  return (file && readRecord(file, FORMAT, settingsRecord)?.options) || {};
}

export function keepSettings(name: string, socket: string, given: StartOptions): void {
  // A snapshot is where a computer comes from once, and the computer's own record names its provider.
  const { snapshot, provider, ...options } = given;
  const file = fileOf(name);
  const record = { format: FORMAT, socket, options };
  if (file && Object.keys(options).length > 0) writeRecord(file, record);
}

export function forgetSettings(name: string): void {
  const file = fileOf(name);
  if (file) rmSync(file, { force: true });
}

/** Forgets the settings of every computer that the daemon at `socket` started, running or not. */
export function forgetSettingsAt(socket: string): void {
  for (const { name, folder } of namedFolders()) {
    try {
      if (readRecord(path.join(folder, FILE), FORMAT, settingsRecord)?.socket === socket) forgetSettings(name);
    } catch {
      // A record that cannot be read names no daemon. The computer's next start reports it.
    }
  }
}

function fileOf(name: string): string | undefined {
  const known = namedFolders().find((each) => each.name === name);
  return known && path.join(known.folder, FILE);
}
