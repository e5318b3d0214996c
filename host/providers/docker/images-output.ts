import { createInterface } from "node:readline";
import { stripVTControlCharacters } from "node:util";

/** One line of the engine's answer to a build or a pull. */
export interface Report {
  stream?: string;
  status?: string;
  id?: string;
  progressDetail?: { current?: number; total?: number };
  error?: string;
}

/** Reads the response to its end. Its status is already 200, so a failure is reported only in these lines. */
export async function* reportsOf(answer: NodeJS.ReadableStream): AsyncGenerator<Report> {
  for await (const line of createInterface({ input: answer })) {
    if (!line.trim()) continue;
    const report: Report = JSON.parse(line);
    if (report.error) throw new Error(report.error);
    yield report;
  }
}

/** Lines that are fit to print: no terminal codes, and no password from a proxy's address. */
export function linesOf(text: string): string[] {
  return stripVTControlCharacters(text)
    .replace(/(?<=:\/\/)[^\s/]+@/g, "")
    .split(/[\r\n]+/)
    .map((line) => line.replace(/\p{Cc}/gu, " ").trim())
    .filter(Boolean);
}
