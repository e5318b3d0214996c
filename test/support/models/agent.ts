import type { Computer } from "sandcall";
import { Agent, type AgentEvent, type AgentOptions } from "sandcall/agents";
import { onTestFinished } from "vitest";
import { type Kind, type Policy, startModel } from "./server.js";

/** Returns a function that makes an agent and its mock model, which last until the test ends. */
export function agentsOn(computer: () => Computer, usual: Partial<AgentOptions> = {}) {
  return async (
    kind: Kind,
    policy: Policy,
    options: Partial<AgentOptions> = {},
    server: Parameters<typeof startModel>[2] = {},
  ) => {
    const model = await startModel(kind, policy, server);
    const agent = new Agent({ computer: computer(), ...model.options, ...usual, ...options });
    onTestFinished(async () => {
      await agent.close();
      await model[Symbol.asyncDispose]();
    });
    return { agent, model };
  };
}

export async function eventsOf(run: AsyncIterable<AgentEvent>): Promise<AgentEvent[]> {
  const events: AgentEvent[] = [];
  for await (const event of run) events.push(event);
  return events;
}
