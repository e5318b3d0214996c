export {
  AnthropicComputer,
  type AnthropicRunOptions,
  type AnthropicToolResult,
  type AnthropicToolUse,
} from "./adapters/anthropic.js";
export {
  OpenAIComputer,
  type OpenAIComputerCall,
  type OpenAIReply,
  type OpenAIRunOptions,
  type SafetyCheck,
} from "./adapters/openai.js";
export type { ScreenOptions, StepOptions } from "./adapters/types.js";
export { UITarsOperator, type UITarsOptions } from "./adapters/ui-tars.js";
export { Agent } from "./loop/agent.js";
export type { AgentEvent, ApprovalRequest, RunResult, RunStatus, Usage } from "./loop/events.js";
export type { AgentRun } from "./loop/run.js";
export type { AgentOptions, AgentRunOptions, AgentTool } from "./loop/types.js";
