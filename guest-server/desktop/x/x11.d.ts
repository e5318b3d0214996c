// The part of the `x11` package that is used here. It ships no types.
declare module "x11" {
  import type { EventEmitter } from "node:events";

  /** Returning true tells the library that the error was handled. */
  export type Callback<Reply> = (error: Error | null | undefined, reply: Reply) => boolean | undefined;

  export type Visual = Record<"red_mask" | "green_mask" | "blue_mask", number>;

  export interface Display {
    client: Client;
    screen: { root: number; depths: Record<number, Record<number, Visual>> }[];
    format: Record<number, { bits_per_pixel: number }>;
    image_byte_order: number;
    min_keycode: number;
    max_keycode: number;
  }

  /** Requests are methods too; `XConnection.request` calls them by name. */
  export interface Client extends EventEmitter {
    stream: EventEmitter & { destroy(): void };
    screenNum: number | string;
    require(name: string, callback: (error: Error | null, extension: unknown) => void): void;
    AllocID(): number;
    ReleaseID(id: number): void;
  }

  export function createClient(options: object, callback: (error: Error | undefined, display: Display) => void): Client;
  export const eventMask: Record<string, number>;
  export const keySyms: Record<string, { code: number; description: string | null }>;
}
