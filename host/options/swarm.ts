import * as v from "valibot";
import { functionOf, optionsOf } from "../../common/schemas.js";
import { count, durationMs } from "../../protocol/messages.js";

export interface SwarmNode {
  id: string;
  hostname: string;
  /** The address that the managers know it by. */
  address: string;
  labels: Record<string, string>;
}

/**
 * An engine's address (`ssh://`, `tcp://` or `unix://`), alone or with a folder that holds ca.pem, cert.pem and
 * key.pem.
 */
export type EngineAddress = string | { address: string; certPath: string };

export interface SwarmOptions {
  /** A manager's engine. Default: the one that the docker CLI would use. */
  manager?: EngineAddress;
  /** Returns the address of a node's engine. Default: TLS on port 2376 if the manager uses TLS, else SSH. */
  engineFor?(node: SwarmNode): EngineAddress | Promise<EngineAddress>;
  /** What Swarm sets aside for each computer. Each has its own default. */
  reservations?: {
    /** In MiB. Default 256, or the memory limit if that is less. */
    memoryMb?: number;
    /** In cores. Default: none. */
    cpus?: number;
  };
  /** Placement constraints, such as "node.labels.kind==agents". Default: none. */
  constraints?: string[];
  /** How long a computer waits for a node with room. Default 10,000. */
  placementTimeoutMs?: number;
}

export const engineAddress = v.union(
  [v.string(), v.strictObject({ address: v.string(), certPath: v.string() })],
  'expected an address such as "ssh://user@node", or { address, certPath }',
);

export const swarmOptions: v.GenericSchema<unknown, SwarmOptions> = optionsOf({
  manager: engineAddress,
  engineFor: functionOf<NonNullable<SwarmOptions["engineFor"]>>(),
  reservations: optionsOf({ memoryMb: count, cpus: v.pipe(v.number(), v.finite(), v.minValue(0.01)) }),
  constraints: v.array(
    v.pipe(v.string(), v.regex(/[=!]=/, 'expected a constraint such as "node.labels.kind==agents"')),
  ),
  placementTimeoutMs: durationMs,
});
