import { SandboxError } from "../../common/errors.js";
import { running } from "./active-computers.js";
import { Computer } from "./computer.js";

let chosen: Computer | undefined;
/** Started because a call needed one. It is used only until the program starts a computer of its own. */
let automatic: Computer | Promise<Computer> | undefined;

/** Chooses the computer for calls that name none. `undefined` takes the choice back. */
export function setDefaultComputer(computer: Computer | undefined): void {
  if (computer !== undefined && !(computer instanceof Computer)) {
    throw new SandboxError("INVALID_ARGUMENT", "setDefaultComputer takes a Computer. Await Computer.start() first.");
  }
  chosen = computer;
}

export function defaultComputer(): Computer | Promise<Computer> {
  if (chosen) return chosen;
  const { computers, starting, everStarted } = running;
  if (computers.size === 1) return computers.values().next().value as Computer;
  if (computers.size === 0 && starting.size > 0) return Promise.allSettled(starting).then(defaultComputer);
  if (!everStarted) {
    automatic ??= startAutomatic();
    return automatic;
  }
  throw new SandboxError(
    "INVALID_ARGUMENT",
    `${computers.size === 0 ? "No computer is running any more" : `${computers.size} computers are running`}. ` +
      "Choose one with the { computer } option or setDefaultComputer(computer).",
  );
}

async function startAutomatic(): Promise<Computer> {
  try {
    const backing = await (await import("../lifecycle/owned.js")).OwnedComputer.start({});
    const computer = Computer.backedBy(backing);
    backing.moveToBackground();
    process.once("beforeExit", () => {
      automatic = undefined;
      computer.stop().catch(() => {});
    });
    automatic = computer;
    return computer;
  } catch (error) {
    automatic = undefined;
    throw error;
  }
}
