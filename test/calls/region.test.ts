import { Computer } from "sandcall";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { wrappers } from "../support/calls.js";
import { useDaemonSockets } from "../support/daemon.js";
import { keepingTargets, processTarget, targets } from "../support/targets.js";

const PYTHON = `
import datetime, locale, time
def look():
    locale.setlocale(locale.LC_ALL, "")
    summer = datetime.datetime.fromtimestamp(1782864000)
    return [summer.strftime("%H %A %x"), locale.format_string("%.1f", 1234.5, True), locale.currency(2)]`;
const COMMAND = "date -d @1782864000 '+%H %B'; printf é | wc -m; bash -c 'echo $LANG'";

function onHost(variables: Record<string, string>) {
  for (const name of Object.keys(process.env)) if (name.startsWith("LC_")) vi.stubEnv(name, undefined);
  for (const [name, value] of Object.entries(variables)) vi.stubEnv(name, value);
}
afterEach(() => vi.unstubAllEnvs());

describe.each([...targets, processTarget])("time zone and locale on $label", (target) => {
  test("are the host's in functions, interpreters and commands", async () => {
    onHost({ TZ: "Europe/Berlin", LANG: "en_US.UTF-8", LC_ALL: "de_DE.ISO-8859-1" });
    await using computer = await target.start();
    const { node, python } = wrappers(() => computer);
    const newYear = new Date(2026, 0, 1);
    expect(await node(() => [newYear.getFullYear(), (1234.5).toLocaleString()])()).toEqual([2026, "1.234,5"]);
    const german = ["02 Mittwoch 01.07.2026", "1.234,5", "2,00 €"];
    expect(await python(PYTHON)()).toEqual(german);
    await using cells = computer.interpreter("default");
    expect((await cells.run(`${PYTHON}\nlook()`)).value).toEqual(german);
    expect((await cells.run("import zoneinfo\nzoneinfo.ZoneInfo('Europe/Berlin') and time.tzname")).value).toEqual([
      "CET",
      "CEST",
    ]);
    await using script = computer.interpreter("default", { language: "typescript" });
    expect((await script.run("new Date(0).toLocaleString()")).value).toBe("1.1.1970, 01:00:00");
    expect(await computer.exec(COMMAND)).toMatchObject({ stdout: "02 Juli\n1\nde_DE.UTF-8\n", stderr: "" });
  });
});

describe.each(keepingTargets)("time zone and locale on $label", (target) => {
  test("env overrides them, even if the host has no zone files", async () => {
    onHost({ TZ: "Europe/Berlin", LANG: "de_DE.UTF-8", LC_TIME: "fr_FR.UTF-8", TZDIR: "/nonexistent" });
    await using computer = await target.start({ env: { TZ: "America/St_Johns", LANG: "ja_JP.UTF-8" } });
    expect(await computer.exec(COMMAND)).toMatchObject({ stdout: "21 6月\n1\nja_JP.UTF-8\n", stderr: "" });
    const aroundTheChange = "date -d @1772947799 +%T; date -d @1772947800 +%T";
    expect((await computer.exec(aroundTheChange)).stdout).toBe("01:59:59\n03:00:00\n");
  });

  test("a snapshot does not keep them", async () => {
    onHost({ TZ: "Europe/Berlin", LANG: "de_DE.UTF-8" });
    await using first = await target.start();
    const { id } = await first.snapshots.create();
    onHost({ TZ: "Asia/Tokyo", LANG: "C" });
    const fork = await Computer.start({ snapshot: id });
    onTestFinished(() => fork.destroy());
    expect((await fork.exec(COMMAND)).stdout).toBe("09 July\n1\nC.UTF-8\n");
    await fork.destroy();
    await first.snapshots.delete(id);
  });
});

describe("a computer that the daemon runs", () => {
  const { cli } = useDaemonSockets()();

  test("has the zone of the client that starts it, whichever started the daemon", async () => {
    const hourIn = async (TZ: string, name: string) => {
      onHost({ TZ });
      return (await cli("exec", "--name", name, "date -d @0 +%H")).stdout;
    };
    expect([await hourIn("Asia/Tokyo", "region-a"), await hourIn("Europe/Berlin", "region-b")]).toEqual(["09", "01"]);
  });
});
