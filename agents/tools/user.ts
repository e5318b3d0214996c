// The tools that the user gives an agent.
import { inspect } from "node:util";
import * as v from "valibot";
import { messageOf, SandboxError } from "../../common/errors.js";
import { functionOf, optionsOf } from "../../common/schemas.js";
import { callSources } from "../../host/index.js";
import type { AgentTool } from "../loop/types.js";
import type { Part } from "../models/model.js";
import { failure, isPng, output, picture } from "./output.js";
import type { Tool } from "./tool.js";

/** What is used of Standard Schema, which zod, ArkType and others implement. */
interface StandardSchema {
  validate(input: unknown): Checked | Promise<Checked>;
  jsonSchema?: { input(options: { target: string }): Record<string, unknown> };
}

interface Checked {
  value?: unknown;
  issues?: readonly { message: string; path?: readonly unknown[] }[];
}

const toolName = v.pipe(
  v.string(),
  v.regex(/^[a-zA-Z_][\w-]{0,63}$/, "a tool's name is at most 64 letters, digits, _ and -, and starts with a letter"),
  v.notValue("computer", "that is the name of the desktop's tool"),
);
const parameters = v.custom(
  (value) => typeof value === "function" || (typeof value === "object" && value !== null),
  "expected a JSON Schema or a zod schema",
);

export const userTools = v.record(
  toolName,
  optionsOf({ parameters, needsApproval: v.boolean() }, { description: v.string(), execute: functionOf() }),
);

export async function userTool(name: string, tool: AgentTool): Promise<Tool> {
  const { description, needsApproval, parameters = { type: "object", properties: {} } } = tool;
  const standard = (parameters as { "~standard"?: StandardSchema })["~standard"];
  const { $schema: _, ...json } = standard ? jsonSchemaOf(name, standard) : (parameters as Record<string, unknown>);
  if (json.type !== "object") throw badParameters(name, 'expected the schema of an object, with type: "object"');
  const checker = standard ?? (await checkerOf(json));
  return {
    name,
    description,
    needsApproval,
    parameters: json,
    async run(input, signal) {
      try {
        // The tool gets a copy, because the input is also part of the conversation.
        const copy = structuredClone(input);
        const { value, issues } = (await checker?.validate(copy)) ?? { value: copy };
        if (issues) return failure(issues.map((issue) => `${name}${placeOf(issue.path)}: ${issue.message}`).join("\n"));
        return { parts: [partOf(await execute(tool, value, signal))] };
      } catch (error) {
        if (signal.aborted) throw error;
        // Some clients reject with plain objects, which have no useful string form.
        return failure(error instanceof Error ? error.message : textFor(error));
      }
    },
  };
}

/** A sandboxed function takes its signal as an option, since its arguments are sent to the computer. */
function execute(tool: AgentTool, input: unknown, signal: AbortSignal): unknown {
  if (!callSources.has(tool.execute)) return tool.execute(input, { signal });
  return (tool.execute as unknown as { with(options: object): (input: unknown) => unknown }).with({ signal })(input);
}

function jsonSchemaOf(name: string, { jsonSchema }: StandardSchema): Record<string, unknown> {
  if (!jsonSchema)
    throw badParameters(name, "this schema cannot give a JSON Schema. Use zod 4.2 or later, or give one");
  try {
    return jsonSchema.input({ target: "draft-2020-12" });
  } catch (error) {
    throw badParameters(name, messageOf(error));
  }
}

/** zod does not read every keyword of JSON Schema. A schema that it cannot read still guides the model. */
async function checkerOf(json: Record<string, unknown>): Promise<StandardSchema | undefined> {
  const { fromJSONSchema } = await import("zod");
  try {
    return fromJSONSchema(json)["~standard"];
  } catch {
    return undefined;
  }
}

function badParameters(name: string, problem: string): SandboxError {
  return new SandboxError("INVALID_ARGUMENT", `Agent options, at tools.${name}.parameters: ${problem}.`);
}

function placeOf(path: readonly unknown[] = []): string {
  const keys = path.map((step) => String((step as { key?: unknown }).key ?? step));
  return keys.length > 0 ? `, at ${keys.join(".")}` : "";
}

function partOf(value: unknown): Part {
  if (Buffer.isBuffer(value) && isPng(value)) return picture(value);
  return output(textFor(value));
}

function textFor(value: unknown): string {
  if (typeof value === "string" || value === undefined) return value ?? "";
  try {
    return JSON.stringify(value, (_, each) => jsonFormOf(each)) ?? inspect(value);
  } catch {
    // JSON has no form for a BigInt or a cycle.
    return inspect(value, { depth: 6 });
  }
}

/** JSON would show each of these as an empty object. */
function jsonFormOf(value: unknown): unknown {
  if (value instanceof Error) return { ...value, name: value.name, message: value.message };
  return value instanceof Map || value instanceof Set ? [...value] : value;
}
