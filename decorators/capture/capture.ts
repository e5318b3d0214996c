import { types } from "node:util";
import { type Captured, type Filling, type ImportRef, Injected, type Shell } from "../../protocol/code.js";
import { encodeSurveyed } from "../../protocol/values/encode.js";
import { Survey, Unserializable, withStep } from "../../protocol/values/survey.js";
import type { TypeTable } from "../../protocol/values/types.js";
import { type HostFunction, isCallback } from "../arguments.js";
import type { CallOptions } from "../options.js";
import { perWorkerFactories } from "../per-worker.js";
import { isUsersPrototype, staticInstancesOf, whyNotPortable } from "./classes.js";
import { Closure, nativeFunctionError, provenanceOf } from "./closure.js";
import { contentsOfFunction, contentsOfInstance, type Visit } from "./contents.js";
import { idOf } from "./identity.js";
import { checkInstance, isNotData, ownerOf, recipeFor, symbolShell } from "./instances.js";
import { knownValue } from "./known-values.js";
import { fromPackage } from "./package-state.js";
import { privateNameOf } from "./parsed-function.js";
import { Member, privateMemberError, usedPartOf } from "./partial-copy.js";
import { type Exports, SharedExports } from "./shared-exports.js";
import { type Binding, importBehind, type Site } from "./site.js";
import { runsInSameWorker, type Wrapper, wrappers } from "./wrappers.js";
import { isSchema, partsOfSchema } from "./zod.js";

/** Takes the position of a value that the guest creates or loads itself. */
class Placeholder {
  constructor(readonly shell: Shell) {}
}

/** Each level takes about ten frames of the stack. */
const MAX_DEPTH = 500;

/** Walks all that one call captures, and encodes it. An `Unserializable` from here has the chain that led to it. */
export class Capture {
  /** The code units to send: one for each distinct function text, with a live function that has that text. */
  readonly units: { site: Site; fn: object }[] = [];
  readonly imports = new Set<string>();
  readonly callbacks: HostFunction[] = [];
  /** The captured sandboxed functions that run in this call's worker, instead of making a call of their own. */
  readonly sameWorkerWrappers: Wrapper[] = [];
  readonly shared = new SharedExports();
  /** Called with each named value that is sent. */
  onData: ((name: string, value: unknown) => void) | undefined;

  readonly #env: string;
  readonly #options: CallOptions;
  /** The index of the first captured callback, among all of the call's. */
  readonly #firstCallback: number;
  readonly #exports: Exports | undefined;
  readonly #classes = new Set<{ prototype: object }>();
  readonly #shells: Shell[] = [];
  readonly #fillings: (Filling | null)[] = [];
  readonly #numbers = new Map<unknown, number>();
  readonly #privateStores = new Map<WeakSet<object>, { name: string; placeholder: Placeholder }>();
  readonly #survey = new Survey({
    foreign: (value) => this.#numberOf(value),
    claims: (value) => this.#exports?.has(value) || isNotData(value),
  });
  #depth = 0;
  #schemas = 0;

  /** `exports` are imported by the guest wherever they appear, instead of being copied. */
  constructor(env: string, options: CallOptions, firstCallback = 0, exports?: Exports) {
    this.#exports = exports;
    this.#firstCallback = firstCallback;
    this.#env = env;
    this.#options = options;
  }

  /** Adds the function to call. It is sent as code even if it comes from a package. */
  addEntry(entry: unknown, isCode: boolean): void {
    if (isCode && typeof entry === "function") this.#addFunction(entry, entry, {});
    this.add(entry, "");
  }

  add(value: unknown, step: string): unknown {
    try {
      this.#survey.visit(value, 0);
      return value;
    } catch (error) {
      throw withStep(error, step);
    }
  }

  /** Adds the carried types' code. Call it last. Returns them with the captured classes, whose instances may return too. */
  addTypes(carried: TypeTable | undefined): TypeTable | undefined {
    const { classes = [], customs = [], constants = [] } = carried ?? {};
    for (const { prototype } of classes) {
      const step = ` → ${Reflect.get(ownerOf(prototype) ?? {}, "name")}`;
      const refusal = whyNotPortable(prototype);
      if (refusal) throw withStep(new Unserializable(refusal), ` → transformer${step}`);
      this.add(prototype, step);
    }
    for (const custom of customs) this.add(custom, ` → transformer → ${Reflect.get(custom, "name")}`);
    const captured = [...this.#classes]
      .filter(({ prototype }) => !classes.some((entry) => entry.prototype === prototype))
      .filter(({ prototype }) => isUsersPrototype(prototype) && !whyNotPortable(prototype))
      .map(({ prototype }) => ({ prototype }));
    if (!carried && captured.length === 0) return undefined;
    const statics = captured.flatMap(({ prototype }) => staticInstancesOf(prototype));
    const table = { classes: [...classes, ...captured], customs, constants: [...constants, ...statics] };
    this.add(table, "");
    return table;
  }

  encode(entry: unknown, self: unknown, types: TypeTable | undefined): Buffer {
    const captured: Captured = { entry, self, fillings: this.#fillings };
    if (types) captured.types = types;
    if (this.#shells.some(({ kind }) => kind === "perWorker"))
      captured.classIds = [...this.#classes].map((type) => [type, idOf(type)]);
    const shells = Buffer.from(`....${JSON.stringify(this.#shells)}`);
    shells.writeUInt32LE(shells.length - 4);
    return Buffer.concat([shells, encodeSurveyed(captured, this.#survey)]);
  }

  #numberOf(value: object | symbol): number {
    const known = this.#numbers.get(value);
    if (known !== undefined) return known;
    if (++this.#depth > MAX_DEPTH)
      throw new Unserializable(`is more than ${MAX_DEPTH} objects and functions deep.`, "LIMIT_EXCEEDED");
    try {
      return typeof value === "symbol" ? this.#addShell(value, symbolShell(value)) : this.#addObject(value);
    } catch (error) {
      throw typeof value === "symbol" ? error : fromPackage(error, value instanceof Member ? value.fn : value);
    } finally {
      this.#depth--;
    }
  }

  #addShell(key: unknown, shell: Shell): number {
    if (shell.kind === "import") this.imports.add(checked(shell.ref).specifier);
    this.#numbers.set(key, this.#shells.length);
    this.#fillings.push(null);
    return this.#shells.push(shell) - 1;
  }

  #addObject(value: object): number {
    if (value instanceof Placeholder) return this.#addShell(value, value.shell);
    if (value instanceof Member) return this.#addCallable(value, value.fn, value.context);
    const known = knownValue(value);
    if (known) return this.#addShell(value, known);
    const ref = this.#exports?.get(value);
    if (ref) return this.#addShell(value, { kind: "import", ref });
    if (typeof value === "function") return this.#addCallable(value, value, {});
    if (isSchema(value)) return this.#addSchema(value);
    const owner = ownerOf(value);
    if (owner) {
      const shell = { kind: "prototype" as const, of: -1 };
      const number = this.#addShell(value, shell);
      shell.of = this.#numberOf(owner);
      return number;
    }
    const recipe = recipeFor(value);
    if (recipe) return this.#addShell(value, recipe);

    checkInstance(value);
    this.shared.noteInstance(value);
    const number = this.#addShell(
      value,
      types.isNativeError(value) ? { kind: "new", path: ["Error"], args: [] } : { kind: "object" },
    );
    this.#fillings[number] = contentsOfInstance(value, this.#visit);
    for (const [store, { name }] of this.#privateStores) {
      if (store.has(value)) throw privateMemberError([privateNameOf(name)], "has");
    }
    return number;
  }

  #addCallable(key: object, fn: object, context: Member["context"]): number {
    if (isCallback(fn)) return this.#addCallback(key, fn);
    const factory = perWorkerFactories.get(fn);
    if (factory) return this.#addPerWorker(key, idOf(fn), factory);
    const wrapper = wrappers.get(fn);
    if (wrapper) return this.#addWrapper(key, wrapper, context);
    const provenance = provenanceOf(fn);
    if (provenance.kind === "code") return this.#addFunction(key, fn, context);
    if (provenance.kind === "known") return this.#addShell(key, provenance.shell);
    if (provenance.kind === "native") throw nativeFunctionError();
    const number = this.#addShell(key, { kind: "bound" });
    const [target, self, args] = provenance.parts;
    const values = [target, self, ...args];
    this.#fillings[number] = { values };
    const name = String(Reflect.get(fn, "name")).trim();
    for (const value of values) this.#visit(value, "", value === undefined || value === null ? undefined : name);
    return number;
  }

  #addCallback(key: object, fn: HostFunction): number {
    return this.#addShell(key, { kind: "host", index: this.#firstCallback + this.callbacks.push(fn) - 1 });
  }

  #addPerWorker(key: object, id: string, factory: object): number {
    const shell = { kind: "perWorker" as const, of: -1, id };
    const number = this.#addShell(key, shell);
    shell.of = this.#numberOf(factory);
    return number;
  }

  #addWrapper(key: object, wrapper: Wrapper, context: Member["context"]): number {
    const needsThis = wrapper.isMethod && (wrapper.streams || context.receiver === undefined);
    if (!wrapper.fn || !(needsThis || runsInSameWorker(wrapper, this.#env, this.#options))) {
      const { computer } = this.#options;
      const onHost = (...args: unknown[]): unknown =>
        wrapper.call(
          context.receiver,
          args,
          typeof computer === "function" ? () => computer(context.receiver) : computer,
        );
      return this.#addCallback(key, onHost);
    }
    const shell = { kind: "sandboxed" as const, of: -1, streams: wrapper.streams };
    const number = this.#addShell(key, shell);
    this.sameWorkerWrappers.push(wrapper);
    shell.of = this.#numberOf(context.super ? new Member(wrapper.fn, context) : wrapper.fn);
    return number;
  }

  #addFunction(key: object, fn: object, context: Member["context"]): number {
    this.shared.noteCode(fn);
    const closure = Closure.of(fn);
    const held = closure.values();
    const { site } = closure;
    const { parsed } = site;
    // A compiled #private field is a variable like any other, and is sent with its class.
    const native = [...parsed.privateNames].filter((each) => parsed.text.includes(each));
    if (native.length > 0) throw privateMemberError(native);
    if (parsed.isArrow && parsed.thisUsage && context.self === undefined) {
      throw new Unserializable(
        "is an arrow function that uses the `this` around it. Copy what it needs to a const, or make it a method.",
      );
    }
    if (parsed.superUsage && !context.super)
      throw new Unserializable("uses super, and is apart from its object. Send the object.");

    const isClass = parsed.form === "class" || parsed.form === "derived" || parsed.thisUsage !== undefined;
    const { prototype } = fn as { prototype?: object };
    if (isClass && key === fn && prototype && ownerOf(prototype) === fn) this.#classes.add(fn as { prototype: object });

    let index = this.units.findIndex((each) => each.site === site);
    if (index < 0) index = this.units.push({ site, fn }) - 1;
    const name = String(Reflect.get(fn, "name"));
    const number = this.#addShell(key, { kind: "function", unit: index, name });
    const filling: Filling = { values: site.bindings.map((binding, at) => this.#addBinding(binding, held[at])) };
    this.#fillings[number] = filling;
    if (parsed.injected.has(Injected.this)) {
      filling.values?.push(context.self);
      this.add(context.self, " → this");
    }
    if (context.super) filling.super = this.add(context.super, " → super");
    Object.assign(filling, contentsOfFunction(fn, parsed, name || "a function", this.#visit));
    return number;
  }

  #addBinding(binding: Binding, value: unknown): unknown {
    const { name, usage, namespace } = binding;
    const ref = importBehind(binding, value);
    if (ref) this.shared.noteImport(value, ref, usage);
    try {
      let sent: unknown;
      if (ref) sent = new Placeholder({ kind: "import", ref });
      else if (binding.privateStore && (types.isWeakMap(value) || types.isWeakSet(value)))
        sent = this.#addStore(name, value);
      else sent = this.#privateStores.get(value as WeakSet<object>)?.placeholder ?? usedPartOf(value, [usage]);
      this.#survey.visit(sent, 0);
      if (this.onData && !(sent instanceof Placeholder)) {
        const parts = namespace && sent !== value ? Object.entries(sent as object) : [[name, sent] as const];
        for (const [key, part] of parts) this.onData(key, part);
      }
      return sent;
    } catch (error) {
      const member =
        namespace && error instanceof Unserializable && error.steps[0]?.startsWith(".") && error.steps.shift();
      throw withStep(error, ` → ${member ? member.slice(1) : name}`);
    }
  }

  /** Gives the guest an empty store for a compiled #private field. A host instance that has an entry in it is refused. */
  #addStore(name: string, store: WeakSet<object> | WeakMap<object, unknown>): Placeholder {
    const placeholder =
      this.#privateStores.get(store as WeakSet<object>)?.placeholder ??
      new Placeholder({ kind: "new", path: [types.isWeakMap(store) ? "WeakMap" : "WeakSet"], args: [] });
    this.#privateStores.set(store as WeakSet<object>, { name, placeholder });
    return placeholder;
  }

  /** The guest rebuilds a schema from its definition. `rank` makes it rebuild nested schemas first. */
  #addSchema(schema: object): number {
    const shell = { kind: "schema" as const, rank: -1 };
    const number = this.#addShell(schema, shell);
    const values = partsOfSchema(schema, (ref) => new Placeholder({ kind: "import", ref }));
    this.#fillings[number] = { values };
    this.add(values, "");
    shell.rank = this.#schemas++;
    return number;
  }

  readonly #visit: Visit = (value, step, name) => {
    this.add(value, step);
    if (name) this.onData?.(name, value);
  };
}

function checked(ref: ImportRef): ImportRef {
  if (ref.specifier !== "sandcall") return ref;
  throw new Unserializable("comes from sandcall itself, which runs on the host only. Use it there, in a callback().");
}
