import { createRequire } from "node:module";
import path from "node:path";
import { Command } from "commander";
import { GUEST_FOLDER } from "../host/providers/guest-files.js";

export function guestCommand(): Command {
  return new Command("guest")
    .description("serve this machine to Computer.connect({ url, token })")
    .helpOption(false)
    .allowUnknownOption()
    .argument("[options...]")
    .action((options: string[]) => {
      const guest = path.join(GUEST_FOLDER, "guest.cjs");
      process.argv.splice(1, Number.POSITIVE_INFINITY, guest, "listen", ...options);
      createRequire(import.meta.url)(guest);
    });
}
