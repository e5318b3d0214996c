// Reads closures through an in-process inspector session, whose replies arrive before `post` returns.
import type { Debugger, Runtime, Session } from "node:inspector";
import { requireLater } from "../program.js";

export interface Scope {
  /** "Closure (name)", "Block", "Module", "Script" or "Global". */
  description: string;
  /** A copy of the scope's variables. */
  object: Record<string, unknown>;
}

export interface Internals {
  location?: Debugger.Location;
  /** Innermost first. */
  scopes: Scope[];
  /** For a bound function: its target, its `this` and its arguments. */
  bound?: [target: object, self: unknown, args: unknown[]];
}

export type ScriptInfo = Debugger.ScriptParsedEventDataType;

const GROUP = "sandcall";

class Inspector {
  readonly #session: Session;
  /** Values cross between this code and the inspector's remote objects here. */
  readonly #slot: { value?: unknown } = {};
  readonly #slotId: string | undefined;
  readonly #scripts = new Map<string, ScriptInfo>();
  #debugging = false;

  constructor(session: Session) {
    this.#session = session;
    session.connect();
    session.on("Debugger.scriptParsed", ({ params }) => this.#scripts.set(params.scriptId, params));
    // The inspector evaluates in the main context, which is not this module's under a test runner that uses `vm`.
    const mainGlobal: Record<string, unknown> = requireLater("node:vm").runInThisContext("globalThis");
    mainGlobal.sandcallSlot = this.#slot;
    this.#slotId = this.#post<Runtime.EvaluateReturnType>("Runtime.evaluate", {
      expression: "sandcallSlot",
    }).result.objectId;
    delete mainGlobal.sandcallSlot;
  }

  internalsOf(fn: object): Internals {
    try {
      this.#slot.value = fn;
      const { objectId } = this.#onSlot("function(){return this.value}", []);
      const { internalProperties = [] } = this.#post<Runtime.GetPropertiesReturnType>("Runtime.getProperties", {
        objectId,
        ownProperties: true,
      });
      const find = (name: string): Runtime.RemoteObject | undefined =>
        internalProperties.find((property) => property.name === name)?.value;
      const isBound = find("[[TargetFunction]]") !== undefined;
      const wanted = isBound ? ["[[TargetFunction]]", "[[BoundThis]]", "[[BoundArgs]]"] : ["[[Scopes]]"];
      const given = wanted
        .map(find)
        .map((remote) => (remote?.objectId ? { objectId: remote.objectId } : { ...remote }));
      this.#onSlot("function(...values){this.value=values}", given);
      const values = this.#slot.value as unknown[];
      if (isBound) return { scopes: [], bound: [values[0] as object, values[1], Array.from(values[2] as unknown[])] };
      return {
        location: find("[[FunctionLocation]]")?.value,
        scopes: Array.from((values[0] as Scope[] | undefined) ?? []),
      };
    } finally {
      this.#slot.value = undefined;
      this.#post("Runtime.releaseObjectGroup", { objectGroup: GROUP });
    }
  }

  script(scriptId: string): ScriptInfo | undefined {
    if (!this.#scripts.has(scriptId)) this.#debug();
    return this.#scripts.get(scriptId);
  }

  /** Every script that the process has loaded. */
  scripts(): ScriptInfo[] {
    this.#debug();
    return [...this.#scripts.values()];
  }

  /** The script that was last loaded from one of these URLs, among those that are known. */
  scriptAt(urls: string[]): ScriptInfo | undefined {
    return [...this.#scripts.values()].findLast(({ url }) => urls.includes(url.replace(/\?.*/, "")));
  }

  sourceOf(scriptId: string): string {
    this.#debug();
    return this.#post<Debugger.GetScriptSourceReturnType>("Debugger.getScriptSource", { scriptId }).scriptSource;
  }

  /** Turns the debugger off again. Left on, it would slow the whole program. */
  disableDebugger(): void {
    if (this.#debugging) this.#post("Debugger.disable");
    this.#debugging = false;
  }

  #debug(): void {
    if (this.#debugging) return;
    this.#scripts.clear();
    this.#post("Debugger.enable");
    this.#debugging = true;
  }

  #onSlot(functionDeclaration: string, given: Runtime.CallArgument[]): Runtime.RemoteObject {
    const params = { objectId: this.#slotId, functionDeclaration, arguments: given, objectGroup: GROUP };
    return this.#post<Runtime.CallFunctionOnReturnType>("Runtime.callFunctionOn", params).result;
  }

  #post<Result>(method: string, params: object = {}): Result {
    let outcome: { error: Error | null; result?: object } | undefined;
    this.#session.post(method, params, (error, result) => {
      outcome = { error, result };
    });
    if (outcome?.error !== null) throw outcome?.error ?? new Error(`The inspector did not answer ${method}.`);
    return outcome.result as Result;
  }
}

let opened: Inspector | null | undefined;

/** Null in a Node that was built without the inspector, or whose permission model forbids it. */
export function inspector(): Inspector | null {
  if (opened === undefined) {
    try {
      opened = new Inspector(new (requireLater("node:inspector").Session)());
    } catch {
      opened = null;
    }
  }
  return opened;
}

/** Runs work that may read scripts, and turns the debugger off afterwards. */
export function inspecting<Result>(work: () => Result): Result {
  try {
    return work();
  } finally {
    opened?.disableDebugger();
  }
}
