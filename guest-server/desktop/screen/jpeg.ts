// The encoder is plain JavaScript and takes tenths of a second, so it has a thread of its own while it is in use.
import { once } from "node:events";
import path from "node:path";
import { Worker } from "node:worker_threads";
import { SerialQueue } from "../../../common/serial-queue.js";

const IDLE_MS = 30_000;
const PROGRAM = `
const { parentPort, workerData } = require("node:worker_threads");
const { encode } = require(workerData);
parentPort.on("message", ({ image, quality }) => parentPort.postMessage(encode(image, quality).data));`;

let thread: Worker | undefined;
let idle: NodeJS.Timeout | undefined;
const queue = new SerialQueue();

/** `data` is RGBA. */
export function compressJpeg(image: { width: number; height: number; data: Buffer }, quality: number): Promise<Buffer> {
  return queue.run(async () => {
    clearTimeout(idle);
    try {
      thread ??= new Worker(PROGRAM, { eval: true, workerData: path.join(__dirname, "jpeg-js.cjs") });
      thread.postMessage({ image, quality });
      const [bytes] = await once(thread, "message");
      idle = setTimeout(endThread, IDLE_MS);
      return Buffer.from(bytes);
    } catch (error) {
      endThread();
      throw error;
    }
  });
}

function endThread(): void {
  void thread?.terminate();
  thread = undefined;
}
