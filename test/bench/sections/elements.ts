// How well and how fast elements are listed, and what their bus adds to the start of a desktop.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { Computer } from "sandcall";
import { findPrograms } from "../../../common/which.js";
import { openPage, type Page } from "../../support/browser.js";
import { hasProgram } from "../../support/requirements.js";
import type { Figure, Skipped } from "../figure.js";
import { interleave, output, timed } from "../measure.js";
import { scoreTasks } from "../miniwob/score.js";

const PACKAGES = "xvfb openbox chromium at-spi2-core dbus tesseract-ocr python3-pyatspi";
/** Debian's own Python, since that is the one with pyatspi. */
const PYTHON = "/usr/bin/python3";
const LINKS = 2000;

export default async function* elements(): AsyncIterable<Figure | Skipped> {
  const hasPyatspi = await output(PYTHON, ["-c", "import pyatspi"]).then(
    () => true,
    () => false,
  );
  if (!hasPyatspi || !["Xvfb", "openbox", "chromium", "dbus-daemon", "tesseract"].every(hasProgram))
    return yield { skipped: `To get what it needs: apt-get install ${PACKAGES}` };
  yield await start();
  await using computer = await Computer.start({ provider: "local", desktop: true });
  const page = await openPage(computer, "");
  yield await manyLinks(computer, page);
  yield* accuracy(computer, page);
}

/** The baseline's PATH lacks dbus-daemon. Both use the process provider, whose own start is shortest and hides least. */
async function start(): Promise<Figure> {
  const startWith = (name: string, programs: string[]) => {
    const PATH = join(process.env.SANDCALL_HOME!, name);
    mkdirSync(PATH);
    for (const program of programs) symlinkSync(findPrograms(program, process.env.PATH)[0]!, join(PATH, program));
    return {
      async sample() {
        let computer: Computer | undefined;
        const ms = await timed(async () => {
          computer = await Computer.start({ provider: "process", desktop: true, env: { PATH } });
        });
        await computer?.stop();
        return ms;
      },
    };
  };
  const basics = ["Xvfb", "openbox", "sh", "xkbcomp"];
  const { withBus, without } = await interleave(
    { withBus: startWith("with-bus", [...basics, "dbus-daemon"]), without: startWith("without-bus", basics) },
    { rounds: 10, warmUpRounds: 1 },
  );
  return {
    name: "Starting a desktop",
    value: withBus,
    baseline: { name: "Without an accessibility bus", value: without },
    target: { atMost: 1.3 },
  };
}

async function manyLinks(computer: Computer, page: Page): Promise<Figure> {
  await page.evaluate(
    `void (document.body.innerHTML = Array.from({ length: ${LINKS} }, (_, n) => '<div><a href="#">Link ' + n + "</a></div>").join(""))`,
  );
  await computer.desktop.find({ label: "Link 0" }, { timeoutMs: 60_000 });
  const walk = readFileSync(new URL("../programs/pyatspi_walk.py", import.meta.url), "utf8");
  const { ours, pyatspi } = await interleave(
    {
      ours: { run: async () => assert((await computer.desktop.elements()).elements.length > 30), perRound: 3 },
      pyatspi: {
        async sample() {
          const { stdout, stderr } = await computer.exec([PYTHON, "-c", walk], { timeoutMs: 600_000 });
          const [ms, links] = stdout.split(" ").map(Number);
          assert.equal(links, LINKS, stderr);
          return ms!;
        },
      },
    },
    { rounds: 3, warmUpRounds: 0 },
  );
  return {
    name: "Listing a page of 2,000 links",
    value: ours,
    baseline: { name: "A full pyatspi walk", value: pyatspi },
    target: { timesFaster: 20 },
  };
}

async function* accuracy(computer: Computer, page: Page): AsyncIterable<Figure | Skipped> {
  const folder = join(process.env.SANDCALL_HOME!, "miniwob");
  try {
    await output("python3", ["-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, "miniwob==1.1.0"]);
  } catch (error) {
    return yield { skipped: `It needs pip, and a package index that has miniwob. ${error}` };
  }
  const total = { targets: 0, listed: 0, found: 0, labelled: 0, fromText: 0 };
  for await (const score of scoreTasks(computer, page, join(folder, "miniwob", "html")))
    for (const key of ["targets", "listed", "found", "labelled", "fromText"] as const) total[key] += score[key];
  const share = (name: string, value: number, of: string, whole: number, atLeast?: number): Figure => ({
    name: `MiniWoB++: ${name}`,
    unit: "elements",
    value,
    baseline: { name: of, value: whole },
    target: atLeast ? { atLeast } : undefined,
  });
  yield share("targets found", total.found, "Targets in the DOM", total.targets, 0.97);
  yield share("listed elements that are targets", total.found, "All listed", total.listed, 0.9);
  yield share("found targets with a label", total.labelled, "All found", total.found, 0.85);
  yield share("the same, not counting an id or a class", total.fromText, "All found", total.found);
}
