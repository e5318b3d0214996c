import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { SandboxError } from "../../../common/errors.js";
import { LruCache } from "../../../common/lru.js";
import { SerialQueue } from "../../../common/serial-queue.js";
import { findPrograms } from "../../../common/which.js";
import type { Region } from "../../../protocol/desktop/types.js";
import { MIB } from "../../../protocol/limits.js";
import type { ActionContext } from "../action.js";
import { bounds, inLines, right } from "./geometry.js";
import { OCR_SCALE } from "./ocr-image.js";

const TIMEOUT_MS = 30_000;
/** Out of 100. Icons and textures are read as words of low confidence. */
const MIN_CONFIDENCE = 40;
const CACHED_IMAGES = 16;

/** Words that follow one another closely on one line. */
export interface Phrase {
  text: string;
  box: Region;
}

/** By the image's hash, since most windows do not change between two listings. */
const cache = new LruCache<string, Phrase[]>(CACHED_IMAGES);
/** One process at a time, however many callers list at once. */
const queue = new SerialQueue();

export function findTesseract({ setup }: ActionContext): string | undefined {
  return findPrograms("tesseract", setup.variables.PATH)[0];
}

export function noTesseract(): SandboxError {
  return new SandboxError(
    "UNAVAILABLE",
    'OCR needs tesseract, which this computer lacks. On Debian or Ubuntu: apt-get install tesseract-ocr (on the host for "local"; in the image for a container).',
  );
}

/** Reads an image from `flattened`. The boxes are in the pixels of the image before it was enlarged. */
export function recognize(image: Buffer, context: ActionContext): Promise<Phrase[]> {
  const key = createHash("sha1").update(image).digest("hex");
  return queue.run(async () => cache.get(key) ?? cache.set(key, phrasesOf(await run(image, context))));
}

async function run(image: Buffer, context: ActionContext): Promise<string> {
  const { setup, channel } = context;
  const program = findTesseract(context);
  if (!program) throw noTesseract();
  await setup.requirePids("command");
  // Mode 11 looks for scattered text. The image has no light text left to try, and more threads only make it slower.
  const args = [
    "stdin",
    "stdout",
    "--psm",
    "11",
    "--dpi",
    "192",
    "-c",
    "tessedit_do_invert=0",
    "-c",
    "tessedit_create_tsv=1",
  ];
  const options = {
    env: { ...setup.variables, OMP_THREAD_LIMIT: "1" },
    timeout: TIMEOUT_MS,
    maxBuffer: 16 * MIB,
    signal: channel.signal,
  };
  return new Promise((resolve, reject) => {
    const child = execFile(program, args, options, (error, stdout, stderr) => {
      if (!error) return resolve(stdout);
      const cause = error.killed
        ? `took over ${TIMEOUT_MS / 1000} s`
        : `failed: ${stderr.trim().slice(-500) || error.message}`;
      reject(
        channel.cancelled ?? new SandboxError(error.killed ? "TIMEOUT" : "UNAVAILABLE", `OCR with tesseract ${cause}`),
      );
    });
    // If it exits without reading, the callback says why.
    child.stdin?.on("error", () => {}).end(image);
  });
}

function phrasesOf(table: string): Phrase[] {
  const words = table.split("\n").flatMap((row): Phrase[] => {
    const columns = row.split("\t");
    const [x = 0, y = 0, width = 0, height = 0] = columns
      .slice(6, 10)
      .map((each) => Math.round(Number(each) / OCR_SCALE));
    const text = columns[11]?.trim();
    return text && Number(columns[10]) >= MIN_CONFIDENCE ? [{ text, box: { x, y, width, height } }] : [];
  });
  const phrases: Phrase[] = [];
  for (const line of inLines(words)) {
    let open: Phrase | undefined;
    for (const word of line) {
      if (open && word.box.x - right(open.box) <= 1.25 * Math.max(open.box.height, word.box.height)) {
        open.text += ` ${word.text}`;
        open.box = bounds([open.box, word.box]);
      } else {
        open = word;
        phrases.push(word);
      }
    }
  }
  return phrases.filter(({ text }) => /[\p{L}\p{N}]/u.test(text));
}
