import type { Region } from "../../../protocol/desktop/types.js";
import type { Address, BusConnection } from "./connection.js";

/** How long an application may take over its first answer, over any later one, and over all of a listing. */
const FIRST_ANSWER_MS = 2000;
const LATER_ANSWER_MS = 5000;
const TOTAL_MS = 15_000;
/** Enough to hide the round trips. Many more would delay the application's own work, and fill the bus's queues. */
const CALLS_IN_FLIGHT = 256;
const GONE = /\.(ServiceUnknown|NoReply|Disconnected)$/;
const ROOT_PATH = "/org/a11y/atspi/accessible/root";

export const Coordinates = { screen: 0, window: 1 } as const;

/**
 * One application on the accessibility bus, for the length of one action. A call that fails gives undefined, since nodes
 * vanish at any time. Once the application is found frozen or gone, all calls do so at once, and `failure` says why.
 */
export class Application {
  readonly root: Address;
  failure: string | undefined;
  readonly #bus: BusConnection;
  readonly #waiting = new Set<(values?: unknown[]) => void>();
  readonly #queued: (() => void)[] = [];
  readonly #deadline = performance.now() + TOTAL_MS;
  #patienceMs = FIRST_ANSWER_MS;
  #timer: NodeJS.Timeout | undefined;

  static async all(bus: BusConnection): Promise<Application[]> {
    const roots = await bus.ask<Address[]>(
      ["org.a11y.atspi.Registry", ROOT_PATH],
      "org.a11y.atspi.Accessible.GetChildren",
    );
    return [...new Map(roots)].map(([name, path]) => new Application(bus, name, path));
  }

  constructor(bus: BusConnection, name: string, path = ROOT_PATH) {
    this.#bus = bus;
    this.root = [name, path];
  }

  pid(): Promise<number | undefined> {
    return this.#bus.askBus<number>("GetConnectionUnixProcessID", this.root[0]).catch(() => undefined);
  }

  /** `method` is an AT-SPI interface and its member, such as "Accessible.GetRole". */
  async call(path: string, method: string, signature?: string, ...body: unknown[]): Promise<unknown[]> {
    return (await this.#send(path, `org.a11y.atspi.${method}`, signature, body)) ?? [];
  }

  async property(path: string, name: string): Promise<unknown> {
    const [owner, member] = name.split(".");
    const reply = await this.#send(path, "org.freedesktop.DBus.Properties.Get", "ss", [
      `org.a11y.atspi.${owner}`,
      member,
    ]);
    return (reply?.[0] as { value?: unknown } | undefined)?.value;
  }

  /** Stops the calls that are under way. */
  giveUp(reason: string): void {
    this.failure ??= reason;
    clearTimeout(this.#timer);
    for (const settle of this.#waiting) settle();
    for (const resume of this.#queued.splice(0)) resume();
  }

  async #send(
    path: string,
    method: string,
    signature: string | undefined,
    body: unknown[],
  ): Promise<unknown[] | undefined> {
    while (this.#waiting.size >= CALLS_IN_FLIGHT && !this.failure)
      await new Promise<void>((resume) => this.#queued.push(resume));
    if (performance.now() > this.#deadline) this.giveUp(`took over ${TOTAL_MS / 1000} s to read`);
    if (this.failure) return undefined;
    return new Promise((resolve) => {
      this.#waiting.add(resolve);
      if (this.#waiting.size === 1) this.#restartTimer();
      const answered = (values?: unknown[]): void => {
        this.#waiting.delete(resolve);
        this.#patienceMs = LATER_ANSWER_MS;
        this.#restartTimer();
        this.#queued.pop()?.();
        resolve(values);
      };
      this.#bus.call([this.root[0], path], method, signature, body).then(answered, (error) => {
        if (GONE.test(error?.type)) this.giveUp("exited while it was read");
        answered();
      });
    });
  }

  #restartTimer(): void {
    clearTimeout(this.#timer);
    if (this.#waiting.size === 0 || this.failure) return;
    this.#timer = setTimeout(() => this.giveUp(`did not answer for ${this.#patienceMs / 1000} s`), this.#patienceMs);
  }
}

// An application may answer with any type, so each answer goes through one of these.

export function asText(value: unknown): string {
  return typeof value === "string" ? value : "";
}

export function asPath(value: unknown): string | undefined {
  const path = Array.isArray(value) ? asText(value[1]) : "";
  return path && path.length <= 500 && !path.endsWith("/null") ? path : undefined;
}

export function asPaths(value: unknown): string[] {
  return Array.isArray(value) ? value.flatMap((each) => asPath(each) ?? []) : [];
}

export function asRegion(value: unknown): Region {
  const isValid = Array.isArray(value) && value.length === 4 && value.every(Number.isInteger);
  const [x, y, width, height] = isValid ? value : [0, 0, 0, 0];
  return { x, y, width, height };
}
