import { Duplex, type Readable, type Writable } from "node:stream";

/**
 * One duplex stream from two one-way ones. Lighter than `Duplex.from`, which matters on the path of every call.
 * With `end: false`, the caller decides what the end of the input means.
 */
export function joinStreams(input: Readable, output: Writable, { end = true } = {}): Duplex {
  const joined = new Duplex({
    read: () => input.resume(),
    write: (chunk, _encoding, done) => output.write(chunk, done),
    writev: (chunks, done) => {
      output.cork();
      for (const [index, { chunk }] of chunks.entries())
        output.write(chunk, index === chunks.length - 1 ? done : undefined);
      output.uncork();
    },
    final: (done) => output.end(done),
    destroy: (error, done) => {
      input.destroy();
      output.destroy();
      done(error);
    },
  });
  input.on("data", (chunk) => joined.push(chunk) || input.pause());
  if (end) input.on("end", () => joined.push(null)).on("close", () => input.readableEnded || joined.destroy());
  for (const side of [input, output]) side.on("error", (error) => joined.destroy(error));
  return joined;
}
