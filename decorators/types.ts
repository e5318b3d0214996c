import type { CallOptions } from "./options.js";

// biome-ignore lint/suspicious/noExplicitAny: only `any` admits every function while keeping its own parameter types
export type AnyFunction = (this: any, ...args: any[]) => any;

/** Everything that a call would send. */
export interface Explanation {
  /**
   * The parts of the arguments that are sent, such as `args[0].city`, or `args[1…]` for all from the second on.
   * The function cannot read the others, so they stay on the host.
   */
  arguments: string[];
  /** The function's own code first, then each helper's. */
  code: { name: string; source: string }[];
  /** Each captured variable that holds data, with just the part that is sent. */
  captured: { name: string; value: unknown }[];
  /** The modules that the guest will load from its environment. */
  imports: string[];
}

/** A Python function's type is a Promise of what it yields, so an array or a Buffer there is one item. */
type ItemOf<Result> = Result extends AsyncIterable<infer Item> | Iterable<infer Item>
  ? Item
  : Awaited<Result> extends AsyncIterable<infer Item> | IterableIterator<infer Item>
    ? Item
    : Result;

interface Members<Fn extends AnyFunction> {
  /** Iterates a generator function. The generator advances only when the next item is asked for. */
  stream(...args: Parameters<Fn>): AsyncIterableIterator<Awaited<ItemOf<ReturnType<Fn>>>>;
  /** Returns the same function with these options, which override its own. `env`, `npm` and `pip` are merged. */
  with(options: CallOptions): Sandboxed<Fn>;
  /** Returns what a call would send now. For a method, pass the object that it would be called on. */
  explain(self?: object): Explanation;
}

/** A wrapped function. One that already returns a Promise keeps its exact type, generics included. */
export type Sandboxed<Fn extends AnyFunction> = Members<Fn> &
  (0 extends 1 & ReturnType<Fn>
    ? (...args: Parameters<Fn>) => Promise<ReturnType<Fn>>
    : [ReturnType<Fn>] extends [never]
      ? (...args: Parameters<Fn>) => Promise<never>
      : ReturnType<Fn> extends Promise<unknown>
        ? Fn
        : (...args: Parameters<Fn>) => Promise<Awaited<ReturnType<Fn>>>);

// biome-ignore lint/suspicious/noExplicitAny: as for AnyFunction
type Method = (this: any, ...args: any[]) => Promise<unknown> | AsyncIterable<unknown>;

/** What `sandboxed(envName)` returns. It wraps functions, decorates methods, and wraps Python through `.python`. */
export interface Sandboxer {
  /** Decorates an async method, or an async generator method. */
  <Fn extends Method>(method: Fn, context: ClassMethodDecoratorContext): Fn;
  /** Decorates a method under `experimentalDecorators`. */
  <Fn extends Method>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Fn>,
  ): TypedPropertyDescriptor<Fn>;
  // This overload is last because it would also match a decorator's arguments. The union in the constraint keeps a
  // parameter with a default, as in `(by = 1) => …`, from being inferred as `any`.
  /** Wraps a function. */
  <Fn extends AnyFunction | ((...args: unknown[]) => unknown)>(fn: Fn): Sandboxed<Fn>;
  /** Wraps a Python function, from source text or from the URL of a file. */
  python<Args extends unknown[] = unknown[], Result = unknown>(
    source: string | URL,
    options?: {
      /** The name of the function to call. Default: the last top-level `def`. */
      entry?: string;
    },
  ): Sandboxed<(...args: Args) => Promise<Result>>;
  /** As a template tag: backslashes are kept as written, and `${}` is refused. */
  python<Args extends unknown[] = unknown[], Result = unknown>(
    source: TemplateStringsArray,
  ): Sandboxed<(...args: Args) => Promise<Result>>;
}
