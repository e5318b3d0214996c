// The file in which the host sends modules that it took out of a program built by webpack or Turbopack.

export type BundlerName = "webpack" | "turbopack";

/** A number in a production build, and a path in development. */
export type ModuleId = number | string;

/** An import whose specifier is this and the name of a bundle gets the value that the bundle selects. */
export const BUNDLED_PREFIX = "bundled:";

/** What the file exports. */
export interface BundledModules {
  bundler: BundlerName;
  factories: [ids: ModuleId[], factory: (...args: unknown[]) => void][];
  /** The file's own `require`, which resolves in the environment. */
  require: NodeJS.Require;
  /** Turbopack's runtime, as a CommonJS module. It changes between releases, so the host sends its own. */
  runtime(require: (id: string) => unknown, module: { exports?: unknown }): void;
  /** Returns a module's exports, or a promise of them if the module is async. */
  load(loader: unknown): unknown;
  select(loader: unknown, exports: unknown): unknown;
}
