// The conversation, in a form that every kind of model can render. A reply and its results are one entry, so neither can
// be pruned without the other.
import { MIB } from "../../protocol/limits.js";
import type { Entry, Part } from "../models/model.js";
import { cutMiddle, text } from "../tools/output.js";

/** Anthropic refuses a request of over 32 MB. */
const MAX_IMAGE_LENGTH = 16 * MIB;
/** Old turns are pruned at least this often, even if they have no images. */
const BATCH_TURNS = 20;
const WHOLE_TURNS = 10;
const KEPT_TURNS = 60;
const OLD_OUTPUT_LENGTH = 2000;
const REMOVED = "[Earlier steps were removed to save space.]";

export class History {
  entries: Entry[] = [];
  #turnsSincePruning = 0;

  add(entry: Entry): void {
    this.entries.push(entry);
    if (entry.role === "model") this.#turnsSincePruning++;
  }

  /** Changes nothing until a limit is passed, and then much, because any change invalidates the provider's prompt cache. */
  prune(maxImages: number): void {
    const images = this.entries.flatMap(partListsOf).flatMap((parts) => parts.filter((part) => part.type === "image"));
    const length = images.reduce((sum, { data }) => sum + data.length, 0);
    if (images.length <= maxImages && length <= MAX_IMAGE_LENGTH && this.#turnsSincePruning < BATCH_TURNS) return;
    this.#turnsSincePruning = 0;
    this.#dropOldTurns();
    // The model has not yet seen what follows its last reply.
    const unseen = this.entries.slice(Math.max(0, this.#startOfLast(1))).flatMap(partListsOf);
    const wanted = Math.max(Math.min(3, Math.ceil(maxImages / 3)), unseen.flat().filter(isImage).length);
    const kept = new Set<Part>(images.slice(-Math.min(wanted, maxImages)));
    for (const parts of this.entries.flatMap(partListsOf)) {
      if (!parts.some((part) => isImage(part) && !kept.has(part))) continue;
      const left = parts.filter((part) => kept.has(part) || (part.type === "text" && !part.describesScreen));
      parts.splice(0, parts.length, ...left, text("[An old image was removed.]"));
    }
    for (const entry of this.entries.slice(0, Math.max(0, this.#startOfLast(WHOLE_TURNS)))) {
      if (entry.role !== "model") continue;
      for (const part of partListsOf(entry).flat())
        if (part.type === "text") part.text = cutMiddle(part.text, OLD_OUTPUT_LENGTH);
    }
  }

  /** The user's tasks always stay. */
  #dropOldTurns(): void {
    const start = this.#startOfLast(KEPT_TURNS);
    const old = this.entries.slice(0, Math.max(0, start));
    if (!old.some(({ role }) => role === "model")) return;
    const tasks = old.filter((entry) => entry.role === "user" && entry.isTask);
    this.entries = [...tasks, { role: "user", parts: [text(REMOVED)] }, ...this.entries.slice(start)];
  }

  /** The index of the first of the last `count` replies, or -1 if there are fewer. */
  #startOfLast(count: number): number {
    let seen = 0;
    return this.entries.findLastIndex(({ role }) => role === "model" && ++seen === count);
  }
}

const isImage = (part: Part): boolean => part.type === "image";

function partListsOf(entry: Entry): Part[][] {
  return entry.role === "user" ? [entry.parts] : entry.results.map(({ parts }) => parts);
}
