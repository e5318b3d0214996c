import path from "node:path";
import { decodeText, encodingProblem } from "../common/decode-text.js";
import { SandboxError } from "../common/errors.js";
import { withoutPasswords } from "../common/passwords.js";
import { readUsersFile } from "./read-file.js";

const COMMENT = /(^|\s)#.*/;
const HASH = /\s+--hash[= ]\s*\w+:[0-9a-f]+(?=\s|$)/gi;
const BY_PIP = "Run pip itself, on a computer with a network: `sandcall exec pip install …`.";
const REFUSED: [RegExp, string][] = [
  [/(^|\s)--?[a-z]/i, `Of pip's options, only -r and --hash are supported. ${BY_PIP}`],
  [/\$\{\w+\}/, "This machine's variables do not enter the computer. Write the value out."],
  [
    /^[./~]|(^|@\s*)file:|^[^:@;]*([/\\]|\.(whl|zip|tar\.gz)$)/,
    "This machine's paths are not in the computer. Use `sandcall cp`, then `sandcall install pip ./PATH`.",
  ],
];

/** The requirements in a file of pip's, and in those that it includes. */
export function readRequirements(file: string, includers: string[] = []): string[] {
  const bytes = readUsersFile(file);
  return logicalLines(decodeText(bytes)).flatMap(({ number, text }) => {
    // A legacy encoding does no harm in a comment.
    const problem = text.includes("\uFFFD") && encodingProblem(bytes);
    if (problem) throw new SandboxError("INVALID_ARGUMENT", `${file} ${problem}. Save it as UTF-8.`);
    const refuse = (why: string): never => {
      throw new SandboxError(
        "INVALID_ARGUMENT",
        `${file}, line ${number}: cannot honour "${withoutPasswords(text)}". ${why}`,
      );
    };
    const included = /^(?:-r\s*|--requirement(?:=|\s+))(["']?)(.+)\1$/.exec(text)?.[2];
    if (included === undefined) {
      for (const [pattern, why] of REFUSED) if (pattern.test(text.replace(HASH, ""))) refuse(why);
      return [text.replace(HASH, (hash) => ` ${hash.trim()}`)];
    }
    if (included.includes("://")) refuse("Download that file first.");
    const target = path.resolve(path.dirname(file), included.replaceAll("\\", "/"));
    const chain = [...includers, path.resolve(file)];
    if (chain.includes(target)) refuse("The file includes itself.");
    return readRequirements(target, chain);
  });
}

/** As in pip, lines are joined before comments are cut, and a line that is all comment never continues. */
function logicalLines(source: string): { number: number; text: string }[] {
  const lines: { number: number; text: string }[] = [];
  let continued: (typeof lines)[number] | undefined;
  for (const [index, raw] of source.split("\n").entries()) {
    const text = /^\s*#/.test(raw) ? "" : raw;
    const line = continued ?? { number: index + 1, text: "" };
    if (!continued) lines.push(line);
    line.text += text.replace(/\\$/, "");
    continued = text.endsWith("\\") ? line : undefined;
  }
  return lines
    .map(({ number, text }) => ({ number, text: text.replace(COMMENT, "").trim() }))
    .filter(({ text }) => text);
}
