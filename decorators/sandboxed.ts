import { SandboxError } from "../common/errors.js";
import { callFunction, callSources, checkEnvName } from "../host/index.js";
import { encodeCall, type Target } from "./call.js";
import { NodeProgram } from "./capture/program.js";
import { wrappers } from "./capture/wrappers.js";
import { type CallOptions, mergeOptions } from "./options.js";
import { describeSignature } from "./parameters.js";
import { pythonProgram } from "./python/program.js";
import { stream } from "./stream.js";
import type { AnyFunction, Sandboxer } from "./types.js";

/**
 * Makes functions and methods run in a computer, and return their results as if they were local.
 * @param envName The environment, a named set of installed packages, that they run in. Default "default".
 */
export function sandboxed(envName = "default", options: CallOptions = {}): Sandboxer {
  if (typeof envName === "function") {
    throw new SandboxError(
      "INVALID_ARGUMENT",
      "sandboxed takes an environment's name. Write sandboxed()(fn), or @sandboxed().",
    );
  }
  const base = { env: checkEnvName(envName), options: mergeOptions({}, options) };

  function wrapOrDecorate(subject: unknown, context?: unknown, descriptor?: PropertyDescriptor): unknown {
    // `experimentalDecorators` passes the prototype, the key and a descriptor; a standard decorator, the method and a context.
    const legacy = typeof context === "string" || typeof context === "symbol";
    const kind = (context as { kind?: string } | undefined)?.kind;
    const fn = legacy ? descriptor?.value : subject;
    if (typeof fn !== "function" || (kind !== undefined && kind !== "method")) {
      const problem = legacy || kind ? "decorates methods only" : `takes a function, not ${typeof fn}`;
      throw new SandboxError(
        "INVALID_ARGUMENT",
        `sandboxed("${base.env}") ${problem}. For Python source, use .python(...).`,
      );
    }
    const target = { ...base, program: new NodeProgram(fn, base.env), fn, isMethod: legacy || kind !== undefined };
    if (!target.isMethod) return wrap(target);
    const method = isAsyncGenerator(fn) ? streaming(target) : wrap(target);
    return legacy ? { ...descriptor, value: method } : method;
  }

  const python = (source: unknown, ...rest: unknown[]): unknown =>
    wrap({ ...base, program: pythonProgram(source, rest) });
  return Object.assign(wrapOrDecorate, { python }) as Sandboxer;
}

function wrap(target: Target): AnyFunction {
  function call(this: unknown, ...args: unknown[]): Promise<unknown> {
    try {
      return callFunction(encodeCall(target, this, args, new Error()));
    } catch (error) {
      return Promise.reject(error);
    }
  }
  callSources.set(call, {
    options: target.options,
    encode: (args, overrides) =>
      encodeCall(
        { ...target, options: { ...target.options, ...overrides } as CallOptions },
        undefined,
        args,
        new Error(),
      ),
  });
  Object.defineProperty(call, "name", { value: target.program.name });
  return Object.assign(register(call, target, false), {
    stream: (...args: unknown[]) => stream(target, undefined, args),
    with: (options: CallOptions) => wrap({ ...target, options: mergeOptions(target.options, options) }),
    explain: (self?: object) => ({
      arguments: describeSignature(target.program.signature()),
      ...target.program.explain(self, target.options),
    }),
  });
}

/** Wraps an async generator method so that it still returns an async iterable. */
function streaming(target: Target): AnyFunction {
  function call(this: unknown, ...args: unknown[]): AsyncIterable<unknown> {
    return stream(target, this, args);
  }
  return register(call, target, true);
}

/** Records the function behind `wrapper`, for when another sandboxed function captures it. */
function register(wrapper: AnyFunction, target: Target, streams: boolean): AnyFunction {
  const { env, options, fn, isMethod = false } = target;
  wrappers.set(wrapper, {
    env,
    options,
    fn,
    streams,
    isMethod,
    call: (self, args, computer) => {
      const onComputer = { ...target, options: { ...options, computer: options.computer ?? computer } };
      return callFunction(encodeCall(onComputer, self, args, new Error()));
    },
  });
  return wrapper;
}

/** Also recognises one that was compiled for an older target, whose whole body is a call of the compiler's helper. */
function isAsyncGenerator(fn: AnyFunction): boolean {
  const kind = Object.prototype.toString.call(fn);
  if (kind !== "[object Function]") return kind === "[object AsyncGeneratorFunction]";
  return /\b__(awaiter|async|asyncGenerator)\)?\(this\b/.exec(String(fn))?.[1] === "asyncGenerator";
}
