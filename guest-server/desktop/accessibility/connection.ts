import type { EventEmitter } from "node:events";
import type { MessageBus } from "@jellybrick/dbus-next";

/** An object on a bus: the name of the connection that serves it, and its path there. */
export type Address = readonly [name: string, path: string];

/** For the bus itself and its own services, which may have to start first. */
const SERVICE_TIMEOUT_MS = 10_000;

type Library = typeof import("@jellybrick/dbus-next");

/** A connection to a D-Bus bus. Each listing has its own, so that calls which were never answered do not pile up. */
export class BusConnection {
  readonly #library: Library;
  readonly #bus: MessageBus;
  readonly #broken: Promise<never>;

  static async open(address: string): Promise<BusConnection> {
    // Any X client can set the address, and the library's other transports would run a program or use the network.
    if (!/^unix:[^;]+$/.test(address)) throw new Error("its address is not that of a Unix socket");
    const connection = new BusConnection(await import("@jellybrick/dbus-next"), address);
    try {
      await connection.askBus("GetId");
      return connection;
    } catch (error) {
      connection.close();
      throw error;
    }
  }

  private constructor(library: Library, busAddress: string) {
    this.#library = library;
    this.#bus = library.sessionBus({ busAddress });
    this.#broken = new Promise((_, reject) => (this.#bus as unknown as EventEmitter).on("error", reject));
    this.#broken.catch(() => {});
  }

  /** Calls a method by its full name, and returns the reply's values. It waits for as long as that takes. */
  async call([destination, path]: Address, method: string, signature = "", body: unknown[] = []): Promise<unknown[]> {
    const dot = method.lastIndexOf(".");
    const names = { interface: method.slice(0, dot), member: method.slice(dot + 1) };
    const reply = await this.#bus.call(new this.#library.Message({ destination, path, ...names, signature, body }));
    return reply?.body ?? [];
  }

  /** Calls one of the bus's services, with a deadline, and returns the reply's first value. */
  async ask<Value>(address: Address, method: string, signature?: string, body?: unknown[]): Promise<Value> {
    let timer: NodeJS.Timeout | undefined;
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(
        reject,
        SERVICE_TIMEOUT_MS,
        new Error(`${address[0]} did not answer within ${SERVICE_TIMEOUT_MS / 1000} s`),
      );
    });
    try {
      return (await Promise.race([this.call(address, method, signature, body), late, this.#broken]))[0] as Value;
    } finally {
      clearTimeout(timer);
    }
  }

  askBus<Value>(member: string, name?: string): Promise<Value> {
    const bus = ["org.freedesktop.DBus", "/org/freedesktop/DBus"] as const;
    return this.ask(bus, `org.freedesktop.DBus.${member}`, name ? "s" : "", name ? [name] : []);
  }

  close(): void {
    this.#bus.disconnect();
  }
}
