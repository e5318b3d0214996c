// Defines the commands of Cua's protocol.
import * as v from "valibot";
import type { DesktopAction } from "../../agents/actions.js";
import { validate } from "../../common/validate.js";
import type { Computer } from "../../host/index.js";
import { MIB } from "../../protocol/limits.js";

/** Cua's limit, for a request and for a reply. */
export const MAX_MESSAGE_BYTES = 10 * MIB;

/** Each WebSocket client has its own. All HTTP requests share one. */
export interface ClientState {
  computer: Computer;
  /** Aborts when the server closes. */
  signal: AbortSignal;
  /** For each key and button that this client holds down, the action that releases it. */
  held: Map<string, DesktopAction>;
}

export interface Command {
  params: v.ObjectEntries;
  /** Resolves to the reply's fields, if it has any. */
  run(name: string, params: object, client: ClientState): Promise<unknown>;
}

/** Parameters that `params` lacks are dropped, as Cua drops them. */
export function command<Entries extends v.ObjectEntries>(
  params: Entries,
  run: (params: v.InferOutput<v.ObjectSchema<Entries, undefined>>, client: ClientState) => Promise<unknown>,
): Command {
  const schema = v.object(params, "it is missing");
  return { params, run: (name, given, client) => run(validate(schema, given, name), client) };
}

export const number = v.number(({ received }) => `expected a number, not ${received}`);
export const text = v.string(({ received }) => `expected a string, not ${received}`);

/** One of `names`, in any letter case. */
export function oneOf<const Name extends string>(...names: Name[]): v.GenericSchema<string, Name> {
  return v.pipe(text, v.toLowerCase(), v.picklist(names));
}
