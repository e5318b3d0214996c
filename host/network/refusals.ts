import type { Destination } from "../options/network-policy.js";

export interface RefusedConnection extends Destination {
  option: "network" | "installNetwork";
  /** The kind of address that kept a wildcard from applying. */
  restriction?: string;
}

const MAX_KEPT = 64;
const MAX_SHOWN = 5;

/** A log of the connections that the network policy refused most recently, one for each destination. */
export class RefusedConnections {
  count = 0;
  readonly #bySentence = new Map<string, { count: number; at: number }>();

  /** Returns the sentence that explains the refusal. */
  add(refusal: RefusedConnection): string {
    const sentence = explain(refusal);
    const kept = this.#bySentence;
    kept.delete(sentence);
    kept.set(sentence, { count: ++this.count, at: performance.now() });
    if (kept.size > MAX_KEPT) kept.delete(kept.keys().next().value as string);
    return sentence;
  }

  /** Returns the value that `count` had `ms` ago. */
  markAgo(ms: number): number {
    const first = [...this.#bySentence.values()].find(({ at }) => at >= performance.now() - ms);
    return first ? first.count - 1 : this.count;
  }

  since(mark: number): string | undefined {
    if (mark >= this.count) return undefined;
    const sentences = [...this.#bySentence].filter(([, { count }]) => count > mark).map(([sentence]) => sentence);
    const more = sentences.length > MAX_SHOWN ? ["Other connections were refused before these."] : [];
    return [...sentences.slice(-MAX_SHOWN), ...more].join("\n");
  }
}

function explain({ host, port, option, restriction }: RefusedConnection): string {
  const why = restriction ? `: it leads to ${restriction}, which no wildcard reaches` : "";
  const remedy = `${option}: { allow: ["${host}:${port}"] }`;
  return `The network policy refused a connection to ${host}:${port}${why}. To allow it, start the computer with ${remedy}.`;
}
