import { Command } from "commander";

export interface JsonFlag {
  json?: boolean;
}

export function newCommand(name: string, description: string): Command {
  return new Command(name).description(description).option("--json", "print the result, or the error, as JSON");
}

export function print({ json }: JsonFlag, result: unknown, text: string): void {
  process.stdout.write(`${json ? JSON.stringify(result) : text}\n`);
}

export function table(rows: string[][]): string {
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const line = (row: string[]): string => row.map((cell, column) => cell.padEnd(width(column))).join("  ");
  return rows
    .map((row) =>
      line(row)
        .replace(/\p{Cc}/gu, " ")
        .trimEnd(),
    )
    .join("\n");
}

export function localTime(date: Date | undefined): string {
  // Swedish dates are written as 2025-01-31 14:05:00.
  return date?.toLocaleString("sv") ?? "";
}
