// The daemon's messages. A connection carries one request, then any number of progress events, then one reply.
// After the reply to `link` it is a tunnel to the guest. After the reply to `grant`, the grant lasts until it closes.
import * as v from "valibot";
import { ERROR_CODES, SandboxError } from "../../common/errors.js";
import { describeIssue } from "../../common/validate.js";
import { grant, packageManager, plainName } from "../../protocol/messages.js";
import { regionVariables } from "../../protocol/region.js";
import { PACKAGE_VERSION } from "../../protocol/version.js";
import { type ProgressEvent, snapshotSettings, startOptions } from "../options/index.js";
import { TRIGGERS } from "../options/snapshots.js";

const name = v.string();
const noParams = v.object({});
const noResult = v.optional(v.never("expected no result"));
const timestamp = v.pipe(v.string(), v.isoTimestamp());

/** Unknown fields are kept, since a daemon of any version may send this. */
const status = v.looseObject({
  pid: v.number(),
  version: v.string(),
  socket: v.string(),
  startedAt: timestamp,
  idleMs: v.number(),
  computers: v.array(
    v.looseObject({ name, id: v.string(), provider: v.string(), clients: v.number(), idleForMs: v.number() }),
  ),
});

const snapshotRequest = v.partial(
  v.object({ description: v.string(), pinned: v.boolean(), trigger: v.picklist(TRIGGERS), task: v.string() }),
);

const snapshotInfo = v.object({
  format: v.number(),
  id: v.string(),
  createdAt: timestamp,
  description: v.string(),
  trigger: v.picklist(TRIGGERS),
  task: v.optional(v.string()),
  computerId: v.string(),
  computerName: v.optional(v.string()),
  provider: v.string(),
  sizeBytes: v.number(),
  parent: v.optional(v.string()),
  restoreCount: v.number(),
  pinned: v.boolean(),
  warnings: v.array(v.string()),
});

const REQUESTS = {
  /**
   * With `start`, a stopped computer is started with those options, and a running one must already have them. `cwd` is
   * the client's working directory, which a computer that starts now does not see.
   */
  link: {
    params: v.object({
      name: plainName,
      start: v.optional(startOptions),
      cwd: v.optional(v.string()),
      /** The client's time zone and locale, which such a computer takes. */
      region: v.optional(regionVariables),
    }),
    result: v.object({ id: v.string(), provider: v.string(), settings: snapshotSettings }),
  },
  /** `cwd` is the client's working directory, whose project may name npm registries. */
  grant: {
    params: v.object({ name, manager: v.optional(packageManager), cwd: v.optional(v.string()) }),
    result: grant,
  },
  /** Describes the connections that the network policy refused in the last `withinMs`, if any. */
  refusals: { params: v.object({ name, withinMs: v.number() }), result: v.optional(v.string()) },
  /** Returns why the links to this computer were last closed, or "". */
  ending: { params: v.object({ name }), result: v.string() },
  snapshot: { params: v.object({ name, request: snapshotRequest }), result: snapshotInfo },
  /** The client cancels it by sending another line, or by going away. The reply says whether that came in time. */
  restore: { params: v.object({ name, id: v.string() }), result: noResult },
  /** Also forgets the computer's settings. Returns false if it was not running. */
  stop: { params: v.object({ name }), result: v.boolean() },
  status: { params: noParams, result: status },
  shutdown: { params: noParams, result: noResult },
};

export type RequestName = keyof typeof REQUESTS;
export type Params<Name extends RequestName> = v.InferOutput<(typeof REQUESTS)[Name]["params"]>;
export type Result<Name extends RequestName> = v.InferOutput<(typeof REQUESTS)[Name]["result"]>;

/** The same table, typed so that a generic name selects its own schemas. */
const SCHEMAS: {
  [Name in RequestName]: {
    params: v.GenericSchema<unknown, Params<Name>>;
    result: v.GenericSchema<unknown, Result<Name>>;
  };
} = REQUESTS;

/** These are served to a client of any version, so that an old daemon can be found and stopped. */
const FOR_ANY_VERSION = ["status", "shutdown"];

const requestLine = v.object({
  version: v.optional(v.string()),
  request: v.string(),
  params: v.optional(v.unknown(), {}),
});
export type RequestLine = v.InferOutput<typeof requestLine>;

const replyLine = v.partial(
  v.object({
    progress: v.object({ stage: v.string(), message: v.string() }),
    // A later daemon may have a code that this client does not know. Its message is still worth showing.
    error: v.object({ code: v.fallback(v.picklist(ERROR_CODES), "UNAVAILABLE"), message: v.string() }),
    result: v.unknown(),
  }),
);
export type ReplyLine = v.InferOutput<typeof replyLine>;

/** Checks the client's version and the request's name. `parseParams` checks the rest. */
export function parseRequest(line: string): { request: RequestName; params: unknown } {
  const { version, request, params } = parse(requestLine, parseJson(line, badRequest), "request", badRequest);
  if (version !== PACKAGE_VERSION && !FOR_ANY_VERSION.includes(request)) {
    throw new SandboxError(
      "UNAVAILABLE",
      `The daemon is sandcall ${PACKAGE_VERSION} and this client is ${version ?? "of no stated version"}. End it with \`sandcall stop --daemon\`; the next command starts a new one.`,
    );
  }
  if (isRequestName(request)) return { request, params };
  throw badRequest(`it is none of ${Object.keys(REQUESTS).join(", ")}`);
}

export function parseParams<Name extends RequestName>(request: Name, params: unknown): Params<Name> {
  return parse(SCHEMAS[request].params, params, `params of "${request}"`, badRequest);
}

/** Returns a progress event or the request's result, or throws the daemon's error. `socket` is for error messages. */
export function parseReply<Name extends RequestName>(
  request: Name,
  line: string,
  socket: string,
): { progress: ProgressEvent } | { result: Result<Name> } {
  const badReply = (reason: string): SandboxError =>
    new SandboxError(
      "UNAVAILABLE",
      `The reply from ${socket} is malformed (${reason}). Check that a sandcall daemon listens there, or use another socket.`,
    );
  const { progress, error, result } = parse(replyLine, parseJson(line, badReply), "reply", badReply);
  if (error) throw new SandboxError(error.code, error.message);
  if (progress) return { progress };
  return { result: parse(SCHEMAS[request].result, result, `result of "${request}"`, badReply) };
}

type ErrorFor = (reason: string) => SandboxError;

function badRequest(reason: string): SandboxError {
  return new SandboxError("INVALID_ARGUMENT", `That is not a request to sandcall's daemon (${reason}).`);
}

function isRequestName(request: string): request is RequestName {
  return Object.hasOwn(REQUESTS, request);
}

function parseJson(line: string, errorFor: ErrorFor): unknown {
  try {
    return JSON.parse(line);
  } catch {
    throw errorFor("it is not JSON");
  }
}

function parse<Output>(
  schema: v.GenericSchema<unknown, Output>,
  input: unknown,
  what: string,
  errorFor: ErrorFor,
): Output {
  const parsed = v.safeParse(schema, input, { abortEarly: true });
  if (parsed.success) return parsed.output;
  throw errorFor(describeIssue(parsed.issues[0], what));
}
