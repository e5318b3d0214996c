import { writeFile } from "node:fs/promises";
import path from "node:path";
import type { Command } from "commander";
import { SandboxError } from "../common/errors.js";
import { clientOf } from "../host/computer/clients.js";
import { addConnectFlags } from "./connect.js";
import { interrupted } from "./interrupted.js";
import { newCommand, print } from "./output.js";
import { numberFlag } from "./start-flags.js";
import { type ComputerFlags, withComputer } from "./use.js";

export function screenshotCommand(): Command {
  return addConnectFlags(newCommand("screenshot", "save a picture of the desktop"))
    .argument("[file]", "a .png or .jpg file, or - for a PNG on stdout", "screenshot.png")
    .action((file: string, flags: ComputerFlags) => {
      if (file === "-" ? flags.json : !/\.(png|jpe?g)$/i.test(file))
        throw new SandboxError("INVALID_ARGUMENT", "Give a .png or .jpg file, or - without --json.");
      return withComputer({ desktop: true, ...flags }, async ({ desktop }) => {
        const image = await desktop.screenshot({ format: /\.jpe?g$/i.test(file) ? "jpeg" : "png" });
        if (file === "-") return void process.stdout.write(image);
        await writeFile(file, image);
        print(flags, { path: path.resolve(file), sizeBytes: image.length }, path.resolve(file));
      });
    });
}

export function viewCommand(): Command {
  const command = newCommand("view", "serve a page that shows the desktop, until Ctrl+C")
    .option("--interactive", "let the viewer use the pointer and the keyboard")
    .option("--port <number>", "the port on this machine's loopback (default: a free one)", numberFlag);
  return addConnectFlags(command).action((flags: ComputerFlags & { interactive?: boolean; port?: number }) =>
    withComputer({ desktop: true, ...flags }, async (computer) => {
      const { url } = await computer.desktop.view({ interactive: flags.interactive, hostPort: flags.port });
      const { peer } = await clientOf(computer).backend.connection();
      const stop = interrupted();
      console.error("Open this address, and keep it as you would a password. Ctrl+C ends the view.");
      print(flags, { url }, url);
      if (await Promise.race([stop, peer.closed.then(() => true)]))
        throw new SandboxError("DISCONNECTED", "The computer was stopped or restored, which ended the view.");
    }),
  );
}
