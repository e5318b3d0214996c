import { Computer } from "sandcall";
import { onTestFinished, test } from "vitest";
import { openPage } from "../../support/browser.js";
import { docker } from "../../support/docker-engine.js";
import { hasDocker } from "../../support/targets.js";
import { PATIENT, soon } from "./support.js";

/** A desktop that sandcall did not start. Its session's address is in no variable of the container's. */
const DESKTOP = `Xvfb :1 -noreset -nolisten tcp & until xprop -root >/dev/null 2>&1; do sleep 0.1; done
exec dbus-run-session -- sh -c '/usr/libexec/at-spi-bus-launcher --launch-immediately & exec openbox'`;

test.skipIf(!hasDocker)("an attached container's own bus is found, and its applications are read", async () => {
  // The global set-up has built the desktop image, and the newest comes first.
  const [image = ""] = docker(["images", "-q", "sandcall-desktop"]).split("\n");
  const container = docker(["run", "-d", "--init", "--network=none", "-e", "DISPLAY=:1", image, "sh", "-c", DESKTOP]);
  onTestFinished(() => void docker(["rm", "-f", container]));
  await using computer = await Computer.attach({ container });
  await soon(async () => (await computer.exec("xprop -root AT_SPI_BUS _NET_SUPPORTING_WM_CHECK")).stdout).toMatch(
    /unix:.*window id/s,
  );
  const page = await openPage(computer, `<button onclick="document.title = 'Sent'">Send</button>`);
  await computer.desktop.click(await computer.desktop.find({ role: "button", label: "Send" }, PATIENT));
  await soon(() => page.evaluate("document.title")).toBe("Sent");
});
