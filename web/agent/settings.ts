// The form that chooses the model.
import type { Settings, State } from "../../servers/agent-ui/types.js";
import { find } from "../dom.js";

const LOCAL_SERVER = "http://127.0.0.1:8000/v1";
const KINDS: Record<string, { label: string; server: string; key: string }> = {
  anthropic: { label: "Anthropic", server: "Anthropic's, by default", key: "ANTHROPIC_API_KEY" },
  openai: { label: "OpenAI", server: "OpenAI's, by default", key: "OPENAI_API_KEY" },
  "ui-tars": { label: "UI-TARS", server: `Such as ${LOCAL_SERVER}`, key: "SANDCALL_MODEL_KEY" },
  compatible: { label: "Chat Completions server", server: `Such as ${LOCAL_SERVER}`, key: "SANDCALL_MODEL_KEY" },
  ollama: { label: "Ollama", server: "This machine's, by default", key: "OLLAMA_API_KEY" },
  gemini: { label: "Gemini", server: "Google's, by default", key: "GEMINI_API_KEY" },
};

export const settingsForm = find<HTMLFormElement>("#settings");
const field = (id: string): HTMLInputElement => find<HTMLInputElement>(`#${id}`);
const kind = find<HTMLSelectElement>("#kind");
/** These belong to one provider. Above all, its key must not go to another's server. */
const ownFields = ["model", "base-url", "api-key", "tool-version"].map(field);
const typed = new Map<string, string[]>();
let lastKind = "";

kind.addEventListener("change", () => {
  typed.set(
    lastKind,
    ownFields.map(({ value }) => value),
  );
  for (const [index, input] of ownFields.entries()) input.value = typed.get(kind.value)?.[index] ?? "";
  describeKind();
});
settingsForm.addEventListener("submit", (event) => event.preventDefault());
// The browser cannot point at a field that is folded away.
find("details").addEventListener("invalid", () => find("details").setAttribute("open", ""), { capture: true });

export function fillSettings({ kinds, settings }: State): void {
  kind.replaceChildren(...kinds.map((name) => new Option(KINDS[name]?.label ?? name, name)));
  const [prefix = "", ...name] = settings.model.split("/");
  if (kinds.includes(prefix)) kind.value = prefix;
  field("model").value = name.join("/");
  field("base-url").value = settings.baseURL;
  field("tool-version").value = settings.toolVersion;
  field("instructions").value = settings.instructions;
  field("max-steps").value = String(settings.maxSteps);
  field("snapshot").checked = settings.snapshot;
  describeKind();
}

export function readSettings(): Settings {
  return {
    model: `${kind.value}/${field("model").value.trim()}`,
    baseURL: field("base-url").value.trim(),
    toolVersion: field("tool-version").value.trim(),
    instructions: field("instructions").value,
    maxSteps: field("max-steps").valueAsNumber,
    snapshot: field("snapshot").checked,
  };
}

export const readKey = (): string | undefined => field("api-key").value || undefined;

function describeKind(): void {
  lastKind = kind.value;
  const about = KINDS[kind.value];
  field("base-url").placeholder = about?.server ?? "";
  field("api-key").placeholder = about ? `Or set ${about.key}` : "";
}
