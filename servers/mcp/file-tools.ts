import { isUtf8 } from "node:buffer";
import * as z from "zod";
import { SandboxError } from "../../common/errors.js";
import { MAX_IMAGE_BYTES, MAX_TEXT_LENGTH } from "./reply.js";
import { READ_ONLY, type Tool, tool } from "./tool.js";

const path = z.string().describe("In the computer; a relative path starts at its home folder");
const encoding = z.enum(["utf8", "base64"]).default("utf8");

export const fileTools: Tool[] = [
  tool(
    "read_file",
    {
      description: `Read a file, up to ${MAX_TEXT_LENGTH} characters at a time. A PNG or JPEG comes back as an image.`,
      input: { path, offsetBytes: z.int().min(0).default(0), encoding },
      annotations: READ_ONLY,
    },
    async ({ path, offsetBytes, encoding }, { computer: { files }, reply, signal }) => {
      const lengthBytes = encoding === "base64" ? MAX_TEXT_LENGTH * 0.75 : MAX_TEXT_LENGTH;
      // Read one extra byte to learn whether there is more, because some files, as in /proc, report no size.
      const bytes = await files.read(path, { offsetBytes, lengthBytes: lengthBytes + 1, signal });
      const format = encoding === "utf8" && offsetBytes === 0 && imageFormat(bytes);
      if (format) {
        const image = await files.read(path, { lengthBytes: MAX_IMAGE_BYTES + 1, signal });
        if (image.length <= MAX_IMAGE_BYTES) return reply.image(image, format);
        throw new SandboxError("LIMIT_EXCEEDED", `The image is over ${MAX_IMAGE_BYTES} bytes. Scale it down first.`);
      }
      let end = Math.min(bytes.length, lengthBytes);
      // Do not split a UTF-8 character between pages.
      while (encoding === "utf8" && end > lengthBytes - 3 && ((bytes[end] ?? 0) & 0xc0) === 0x80) end--;
      const page = bytes.subarray(0, end);
      reply.page(page.toString(encoding));
      if (encoding === "utf8" && !isUtf8(page)) reply.text('[Not all of this is UTF-8. encoding "base64" is exact.]');
      if (end < bytes.length) reply.text(`[The file goes on. Read on with offsetBytes ${offsetBytes + end}.]`);
    },
  ),
  tool(
    "write_file",
    {
      description: "Write a file, making missing folders. It replaces what was there, unless append is set.",
      input: { path, content: z.string(), encoding, append: z.boolean().default(false) },
    },
    async ({ path, content, encoding, append }, { computer, reply, signal }) => {
      const bytes = Buffer.from(content, encoding);
      // Node's decoder skips what it cannot read.
      if (encoding === "base64" && bytes.toString(encoding).replaceAll("=", "") !== content.replace(/[\s=]/g, ""))
        throw new SandboxError("INVALID_ARGUMENT", 'content is not base64. For text, use encoding "utf8".');
      await computer.files.write(path, bytes, { append, signal });
      reply.text(`Wrote ${bytes.length} bytes to ${path}.`);
    },
  ),
  tool(
    "list_files",
    { description: "List a folder.", input: { path: path.default(".") }, annotations: READ_ONLY },
    async ({ path }, { computer, reply }) => {
      const entries = await computer.files.list(path);
      for (const { name, type, sizeBytes } of entries)
        reply.text(`${name}\t${type === "file" ? `${sizeBytes} bytes` : type}`);
      if (entries.length === 0) reply.text("The folder is empty.");
    },
  ),
];

function imageFormat(bytes: Buffer): "png" | "jpeg" | undefined {
  const start = bytes.toString("hex", 0, 8);
  if (start === "89504e470d0a1a0a") return "png";
  return start.startsWith("ffd8ff") ? "jpeg" : undefined;
}
