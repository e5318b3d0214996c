// The page's settings and earlier runs, in `ui/` of the state folder. docs/ui.md describes the format.
import { appendFileSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import type { AgentEvent } from "../../agents/index.js";
import type { EventImage } from "../../agents/loop/events.js";
import { readRecord, stateFolder, writeRecord } from "../../host/index.js";
import { RUN_ID, runSchema, settingsSchema } from "./schemas.js";
import type { Entry, RunRecord, Settings, StoredImage } from "./types.js";

const FORMAT = 1;
const KEPT_RUNS = 200;
const PRIVATE_FILE = { mode: 0o600 };
const PRIVATE_FOLDER = { recursive: true, mode: 0o700 };
const DEFAULTS: Settings = { model: "", baseURL: "", toolVersion: "", instructions: "", maxSteps: 100, snapshot: true };

export class Store {
  readonly #runs = path.join(stateFolder(), "ui", "runs");
  readonly #settings = path.join(stateFolder(), "ui", "settings.json");
  #images = 0;

  readSettings(): Settings {
    return readRecord(this.#settings, FORMAT, settingsSchema) ?? DEFAULTS;
  }

  writeSettings(settings: Settings): void {
    mkdirSync(this.#runs, PRIVATE_FOLDER);
    writeRecord(this.#settings, { format: FORMAT, ...settings });
  }

  /** The newest first. A run that is damaged, or of a later format, is reported and left as it is. */
  readRuns(onUnreadable: (error: unknown) => void): RunRecord[] {
    const ids = existsSync(this.#runs) ? readdirSync(this.#runs).filter((name) => RUN_ID.test(name)) : [];
    const read = (id: string): RunRecord[] => {
      try {
        const run = readRecord(this.fileOf(id, "run.json"), FORMAT, runSchema);
        return run ? [{ ...run, id }] : [];
      } catch (error) {
        onUnreadable(error);
        return [];
      }
    };
    return ids.flatMap(read).sort((one, other) => other.startedAt - one.startedAt);
  }

  writeRun(run: RunRecord): void {
    mkdirSync(path.join(this.#runs, run.id), PRIVATE_FOLDER);
    writeRecord(this.fileOf(run.id, "run.json"), { format: FORMAT, ...run });
  }

  deleteRun(id: string): void {
    rmSync(path.join(this.#runs, id), { recursive: true, force: true });
  }

  /** Deletes the oldest of these runs if there are too many, and returns the others. */
  prune(runs: RunRecord[]): RunRecord[] {
    for (const { id } of runs.slice(KEPT_RUNS)) this.deleteRun(id);
    return runs.slice(0, KEPT_RUNS);
  }

  /** Returns the event as it is stored. A failure to write is reported, since the page can still show the event. */
  append(id: string, event: AgentEvent, onFailure: (error: unknown) => void): Entry {
    const images = new Map<string, string>();
    const name = ({ data, width, height }: EventImage): StoredImage => {
      const file = `${++this.#images}.png`;
      images.set(file, data);
      return { file, width, height };
    };
    const { step, time, usage } = event;
    let entry: Entry;
    if (event.type === "screenshot") entry = { type: "screenshot", ...name(event), step, time, usage };
    else entry = event.type === "result" ? { ...event, images: event.images.map(name) } : event;
    try {
      for (const [file, data] of images)
        writeFileSync(this.fileOf(id, file), Buffer.from(data, "base64"), PRIVATE_FILE);
      appendFileSync(this.fileOf(id, "events.jsonl"), `${JSON.stringify(entry)}\n`, PRIVATE_FILE);
    } catch (error) {
      onFailure(error);
    }
    return entry;
  }

  readEntries(id: string): Entry[] {
    const file = this.fileOf(id, "events.jsonl");
    if (!existsSync(file)) return [];
    return readFileSync(file, "utf8")
      .split("\n")
      .flatMap((line) => {
        try {
          return [JSON.parse(line)];
        } catch {
          // A killed process or a full disk can leave half a line.
          return [];
        }
      });
  }

  fileOf(id: string, name: string): string {
    return path.join(this.#runs, id, name);
  }
}
