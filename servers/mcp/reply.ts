import { randomBytes } from "node:crypto";
import type { CallToolResult } from "@modelcontextprotocol/server";
import { messageOf } from "../../common/errors.js";
import type { Computer } from "../../host/index.js";
import { MIB } from "../../protocol/limits.js";

export const MAX_TEXT_LENGTH = 20_000;
/** The total for one reply's images. It is 5 MiB in base64, half the message limit of the SDK's client. */
export const MAX_IMAGE_BYTES = 3.75 * MIB;
const OUTPUT_FOLDER = "/tmp/sandcall-output";

/** Gathers a tool's answer, and keeps it to a size that a model can take. */
export class Reply {
  isError = false;
  readonly #texts: string[] = [];
  readonly #images: { bytes: Buffer; format: string }[] = [];
  #isPage = false;

  /** Empty text is left out, with its label. */
  text(text: string | undefined, label?: string): void {
    if (text) this.#texts.push(label ? `[${label}]\n${text.replace(/\n$/, "")}` : text);
  }

  /** Adds text that is never truncated. The tool must keep it within the limit. */
  page(text: string): void {
    this.#isPage = true;
    this.text(text);
  }

  image(bytes: Buffer, format: "png" | "jpeg" = "png"): void {
    this.#images.push({ bytes, format });
  }

  /** Saves oversized text and images to files in the computer, where the model can read them. */
  async finish(computer: Computer | undefined, notice: string | undefined): Promise<CallToolResult> {
    const images: CallToolResult["content"] = [];
    let room = MAX_IMAGE_BYTES;
    for (const { bytes, format } of this.#images) {
      if (bytes.length > room) this.text(`[An image is too large to show. It ${await save(computer, bytes, format)}]`);
      else {
        room -= bytes.length;
        images.push({ type: "image", data: bytes.toString("base64"), mimeType: `image/${format}` });
      }
    }
    const whole = this.#texts.join("\n") || (images.length > 0 ? "" : "(no output)");
    const fits = this.#isPage || whole.length <= MAX_TEXT_LENGTH;
    const texts = [notice, fits ? whole : cutMiddle(whole, await save(computer, whole, "txt"))];
    return {
      content: [...texts.flatMap((text) => (text ? [{ type: "text" as const, text }] : [])), ...images],
      isError: this.isError,
    };
  }
}

function cutMiddle(text: string, where: string): string {
  // Half of a surrogate pair is not text, and model APIs refuse it.
  const head = text.slice(0, MAX_TEXT_LENGTH / 2).replace(/[\ud800-\udbff]$/, "");
  const tail = text.slice(-MAX_TEXT_LENGTH / 2).replace(/^[\udc00-\udfff]/, "");
  return `${head}\n[${text.length - head.length - tail.length} characters cut. The full text ${where}]\n${tail}`;
}

/** Saves the data, and returns the end of a sentence that says where. */
async function save(computer: Computer | undefined, data: string | Buffer, extension: string): Promise<string> {
  if (!computer) return "could not be saved";
  const path = `${OUTPUT_FOLDER}/${randomBytes(6).toString("hex")}.${extension}`;
  return computer.files.write(path, data, { mode: 0o600 }).then(
    () => `is in the computer at ${path}`,
    (error: unknown) => `could not be saved: ${messageOf(error)}`,
  );
}
