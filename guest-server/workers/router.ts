import { KeyedSerialQueue } from "../../common/serial-queue.js";
import { MIB } from "../../protocol/limits.js";
import type { Channel } from "../../protocol/link/channel.js";
import { type Payload, sizeOf } from "../../protocol/link/frames.js";
import { type Params, Reply } from "../../protocol/link/peer.js";
import type { GuestMethods } from "../../protocol/messages.js";
import type { HostPeer } from "../host-peer.js";
import { reserveIsShort, restoreReserve } from "../processes/pid-reserve.js";
import { checkFolder } from "../processes/programs.js";
import type { Paths } from "../processes/setup.js";
import type { Waiter, WorkerPool } from "./pool.js";
import type { WorkerPools } from "./pools.js";
import type { Worker } from "./worker.js";

interface RouterSetup extends Paths {
  readonly pools: Pick<WorkerPools, "get" | "waitsOnHost">;
}

const CODE_CACHE_BYTES = 32 * MIB;

/** Routes one link's calls to workers, and the workers' requests back to the host, without decoding payloads. */
export class CallRouter {
  readonly #setup: RouterSetup;
  readonly #host: HostPeer;
  readonly #code = new Map<string, Payload>();
  readonly #fetches = new KeyedSerialQueue();
  #codeBytes = 0;

  constructor(setup: RouterSetup, host: HostPeer) {
    this.#setup = setup;
    this.#host = host;
  }

  async route(
    call: Params<GuestMethods["call"]>,
    channel: Channel,
    payload: Payload,
  ): Promise<Reply<{ threw: boolean }>> {
    const { env, language, timeoutMs, ...params } = call;
    if (params.cwd !== undefined) params.cwd = checkFolder(this.#setup.resolve(params.cwd));
    if (reserveIsShort()) await restoreReserve();
    const { pools } = this.#setup;
    const pool = pools.get(env, language);
    const worker = pool.tryTake() ?? (await this.#queue(pool, channel));
    let waits = 0;
    const countWaits = (change: number): void => {
      waits += change;
      pools.waitsOnHost += change;
    };
    let running = true;
    const waitOnHost = async <Value>(reply: Promise<Value>): Promise<Value> => {
      countWaits(1);
      pool.setWaitingOnHost(worker, true);
      try {
        return await reply;
      } finally {
        if (running) countWaits(-1);
        if (running) pool.setWaitingOnHost(worker, waits > 0);
      }
    };
    try {
      if (channel.cancelled) throw channel.cancelled;
      const host = this.#host;
      return await worker.run({
        params,
        payload,
        timeoutMs,
        channel,
        serve: {
          code: async ({ hash }) => new Reply(undefined, await this.#getCode(channel.id, hash)),
          callback: (params, _, payload) => {
            const { reply } = host.open("callback", { call: channel.id, ...params }, { payload });
            return params.background ? reply : waitOnHost(reply);
          },
          item: (_params, _, payload) => waitOnHost(host.open("item", { call: channel.id }, { payload }).reply),
        },
      });
    } finally {
      running = false;
      countWaits(-waits);
      // Release the worker after the reply has been sent, and before the next call is read.
      process.nextTick(() => pool.release(worker));
    }
  }

  #queue(pool: WorkerPool, channel: Channel): Promise<Worker> {
    return new Promise((resolve, reject) => {
      const waiter: Waiter = { maybeNested: this.#setup.pools.waitsOnHost > 0, resolve, reject };
      pool.enqueue(waiter);
      channel.onCancel((reason) => pool.dequeue(waiter) && reject(reason));
    });
  }

  /** Fetches of one hash are queued: a fetch fails if its call ends, and the next call then fetches for itself. */
  #getCode(call: number, hash: string): Payload | Promise<Payload> {
    return this.#code.get(hash) ?? this.#fetches.run(hash, async () => this.#code.get(hash) ?? this.#fetch(call, hash));
  }

  async #fetch(call: number, hash: string): Promise<Payload> {
    const code = [Buffer.concat((await this.#host.open("code", { call, hash }).reply).payload)];
    this.#remember(hash, code);
    return code;
  }

  #remember(hash: string, code: Payload): void {
    this.#code.set(hash, code);
    this.#codeBytes += sizeOf(code);
    for (const [oldest, bytes] of this.#code) {
      if (this.#codeBytes <= CODE_CACHE_BYTES) break;
      this.#code.delete(oldest);
      this.#codeBytes -= sizeOf(bytes);
    }
  }
}
