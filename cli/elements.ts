import { writeFile } from "node:fs/promises";
import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { describeElement } from "../protocol/desktop/elements.js";
import type { DesktopElement } from "../protocol/desktop/types.js";
import { addConnectFlags } from "./connect.js";
import { newCommand, print } from "./output.js";
import { type ComputerFlags, withComputer } from "./use.js";

type Flags = ComputerFlags & { annotate?: string; ocr?: boolean };

export function elementsCommand(): Command {
  const command = newCommand("elements", "list what can be clicked on the desktop")
    .option("--annotate <file>", "save a screenshot with the elements numbered, as a .png file")
    .option("--ocr", "read text in images too (default: only what no accessibility tree describes)")
    .option("--no-ocr", "use accessibility trees alone");
  return addConnectFlags(command).action(({ annotate: file, ocr, ...flags }: Flags) => {
    if (file !== undefined && !/\.png$/i.test(file))
      throw new SandboxError("INVALID_ARGUMENT", "--annotate takes a .png file.");
    return withComputer({ desktop: true, ...flags }, async ({ desktop }) => {
      const { elements, screenshot, warnings } = await desktop.elements({ annotate: Boolean(file ?? flags.json), ocr });
      if (file && screenshot) await writeFile(file, screenshot);
      for (const warning of warnings) console.error(`sandcall: ${warning.replace(/\p{Cc}/gu, " ")}`);
      const lines = elements.map((each) => `${describeElement(each)} at ${each.click.x},${each.click.y}`);
      print(
        flags,
        { screenshot: screenshot?.toString("base64"), boxes: elements.map(toBox) },
        lines.join("\n") || "The screen has no elements.",
      );
    });
  });
}

/** Existing agents read exactly these names. */
function toBox({ id, role, label, box: { x, y, width, height }, click }: DesktopElement): object {
  return { id, type: role, label, x1: x, y1: y, x2: x + width, y2: y + height, click_x: click.x, click_y: click.y };
}
