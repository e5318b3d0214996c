import path from "node:path";
import * as v from "valibot";
import { readRecord, writeRecord } from "../../../state/records.js";
import { lineage, ownVolume } from "../record.js";

const FORMAT = 1;

/** One volume's archive. `source` is the name in the user's `mounts`; a volume that the image asked for has none. */
const archive = v.object({
  ...v.omit(ownVolume, ["name", "fromImage"]).entries,
  file: v.pipe(v.string(), v.regex(/^volume-\d+\.tar$/)),
  bytes: v.number(),
  sha256: v.string(),
});
export type Archive = v.InferOutput<typeof archive>;

function recordFile<Entries extends v.ObjectEntries>(name: string, entries: Entries) {
  const schema = v.object(entries);
  type Fields = v.InferOutput<typeof schema>;
  const file = (folder: string): string => path.join(folder, name);
  return {
    file,
    read: (folder: string): Fields | undefined => readRecord<Fields>(file(folder), FORMAT, schema),
    write: (folder: string, fields: Fields, durable = true): void =>
      writeRecord(file(folder), { format: FORMAT, ...fields }, { durable }),
  };
}

/** In a snapshot's folder: what it consists of. */
export const manifestFile = recordFile("manifest.json", {
  ...v.omit(lineage, ["volumes"]).entries,
  engine: v.string(),
  imageId: v.string(),
  archives: v.array(archive),
});
export type Manifest = NonNullable<ReturnType<typeof manifestFile.read>>;

/** In a computer's folder: what its first container is made from. */
export const originFile = recordFile("origin.json", { ...lineage.entries, imageId: v.string() });

/** In a computer's folder: the user's volumes that are still to get the contents of their staged copies. */
export const journalFile = recordFile("swap.json", {
  /** While this is false, the user's volumes are untouched. */
  begun: v.boolean(),
  engine: v.string(),
  base: v.optional(v.string()),
  swaps: v.array(v.object({ staged: v.string(), volume: v.string() })),
});
export type Journal = NonNullable<ReturnType<typeof journalFile.read>>;
