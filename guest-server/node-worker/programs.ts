import { LruCache } from "../../common/lru.js";
import type { NodeCode } from "../../protocol/code.js";
import { MIB } from "../../protocol/limits.js";
import { joined } from "../../protocol/link/frames.js";
import { compileUnits, type Factory } from "./compile.js";
import { type CallHost, linkProgram, type Program } from "./linker.js";
import type { Modules } from "./modules.js";
import type { ServerPeer } from "./server-peer.js";
import type { WorkerValues } from "./worker-values.js";

interface Compiled {
  factories: Factory[];
  /** The last call's program. It is reused while the captured bytes are the same and no call has modified it. */
  last?: { captured: Buffer; program: Program };
}

const MAX_COMPILED = 500;
const MAX_KEPT_BYTES = MIB / 4;

/** The functions that this worker has compiled, by the hash of their code. */
export class Programs {
  readonly #compiled = new LruCache<string, Compiled>(MAX_COMPILED);
  readonly #server: ServerPeer;
  readonly #modules: Modules;
  readonly #values: WorkerValues;

  constructor(server: ServerPeer, modules: Modules, values: WorkerValues) {
    this.#values = values;
    this.#server = server;
    this.#modules = modules;
  }

  load(hash: string, captured: Buffer, callHost: CallHost): Program | Promise<Program> {
    const last = this.#compiled.get(hash)?.last;
    return last?.program.reusable && last.captured.equals(captured)
      ? last.program
      : this.#link(hash, captured, callHost);
  }

  async #link(hash: string, captured: Buffer, callHost: CallHost): Promise<Program> {
    const compiled = this.#compiled.get(hash) ?? (await this.#compile(hash));
    const kept = captured.length <= MAX_KEPT_BYTES ? Buffer.from(captured) : undefined;
    const program = await linkProgram(compiled.factories, captured, this.#modules, callHost, this.#values);
    compiled.last = kept && { captured: kept, program };
    return program;
  }

  async #compile(hash: string): Promise<Compiled> {
    const code: NodeCode = JSON.parse(joined((await this.#server.open("code", { hash }).reply).payload).toString());
    return this.#compiled.set(hash, { factories: compileUnits(code, this.#modules) });
  }
}
