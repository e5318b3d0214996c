import type { Computer } from "./computer.js";

/** The computers of this process that count for the default rule. Forks and pool members are never added. */
class Running {
  readonly computers = new Set<Computer>();
  readonly starting = new Set<Promise<unknown>>();
  everStarted = false;

  async track(start: () => Promise<Computer>): Promise<Computer> {
    const starting = start().then((computer) => {
      this.everStarted = true;
      this.computers.add(computer);
      return computer;
    });
    this.starting.add(starting);
    try {
      return await starting;
    } finally {
      this.starting.delete(starting);
    }
  }

  remove(computer: Computer): void {
    this.computers.delete(computer);
  }
}

export const running = new Running();
