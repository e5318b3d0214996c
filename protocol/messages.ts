// Every request of the protocol, with the schema that its receiver checks. docs/protocol.md describes them.
import * as v from "valibot";
import { ERROR_CODES } from "../common/errors.js";
import { MAX_TIMEOUT_MS } from "./limits.js";
import { region } from "./region.js";

const nothing = v.void();

function method<
  P extends v.GenericSchema,
  R extends v.GenericSchema,
  E extends v.GenericSchema = v.NeverSchema<undefined>,
>(params: P, result: R, event?: E): { params: P; result: R; event: E } {
  return { params, result, event: event ?? (v.never() as v.GenericSchema as E) };
}

/** Text that the kernel will see: a path, an argument or a variable. */
const systemText = v.pipe(v.string(), v.excludes("\0", "it holds a NUL character; remove that"));
export const guestPath = v.pipe(systemText, v.nonEmpty("a path cannot be empty"));
export const count = v.pipe(v.number(), v.integer(), v.minValue(1));
export const port = v.pipe(count, v.maxValue(65535));
export const durationMs = v.pipe(v.number(), v.gtValue(0), v.maxValue(MAX_TIMEOUT_MS));
export const variables = v.record(
  v.pipe(v.string(), v.regex(/^[^=\0]+$/, 'a variable\'s name cannot be empty, or hold "=" or NUL')),
  systemText,
);
export const command = v.union(
  [
    v.pipe(systemText, v.nonEmpty("a command cannot be empty")),
    v.pipe(
      v.array(systemText),
      v.check((argv) => Boolean(argv[0]), "a command needs a program's name first"),
    ),
  ],
  "a command is a shell line or an array of strings",
);

/** The name of an environment or a computer. It becomes a folder's name. */
export const plainName = v.pipe(
  v.string(),
  v.regex(
    /^[A-Za-z0-9][\w.-]{0,63}$/,
    ({ received }) =>
      `${received} is not a name. Use up to 64 letters, digits, ".", "_" or "-", starting with a letter or digit; a path will not do`,
  ),
);

export const language = v.picklist(["node", "python"]);
export type Language = v.InferOutput<typeof language>;

export const packageManager = v.picklist(["pip", "npm"]);
export type PackageManager = v.InferOutput<typeof packageManager>;

/** Lets one install or command reach what `installNetwork` allows, and tells it where the registries are. */
export const grant = v.object({
  token: v.string(),
  /** Registry settings, as the variables that pip, uv and npm read. */
  variables,
  /** PEM certificates to trust. */
  certificates: v.optional(v.string()),
});
export type Grant = v.InferOutput<typeof grant>;

const processOptions = {
  timeoutMs: v.optional(durationMs),
  variables: v.optional(variables),
  cwd: v.optional(guestPath),
};

const packageVersions = v.record(v.string(), v.string());

const fileInfo = v.object({
  name: v.string(),
  path: v.string(),
  type: v.picklist(["file", "directory", "symlink", "other"]),
  sizeBytes: v.number(),
  mode: v.number(),
  modifiedMs: v.number(),
});

export const codedError = v.object({ code: v.picklist(ERROR_CODES), message: v.string() });

const atPath = v.object({ path: guestPath });
const codeRequest = { hash: v.string() };
const callbackRequest = {
  index: v.number(),
  /** The function keeps running meanwhile, so its worker does not count as waiting on the host. */
  background: v.optional(v.boolean()),
};
const run = {
  code: v.string(),
  /** How many of the payload's bytes, at its end, hold captured values rather than arguments. */
  captured: v.optional(v.number()),
  /** Python: the last argument holds keywords. */
  keywords: v.optional(v.boolean()),
  /** The function is a generator, and its items are wanted. */
  stream: v.optional(v.boolean()),
  variables: processOptions.variables,
  cwd: processOptions.cwd,
};
/** Whether the reply's payload is what the function threw, rather than what it returned. */
const outcome = { threw: v.boolean() };
/** Whether the consumer wants another item. */
const more = v.boolean();

/** A named interpreter belongs to the guest. One with a number belongs to the link, whose host chose that number. */
const interpreterKey = { env: plainName, language, key: v.union([plainName, count]) };
const byteLength = v.pipe(v.number(), v.integer(), v.minValue(0));
/** The payload holds PNG images of these lengths, then the value (if it is serialisable) or what was thrown. */
const cellOutcome = { ...outcome, text: v.optional(v.string()), images: v.array(byteLength) };

/** The size of a screen to start, or "existing" for the one that the guest's own `DISPLAY` names. */
const desktopSettings = v.union([v.object({ width: count, height: count }), v.literal("existing")]);
export type DesktopSettings = v.InferOutput<typeof desktopSettings>;

/** Asked by the host, and by programs in the computer. desktop/actions.ts has each action's parameters and result. */
export const desktopMethods = { desktop: method(v.object({ action: v.string(), params: v.unknown() }), v.unknown()) };

/** What the host asks of the guest. */
export const guestMethods = {
  /** The first request on a link. `settings` come from the host that started the guest, and from no other. */
  hello: method(
    v.object({
      protocol: v.number(),
      version: v.string(),
      settings: v.optional(
        v.object({
          variables,
          region: v.optional(region),
          /** Whether outbound traffic goes through the host. */
          proxy: v.boolean(),
          /** PEM certificates that functions and commands should trust. */
          certificates: v.optional(v.string()),
          desktop: v.optional(desktopSettings),
          workers: v.object({ max: v.optional(count), idleMs: v.optional(durationMs) }),
        }),
      ),
    }),
    v.object({ id: v.string() }),
  ),
  /** Payload: the arguments. Reply payload: the result, or what was thrown. Lanes: stdout, stderr. */
  call: method(v.object({ env: plainName, language, ...run, timeoutMs: processOptions.timeoutMs }), v.object(outcome)),
  /**
   * Payload: a cell. Lanes: stdout, stderr. `state` names the process that holds the interpreter's variables: the host
   * sends the last that it saw, and the cell is not run in another. `error` is set if the cell did not run to its end.
   */
  interpret: method(
    v.object({ ...interpreterKey, state: v.optional(v.string()), timeoutMs: processOptions.timeoutMs }),
    v.object({ ...cellOutcome, state: v.optional(v.string()), error: v.optional(codedError) }),
    v.literal("interrupt"),
  ),
  closeInterpreter: method(v.object(interpreterKey), nothing),
  /** Lanes: bytes (stdin), stdout, stderr. The guest emits `pid` once the command runs; the host emits `signal`. */
  exec: method(
    v.object({ command, env: v.optional(plainName), stdin: v.boolean(), grant: v.optional(grant), ...processOptions }),
    v.object({ exitCode: v.number(), signal: v.nullable(v.string()) }),
    v.union([v.object({ pid: v.number() }), v.object({ signal: v.string() })]),
  ),
  /** Without a grant, an install that is not already satisfied answers `needsGrant`. */
  install: method(
    v.object({
      env: plainName,
      manager: packageManager,
      packages: v.array(v.string()),
      grant: v.optional(grant),
      timeoutMs: processOptions.timeoutMs,
    }),
    v.picklist(["installed", "satisfied", "needsGrant"]),
    v.object({ line: v.string() }),
  ),
  listEnvs: method(v.null(), v.array(v.object({ name: v.string(), pip: packageVersions, npm: packageVersions }))),
  removeEnv: method(v.object({ env: plainName }), nothing),
  /** The file's bytes come on the bytes lane. */
  readFile: method(
    v.object({ path: guestPath, offsetBytes: v.optional(v.number()), lengthBytes: v.optional(v.number()) }),
    nothing,
  ),
  writeFile: method(v.object({ path: guestPath, mode: v.optional(v.number()), append: v.boolean() }), nothing),
  /** The entries come on the bytes lane, as a JSON array. */
  listFiles: method(atPath, nothing),
  statFile: method(atPath, fileInfo),
  makeFolder: method(atPath, nothing),
  removeFile: method(v.object({ path: guestPath, recursive: v.boolean() }), nothing),
  /** A tar archive travels on the bytes lane. */
  upload: method(atPath, nothing),
  download: method(atPath, nothing),
  /** The bytes lane is a TCP connection to this port on the guest's loopback. */
  dial: method(v.object({ port }), nothing),
  /** The bytes lane is a VNC connection to the desktop. */
  vnc: method(v.object({ interactive: v.boolean() }), nothing),
  /** The bytes lane carries a whole link of its own, for a client of the daemon. */
  session: method(v.null(), nothing),
  ...desktopMethods,
};
export const fileList = v.array(fileInfo);

/** What the guest asks of the host. `call` is the id of a `call` request that is still open. */
export const hostMethods = {
  /** Reply payload: the code with this hash. */
  code: method(v.object({ call: v.number(), ...codeRequest }), nothing),
  /** Payload: the arguments. Reply payload: the result, or what was thrown. */
  callback: method(v.object({ call: v.number(), ...callbackRequest }), v.object(outcome)),
  /** Payload: what a generator yielded. Answered when the consumer asks for the next item, or stops. */
  item: method(v.object({ call: v.number() }), more),
  /** The host emits `connected`, and the bytes lane is then the TCP connection. */
  connect: method(
    v.object({ host: v.pipe(v.string(), v.maxLength(255)), port, grant: v.optional(v.string()) }),
    nothing,
    v.literal("connected"),
  ),
};

/** What the guest server asks of a worker, over the worker's control socket. */
export const workerMethods = {
  ready: method(v.null(), nothing),
  /**
   * Afterwards the worker is `clean`, `busy` with activity that the call left behind, or `broken`.
   * `error` is set, in place of a payload, if the call failed outside the function. `ownsProcesses` says that its
   * child processes belong to `perWorker` values, and so last as long as it does.
   */
  run: method(
    v.object(run),
    v.object({
      ...outcome,
      state: v.picklist(["clean", "busy", "broken"]),
      error: v.optional(codedError),
      ownsProcesses: v.optional(v.boolean()),
    }),
  ),
};

/** What the guest server asks of an interpreter's worker. */
export const cellMethods = { ready: workerMethods.ready, cell: method(v.null(), v.object(cellOutcome)) };

/** What a worker asks of the guest server, for the call that it is running. */
export const serverMethods = {
  code: method(v.object(codeRequest), nothing),
  callback: method(v.object(callbackRequest), v.object(outcome)),
  item: method(v.null(), more),
};

export type GuestMethods = typeof guestMethods;
export type HostMethods = typeof hostMethods;
export type WorkerMethods = typeof workerMethods;
export type CellMethods = typeof cellMethods;
export type ServerMethods = typeof serverMethods;
