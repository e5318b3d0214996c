import { SandboxError } from "../../common/errors.js";
import { LruCache } from "../../common/lru.js";
import { mergeNpm } from "../../host/index.js";
import { lostWrite, type NodeCode } from "../../protocol/code.js";
import { pathStep } from "../../protocol/values/shapes.js";
import { Unserializable } from "../../protocol/values/survey.js";
import type { TypeTable } from "../../protocol/values/types.js";
import type { CallOptions } from "../options.js";
import { type Signature, UNKNOWN_SIGNATURE } from "../parameters.js";
import { type Carried, type Code, type Packed, type Program, toCode } from "../program.js";
import { registeredTypes } from "../transformer.js";
import type { AnyFunction, Explanation } from "../types.js";
import { amendError } from "./amend-error.js";
import { Capture } from "./capture.js";
import { ChangeDetector } from "./change-detector.js";
import { Closure } from "./closure.js";
import { explain, nameOf } from "./explanation.js";
import { warnOfHostSettings } from "./host-settings.js";
import { packageImports } from "./imports.js";
import { inspecting } from "./inspector.js";
import { knownValue } from "./known-values.js";
import { isNative, ParsedFunction } from "./parsed-function.js";
import { methodWithReceiver } from "./partial-copy.js";
import { isCompilerHelper, type Site } from "./site.js";
import { unwrap } from "./wrappers.js";

const codeBySites = new LruCache<string, Code>(1000);
const checkedImports = new WeakSet<object>();

/** A live JavaScript function. It is analysed at its first call, when the variables around it have their values. */
export class NodeProgram implements Program {
  readonly language = "node";
  readonly name: string;
  readonly #fn: object;
  readonly #env: string;
  /** Set once the function is known to be self-contained. */
  #constant: Packed | undefined;
  #checked = false;
  #signature: Signature | undefined;
  #last: { packed: Packed; detector: ChangeDetector; carried: unknown[] } | undefined;
  /** How many calls in a row could not reuse the last encoding. */
  #misses = 0;

  constructor(fn: AnyFunction, env: string) {
    this.name = fn.name;
    this.#fn = unwrap(fn);
    this.#env = env;
  }

  signature(): Signature {
    this.#signature ??= this.#withSandboxErrors(() =>
      isNative(this.#fn) ? UNKNOWN_SIGNATURE : ParsedFunction.of(this.#fn).signature,
    );
    return this.#signature;
  }

  pack(self: unknown, options: CallOptions, { types, callbacks }: Carried): Packed {
    if (this.#constant && !types) return this.#constant;
    const carried = partsOf(types);
    const last = options.capture === false ? undefined : this.#last;
    const isSame = last?.carried.length === carried.length && carried.every((part, at) => part === last.carried[at]);
    if (isSame && last.detector.isUnchanged()) {
      this.#misses = 0;
      return last.packed;
    }
    this.#last = undefined;
    return this.#withSandboxErrors(() => {
      const capture = new Capture(this.#env, options, callbacks.length);
      let packed = this.#pack(self, options, capture, types);
      const exports = capture.shared.toImport();
      if (exports)
        packed = this.#pack(self, options, new Capture(this.#env, options, callbacks.length, exports), types);
      // Building a detector takes time, so it is done after 2, 4, 8, … misses: never for a closure that is called once,
      // and rarely for one whose values keep changing.
      const isDue = ++this.#misses > 1 && Number.isInteger(Math.log2(this.#misses));
      const detector =
        isDue && this.#checked && !ParsedFunction.of(this.#fn).thisUsage && ChangeDetector.of([this.#fn, ...carried]);
      if (detector) this.#last = { packed, detector, carried };
      return packed;
    });
  }

  explain(self: unknown, options: CallOptions): Omit<Explanation, "arguments"> {
    const types = options.transformer && registeredTypes(options.transformer);
    const explainWith = (capture: Capture): Omit<Explanation, "arguments"> =>
      explain(capture, () => this.#withSandboxErrors(() => this.#pack(self, options, capture, types)));
    const capture = new Capture(this.#env, options);
    const explanation = explainWith(capture);
    const exports = capture.shared.toImport();
    return exports ? explainWith(new Capture(this.#env, options, 0, exports)) : explanation;
  }

  #pack(given: unknown, options: CallOptions, capture: Capture, carried: TypeTable | undefined): Packed {
    const fn = this.#fn;
    // Node's own function, as in `sandboxed()(os.hostname)`, is loaded by the guest.
    const isCode = this.#checked || (!isNative(fn) && !(ParsedFunction.of(fn).variables.size > 0 && knownValue(fn)));
    const parsed = isCode ? ParsedFunction.of(fn) : undefined;
    const { entry, self } =
      parsed?.thisUsage && !parsed.isArrow ? methodWithReceiver(fn, given) : { entry: fn, self: undefined };
    capture.addEntry(entry, isCode);
    capture.add(self, " → this");
    if (self !== undefined) capture.onData?.("this", self);
    const types = capture.addTypes(carried);

    const { units, callbacks, sameWorkerWrappers } = capture;
    const site = isCode ? Closure.of(fn).site : undefined;
    if (site && options.capture === false) refuseCapture(site, nameOf(fn));
    if (site && !this.#checked) refuseWrites(site, fn);
    this.#checked = isCode;
    const sites = units.map((each) => each.site);
    const code = codeOf(sites);
    const amend: Packed["amend"] = (remote) => amendError(remote, units);
    const imports = packageImports(units, capture.imports);
    if (imports && !checkedImports.has(imports)) {
      checkedImports.add(imports);
      warnOfHostSettings(nameOf(fn), sites, imports);
    }
    if (site && !types && site.code.variables.length === 0 && !parsed?.thisUsage && Object.keys(fn).length === 0) {
      this.#constant = { code, imports, amend };
      return this.#constant;
    }
    const npm = mergeNpm(...sameWorkerWrappers.map((wrapper) => wrapper.options.npm));
    return { code, captured: capture.encode(entry, self, types), callbacks, types, npm, imports, amend };
  }

  #withSandboxErrors<Result>(work: () => Result): Result {
    try {
      return inspecting(work);
    } catch (error) {
      throw error instanceof Unserializable ? error.toError(this.name || "the function") : error;
    }
  }
}

function partsOf(types: TypeTable | undefined): unknown[] {
  if (!types) return [];
  return [
    ...types.classes.flatMap(({ prototype, fields }) => [prototype, fields]),
    ...types.customs,
    ...types.constants,
  ];
}

function codeOf(sites: Site[]): Code {
  const key = sites.map(({ id }) => id).join();
  const known = codeBySites.get(key);
  if (known) return known;
  const bundles = sites.flatMap((site) => site.bundles.map(({ name, source }) => [name, source]));
  const code: NodeCode = { units: sites.map((site) => site.code), bundles: Object.fromEntries(bundles) };
  return codeBySites.set(key, toCode(code));
}

function refuseCapture({ bindings, parsed }: Site, name: string): void {
  const used = bindings.filter((binding) => !isCompilerHelper(binding));
  const names = used.flatMap(({ name, namespace, usage }) =>
    namespace && usage.keys.size > 0 ? [...usage.keys.keys()] : [name],
  );
  if (parsed.thisUsage) names.push("this");
  if (names.length === 0) return;
  throw new SandboxError(
    "NOT_SERIALIZABLE",
    `${name} uses ${names.join(", ")} from outside itself, and has capture: false. ` +
      "Pass values as arguments and import modules inside the function, or leave the option out.",
  );
}

/** A write that the function's own text shows is refused before anything runs. The guest detects all other writes. */
function refuseWrites({ bindings, parsed }: Site, fn: object): void {
  const values = Closure.of(fn).values();
  const isCopy = (index: number): boolean =>
    Object(values[index]) !== values[index] || !knownValue(values[index] as object);
  const targets = bindings.filter(({ origin }, index) => !origin && isCopy(index));
  for (const { name, usage, namespace } of [...targets, { name: "this", usage: parsed.thisUsage, namespace: false }]) {
    const path = usage?.firstAssigned()?.map(pathStep).join("");
    if (path !== undefined)
      throw new SandboxError("INVALID_ARGUMENT", lostWrite(namespace && path ? path.slice(1) : name + path));
  }
}
