import * as v from "valibot";
import { whenAborted } from "../../common/abort.js";
import { abortedError, SandboxError, toSandboxError } from "../../common/errors.js";
import { validate } from "../../common/validate.js";
import { formatBytes, MAX_HEADER_BYTES, MAX_VALUE_BYTES } from "../limits.js";
import { codedError } from "../messages.js";
import { Channel } from "./channel.js";
import { type Frame, joined, Kind, LaneId, type Link, malformed, NO_PAYLOAD, type Payload, sizeOf } from "./frames.js";
import { parseHeader } from "./header.js";

export interface Method {
  params: v.GenericSchema;
  result: v.GenericSchema;
  event: v.GenericSchema;
}
export type Methods = Record<string, Method>;
export type Params<M extends Method> = v.InferOutput<M["params"]>;
export type Result<M extends Method> = v.InferOutput<M["result"]>;
export type ChannelOf<M extends Method> = Channel<v.InferOutput<M["event"]>>;

/** A result with a binary payload. A handler may return one instead of a bare result. */
export class Reply<Value> {
  constructor(
    readonly value: Value,
    readonly payload: Payload,
  ) {}
}

type Answer<M extends Method> = Result<M> | Reply<Result<M>>;
export type Handler<M extends Method> = (
  params: Params<M>,
  channel: ChannelOf<M>,
  payload: Payload,
) => Answer<M> | Promise<Answer<M>>;
export type Handlers<All extends Methods> = { [Name in keyof All]: Handler<All[Name]> };

export interface OpenRequest<M extends Method> {
  channel: ChannelOf<M>;
  reply: Promise<Reply<Result<M>>>;
  /** Asks the other side to stop. `reply` rejects with `reason` once it has stopped, or after a grace period. */
  cancel(reason: SandboxError): void;
}

export interface RequestOptions {
  payload?: Payload;
  signal?: AbortSignal;
}

export interface PeerOptions<Served extends Methods, Called extends Methods> {
  link: Link;
  /** The side that opened the link uses odd request ids, the other even ones. */
  opener: boolean;
  serves: Served;
  handlers: Handlers<Served>;
  calls: Called;
  maxIncoming?: number;
  /** Makes the error that open and later requests fail with once the link has closed. */
  closedError(reason: string): SandboxError;
  /** Called when this side's first request opens, and when its last one settles. */
  onBusy?(busy: boolean): void;
}

interface Outgoing {
  channel: Channel<unknown>;
  method: Method;
  resolve(reply: Reply<unknown>): void;
  reject(error: SandboxError): void;
  cancelling?: { reason: SandboxError; timer: NodeJS.Timeout };
  release?: () => void;
}

const CANCEL_GRACE_MS = 3000;
const MAX_ID = 2 ** 32 - 1;
const MAX_MESSAGE_LENGTH = 100_000;
const requestHeader = v.tuple([v.string(), v.unknown()]);

/** One end of a link: it makes requests, serves the other end's, and checks everything that it receives. */
export class Peer<Served extends Methods, Called extends Methods> {
  /** Resolves with the reason when the link closes. */
  readonly closed: Promise<string>;
  readonly #options: PeerOptions<Served, Called>;
  readonly #link: Link;
  readonly #outgoing = new Map<number, Outgoing>();
  readonly #incoming = new Map<number, Channel<unknown>>();
  #nextId: number;
  #closeReason: string | undefined;

  constructor(options: PeerOptions<Served, Called>) {
    this.#options = options;
    this.#link = options.link;
    this.#nextId = options.opener ? 1 : 2;
    this.closed = new Promise((resolve) => {
      this.#link.start(
        (frame) => this.#receive(frame),
        (reason) => {
          this.#onClose(reason);
          resolve(reason);
        },
      );
    });
  }

  get isOpen(): boolean {
    return this.#closeReason === undefined;
  }

  /** Opens a request whose lanes or payload the caller needs. Throws if it cannot be sent. */
  open<Name extends keyof Called & string>(
    name: Name,
    params: Params<Called[Name]>,
    { payload = NO_PAYLOAD, signal }: RequestOptions = {},
  ): OpenRequest<Called[Name]> {
    if (this.#closeReason !== undefined) throw this.#options.closedError(this.#closeReason);
    if (signal?.aborted) throw abortedError(signal);
    const header = JSON.stringify([name, params]);
    checkSize(header, payload);
    const method = this.#options.calls[name] as Method;
    const id = this.#takeId();
    const channel = new Channel(this.#link, id, method.event);
    const cancel = (reason: SandboxError): void => this.#cancel(id, reason);
    const reply = new Promise<Reply<unknown>>((resolve, reject) => {
      const request: Outgoing = { channel, method, resolve, reject };
      if (signal) request.release = whenAborted(signal, () => cancel(abortedError(signal)));
      this.#outgoing.set(id, request);
    });
    if (this.#outgoing.size === 1) this.#options.onBusy?.(true);
    this.#send(Kind.request, id, header, payload);
    return { channel, reply, cancel } as OpenRequest<Called[Name]>;
  }

  async request<Name extends keyof Called & string>(
    name: Name,
    params: Params<Called[Name]>,
    options?: RequestOptions,
  ): Promise<Result<Called[Name]>> {
    return (await this.open(name, params, options).reply).value;
  }

  close(reason: string): void {
    this.#link.close(reason);
  }

  #takeId(): number {
    for (;;) {
      const id = this.#nextId;
      this.#nextId = id + 2 > MAX_ID ? 2 - (id % 2) : id + 2;
      if (!this.#outgoing.has(id)) return id;
    }
  }

  #send(kind: Kind, id: number, header: string, payload: Payload): void {
    this.#link.send({ kind, lane: LaneId.bytes, id, header, payload });
  }

  #cancel(id: number, reason: SandboxError): void {
    const request = this.#outgoing.get(id);
    if (!request || request.cancelling) return;
    request.cancelling = { reason, timer: setTimeout(() => this.#settle(id, reason), CANCEL_GRACE_MS) };
    this.#send(Kind.cancel, id, "", NO_PAYLOAD);
  }

  #settle(id: number, outcome: Reply<unknown> | SandboxError): void {
    const request = this.#outgoing.get(id);
    if (!request) return;
    this.#outgoing.delete(id);
    request.release?.();
    if (request.cancelling) clearTimeout(request.cancelling.timer);
    const final = request.cancelling?.reason ?? outcome;
    if (final instanceof Reply) request.resolve(final);
    else request.reject(final);
    request.channel.close(final instanceof Reply ? undefined : final);
    if (this.#outgoing.size === 0) this.#options.onBusy?.(false);
  }

  // A frame for an unknown id is dropped, since its request may have ended while the frame was in transit.
  #receive(frame: Frame): void {
    const { kind, id } = frame;
    if (kind === Kind.request) {
      this.#serve(frame);
    } else if (kind === Kind.result) {
      const schema = this.#outgoing.get(id)?.method.result;
      if (schema) this.#settle(id, new Reply(parseHeader(schema, frame.header, "result"), frame.payload));
    } else if (kind === Kind.error) {
      const { code, message } = parseHeader(codedError, frame.header, "error");
      this.#settle(id, new SandboxError(code, message));
    } else if (kind === Kind.cancel) {
      this.#incoming.get(id)?.markCancelled(abortedError());
    } else {
      const lane = (this.#outgoing.get(id)?.channel ?? this.#incoming.get(id))?.lane(frame.lane);
      if (kind === Kind.data) lane?.receiveData(joined(frame.payload));
      else if (kind === Kind.credit) lane?.receiveCredit(Number(frame.header));
      else lane?.receiveEnd();
    }
  }

  #serve({ id, header, payload }: Frame): void {
    const { serves, handlers, opener, maxIncoming = Number.POSITIVE_INFINITY } = this.#options;
    if (id % 2 === Number(opener) || this.#incoming.has(id)) throw malformed(`its request id ${id} is not free`);
    const [name, params] = parseHeader(requestHeader, header, "request");
    try {
      if (!Object.hasOwn(serves, name)) throw new SandboxError("INVALID_ARGUMENT", `Unknown method "${name}".`);
      if (this.#incoming.size >= maxIncoming) {
        throw new SandboxError("LIMIT_EXCEEDED", `More than ${maxIncoming} requests to the host are open at once.`);
      }
      const method = serves[name] as Method;
      const channel = new Channel(this.#link, id, method.event);
      this.#incoming.set(id, channel);
      const answer = (handlers[name] as unknown as Handler<Method>)(
        validate(method.params, params, name),
        channel,
        payload,
      );
      if (answer instanceof Promise) {
        answer.then(
          (value) => this.#answer(id, value),
          (error) => this.#fail(id, error),
        );
      } else this.#answer(id, answer);
    } catch (error) {
      this.#fail(id, error);
    }
  }

  #answer(id: number, answer: unknown): void {
    const { value, payload } = answer instanceof Reply ? answer : { value: answer, payload: NO_PAYLOAD };
    try {
      const header = JSON.stringify(value) ?? "";
      checkSize(header, payload);
      this.#send(Kind.result, id, header, payload);
    } catch (error) {
      this.#fail(id, error);
      return;
    }
    this.#incoming.get(id)?.close();
    this.#incoming.delete(id);
  }

  #fail(id: number, thrown: unknown): void {
    const error = toSandboxError(thrown);
    const header = JSON.stringify({ code: error.code, message: error.message.slice(0, MAX_MESSAGE_LENGTH) });
    this.#send(Kind.error, id, header, NO_PAYLOAD);
    this.#incoming.get(id)?.close(error);
    this.#incoming.delete(id);
  }

  #onClose(reason: string): void {
    this.#closeReason = reason;
    for (const id of [...this.#outgoing.keys()]) this.#settle(id, this.#options.closedError(reason));
    for (const channel of this.#incoming.values()) channel.close(this.#options.closedError(reason));
    this.#incoming.clear();
  }
}

function checkSize(header: string, payload: Payload): void {
  if (header.length * 3 > MAX_HEADER_BYTES && Buffer.byteLength(header) > MAX_HEADER_BYTES) {
    const limit = formatBytes(MAX_HEADER_BYTES);
    throw new SandboxError("LIMIT_EXCEEDED", `A request's options are over ${limit}. Send large data as a file.`);
  }
  if (sizeOf(payload) > MAX_VALUE_BYTES) {
    const limit = formatBytes(MAX_VALUE_BYTES);
    throw new SandboxError("LIMIT_EXCEEDED", `A message is over the limit of ${limit}. Send large data as a file.`);
  }
}
