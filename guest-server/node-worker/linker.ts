// Rebuilds what a call captured: makes every shell, decodes the values that refer to them, then fills them.

import { SandboxError } from "../../common/errors.js";
import { type Captured, type Filling, lostWrite, type Shell } from "../../protocol/code.js";
import { decodeValue } from "../../protocol/values/decode.js";
import type { SurveyOptions } from "../../protocol/values/survey.js";
import { encodingOptions, type TypeTable } from "../../protocol/values/types.js";
import type { Factory, UnfilledClosure } from "./compile.js";
import type { Modules } from "./modules.js";
import { isSameClass, type WorkerValues } from "./worker-values.js";
import { WriteDetector } from "./write-detector.js";

type AnyFunction = (...args: unknown[]) => unknown;

/** Returns the function that calls the host's callback with this index. */
export type CallHost = (index: number) => AnyFunction;

const INSTANCE_ADVICE =
  "The host rebuilds only classes that it sent: your own, declared outside the function and without #private members, " +
  "and those of the option transformer.";

export interface Program {
  /** The user's types that its arguments and results may have. */
  types: TypeTable | undefined;
  encoding: SurveyOptions;
  /** Whether another call with the same captured bytes can use it. */
  reusable: boolean;
  call(args: unknown[]): unknown;
  /** The error for a write to captured data, if the last call made one. */
  findWrite(): SandboxError | undefined;
}

export async function linkProgram(
  factories: Factory[],
  captured: Buffer,
  modules: Modules,
  callHost: CallHost,
  workerValues: WorkerValues,
): Promise<Program> {
  const shellsEnd = captured.length > 0 ? 4 + captured.readUInt32LE() : 0;
  const shells: Shell[] = shellsEnd > 0 ? JSON.parse(captured.toString("utf8", 4, shellsEnd)) : [];
  const linker = new Linker(factories, shells, modules, callHost, workerValues);
  for (const [index, shell] of shells.entries()) {
    if (shell.kind === "import") linker.values.set(index, (await modules.load(shell.ref)).value);
  }
  return linker.finish(captured.subarray(shellsEnd));
}

class Linker {
  readonly values = new Map<number, unknown>();
  readonly #made = new Map<number, Pick<UnfilledClosure, "fill" | "home">>();
  readonly #watch = new WriteDetector();

  constructor(
    readonly factories: Factory[],
    readonly shells: Shell[],
    readonly modules: Modules,
    readonly callHost: CallHost,
    readonly workerValues: WorkerValues,
  ) {}

  finish(encoded: Buffer): Program {
    const watch = this.#watch;
    const {
      entry,
      self,
      fillings,
      types,
      classIds = [],
    }: Captured = encoded.length > 0
      ? (decodeValue(encoded, (index) => this.#valueOf(index)) as Captured)
      : { entry: this.factories[0]?.make(watch.refuse).fn, self: undefined, fillings: [] };
    for (const [index, filling] of fillings.entries()) if (filling) this.#fill(index, filling);
    const schemas = this.shells.flatMap((shell, index) => (shell.kind === "schema" ? [{ ...shell, index }] : []));
    for (const { index } of schemas.sort((one, other) => one.rank - other.rank)) {
      constructSchema(this.#valueOf(index) as object, fillings[index]?.values ?? []);
    }
    for (const [type, id] of classIds) this.workerValues.identify(type as AnyFunction, id);
    this.#watchAll(fillings, self);
    return {
      types,
      encoding: { ...encodingOptions(types, isSameClass), instanceAdvice: INSTANCE_ADVICE },
      reusable: this.shells.every(({ kind }) => kind !== "host"),
      call: (args) => Reflect.apply(entry as AnyFunction, self, args),
      findWrite() {
        const path = watch.findChange();
        if (path === undefined) return undefined;
        this.reusable = false;
        return new SandboxError("INVALID_ARGUMENT", lostWrite(path));
      },
    };
  }

  #valueOf(index: number): unknown {
    if (!this.values.has(index)) this.values.set(index, this.#make(index, this.shells[index] as Shell));
    return this.values.get(index);
  }

  #make(index: number, shell: Shell): unknown {
    switch (shell.kind) {
      case "function": {
        const made = (this.factories[shell.unit] as Factory).make(this.#watch.refuse);
        this.#made.set(index, made);
        if (typeof Reflect.get(made.fn, "name") === "string")
          Object.defineProperty(made.fn, "name", { value: shell.name });
        return made.fn;
      }
      case "bound": {
        const parts: unknown[] = [];
        this.#made.set(index, { fill: (values) => parts.push(...values) });
        return (...args: unknown[]) => Reflect.apply(parts[0] as AnyFunction, parts[1], [...parts.slice(2), ...args]);
      }
      case "prototype":
        return (this.#valueOf(shell.of) as AnyFunction).prototype;
      case "sandboxed":
        return inPlace(() => this.#valueOf(shell.of) as AnyFunction, shell.streams);
      case "perWorker":
        return this.workerValues.getter(shell.id, () => (this.#valueOf(shell.of) as AnyFunction)());
      case "host":
        return Object.assign(this.callHost(shell.index), { stream: refuseStream });
      case "global":
        return globalAt(shell.path);
      case "new":
        return Reflect.construct(globalAt(shell.path) as AnyFunction, shell.args);
      case "require":
        return this.modules.require;
      case "symbol":
        return shell.registered ? Symbol.for(shell.description ?? "") : Symbol(shell.description);
      default:
        return {};
    }
  }

  #fill(index: number, filling: Filling): void {
    const target = this.#valueOf(index) as { prototype: object };
    const made = this.#made.get(index);
    if (filling.values) made?.fill(filling.values);
    if (filling.super && made?.home) Object.setPrototypeOf(made.home, filling.super as object);
    define(target, filling);
    if (filling.instances) define(target.prototype, filling.instances);
  }

  /** Watches captured values for writes. Values that the guest loaded itself, such as modules, may change freely. */
  #watchAll(fillings: Captured["fillings"], self: unknown): void {
    for (const [index, value] of this.values) {
      const { kind } = this.shells[index] as Shell;
      const isOwn = kind === "prototype" ? !fillings[(this.shells[index] as { of: number }).of] : !fillings[index];
      if (kind === "schema" || (isOwn && !(value instanceof URLSearchParams))) this.#watch.skip(value);
      if (kind === "schema") this.#watch.skip(fillings[index]?.values?.[1]);
    }
    this.#watch.add(self, "this");
    for (const [index, shell] of this.shells.entries()) {
      const names = shell.kind === "function" ? this.factories[shell.unit]?.variables : undefined;
      if (shell.kind === "schema") continue;
      for (const [at, value] of fillings[index]?.values?.entries() ?? [])
        this.#watch.add(value, names?.[at] ?? "a bound value");
    }
    for (const [index, shell] of this.shells.entries()) {
      if (shell.kind === "function") this.#watch.add(this.values.get(index), shell.name);
    }
  }
}

function define(target: object, filling: Filling): void {
  if ("parent" in filling) Object.setPrototypeOf(target, filling.parent as object | null);
  for (const [key, descriptor] of filling.properties ?? []) Object.defineProperty(target, key, descriptor);
}

/**
 * Turns `shell` into a zod schema in place, since other values already refer to it. With zod 3 it can only inherit from
 * one.
 */
function constructSchema(shell: object, [type, definition, check, meta, registry]: unknown[]): void {
  const create = type as AnyFunction;
  if (!("init" in create)) {
    Object.setPrototypeOf(shell, Reflect.construct(create, [definition]));
    return;
  }
  Reflect.apply(create, Object.setPrototypeOf(shell, create.prototype), [definition]);
  if (check) Reflect.get(shell, "_zod").check = check;
  if (meta) (registry as { add: AnyFunction }).add(shell, meta);
}

function globalAt(path: string[]): unknown {
  return path.reduce((value: unknown, key) => Reflect.get(value as object, key), globalThis);
}

/** Stands in for a captured sandboxed function that targets this same environment, and so is called directly. */
function inPlace(original: () => AnyFunction, streams: boolean): AnyFunction {
  async function* stream(this: unknown, ...args: unknown[]): AsyncGenerator<unknown> {
    yield* (await Reflect.apply(original(), this, args)) as AsyncIterable<unknown>;
  }
  async function call(this: unknown, ...args: unknown[]): Promise<unknown> {
    return Reflect.apply(original(), this, args);
  }
  const withOptions = (): never => {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "Options cannot be set inside a sandboxed function. Call .with() outside it.",
    );
  };
  return streams ? stream : Object.assign(call, { stream, with: withOptions });
}

function refuseStream(): never {
  throw new SandboxError(
    "INVALID_ARGUMENT",
    "That function runs in another language, environment or computer, so it cannot be streamed from here. Stream it on the host.",
  );
}
