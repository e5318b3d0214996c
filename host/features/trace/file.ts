import { randomBytes } from "node:crypto";
import { closeSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import path from "node:path";
import { messageOf } from "../../../common/errors.js";
import type { TraceLine } from "./format.js";

/** A trace on disk. Lines are not buffered, so a killed run loses none. A failed write warns and closes the file. */
export class TraceFile {
  /** Undefined if the file could not be created. */
  readonly path: string | undefined;
  #descriptor: number | undefined;

  constructor(folder: string, taskName: string) {
    const time = new Date().toISOString().replace(/[-:]|\.\d+/g, "");
    const words = taskName.slice(0, 40).match(/[\p{L}\p{N}]+/gu) ?? [];
    const file = path.resolve(folder, `${[time, ...words, randomBytes(3).toString("hex")].join("-")}.jsonl`);
    try {
      mkdirSync(folder, { recursive: true, mode: 0o700 });
      this.#descriptor = openSync(file, "wx", 0o600);
      this.path = file;
    } catch (error) {
      warn(`The task runs without a trace, since none can be written in ${folder}: ${messageOf(error)}`);
    }
  }

  get isOpen(): boolean {
    return this.#descriptor !== undefined;
  }

  write(line: TraceLine): void {
    if (this.#descriptor === undefined) return;
    try {
      writeFileSync(this.#descriptor, `${JSON.stringify(line)}\n`);
    } catch (error) {
      warn(`The rest of the task is missing from its trace, ${this.path}: ${messageOf(error)}`);
      this.close();
    }
  }

  close(): void {
    const descriptor = this.#descriptor;
    this.#descriptor = undefined;
    try {
      if (descriptor !== undefined) closeSync(descriptor);
    } catch (error) {
      warn(`The trace ${this.path} may be incomplete: ${messageOf(error)}`);
    }
  }
}

export function warn(message: string): void {
  process.emitWarning(message, "SandcallWarning");
}
