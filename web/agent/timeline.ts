// A run's events, in order. All that a model or a computer wrote goes in as text nodes.
import type { Entry, StoredImage } from "../../servers/agent-ui/types.js";
import { element, find } from "../dom.js";
import { LABELS } from "./runs.js";

const NEAR_END_PX = 60;
const timeline = find("#timeline");
const scroller = find("#scroller");
const picture = find<HTMLDialogElement>("#picture");
/** The cards that wait for their results, by the action's id. */
const actions = new Map<string, HTMLElement>();
let drafts: Partial<Record<"text" | "thought", HTMLElement>> = {};
let followsEnd = true;
let lastTop = 0;

// New events keep the end in view, unless the reader has scrolled up.
scroller.addEventListener("scroll", () => {
  const { scrollTop, scrollHeight, clientHeight } = scroller;
  followsEnd = scrollHeight - scrollTop - clientHeight < NEAR_END_PX || (followsEnd && scrollTop >= lastTop);
  lastTop = scrollTop;
});
const keepEndInView = new ResizeObserver(() => followsEnd && scroller.scrollTo(0, scroller.scrollHeight));
keepEndInView.observe(timeline);
keepEndInView.observe(scroller);
picture.addEventListener("click", () => picture.close());

export function showHistory(runId: string, entries: Entry[]): void {
  timeline.replaceChildren();
  actions.clear();
  drafts = {};
  followsEnd = true;
  lastTop = 0;
  find("#usage").textContent = "";
  for (const entry of entries) addEntry(runId, entry);
}

export function addEntry(runId: string, entry: Entry): void {
  if (entry.type === "usage" || entry.type === "retry") {
    for (const draft of Object.values(drafts)) draft.remove();
    drafts = {};
  }
  const node = nodeOf(runId, entry);
  if (node) timeline.append(node);
  const tokens = entry.usage.totalTokens.toLocaleString();
  if (entry.step > 0) find("#usage").textContent = `Step ${entry.step} · ${tokens} tokens`;
}

function nodeOf(runId: string, entry: Entry): HTMLElement | undefined {
  const note = (text: string): HTMLElement => element("p", "note", text);
  switch (entry.type) {
    case "start":
      return entry.tracePath ? note(`Trace: ${entry.tracePath}`) : undefined;
    case "delta": {
      const draft = drafts[entry.of] ?? element("p", entry.of);
      drafts[entry.of] = draft;
      draft.append(entry.text);
      return draft.isConnected ? undefined : draft;
    }
    case "text":
    case "thought":
      return element("p", entry.type, entry.text);
    case "action": {
      const card = actionCard(entry);
      actions.set(entry.id, card);
      return card;
    }
    case "result": {
      const card = actions.get(entry.id);
      card?.classList.add(entry.isError ? "failed" : "finished");
      if (entry.text && entry.text !== "OK") card?.append(element("pre", "output", entry.text));
      card?.append(...entry.images.map((image) => thumbnail(runId, image, `Image from step ${entry.step}`)));
      return undefined;
    }
    case "screenshot":
      return thumbnail(runId, entry, entry.step ? `Screenshot after step ${entry.step}` : "First screenshot");
    case "hint":
      return note(`Hint to the model: ${entry.text}`);
    case "retry":
      return note(`Trying again in ${Math.ceil(entry.delayMs / 1000)} s: ${entry.reason}`);
    case "approval":
      return element(
        "p",
        "note request",
        `Asked for approval: ${entry.request.checks.map(({ message }) => message).join(" ")}`,
      );
    case "decision":
      return note(entry.approved ? "You approved." : "You denied it.");
    case "paused":
      return note("Paused.");
    case "resumed":
      return note("Resumed from a new screenshot.");
    case "end":
      // The model's last words are usually the answer too.
      if (timeline.lastElementChild?.matches(".text") && timeline.lastChild?.textContent === entry.text)
        timeline.lastChild.remove();
      return ending(entry.status, entry.text);
    case "error":
      return ending("error", `${entry.message} (${entry.code})`);
    default:
      return undefined;
  }
}

function ending(standing: keyof typeof LABELS, text: string): HTMLElement {
  const card = element("div", "ending", element("strong", "", LABELS[standing]), element("p", "", text));
  card.dataset.standing = standing;
  return card;
}

function actionCard({ name, input, desktop }: Extract<Entry, { type: "action" }>): HTMLElement {
  const { type, ...real } = desktop ?? {};
  const { code, command, ...rest } = (desktop ? real : typeof input === "object" ? { ...input } : { input }) as Record<
    string,
    unknown
  >;
  const head = element("div", "head", element("strong", "", type ?? name), element("span", "", fieldsOf(rest)));
  const sources = [code, command].filter((source) => source !== undefined);
  const blocks = sources.map((source) =>
    element("pre", "", typeof source === "string" ? source : JSON.stringify(source)),
  );
  return element("div", "action", head, ...blocks);
}

function fieldsOf({ x, y, ...rest }: Record<string, unknown>): string {
  const fields = Object.entries(rest).flatMap(([key, value]) => {
    if (key === "element" && isElement(value)) return `${value.role} ${JSON.stringify(value.label)}`;
    if (key === "keys" && Array.isArray(value)) return value.length > 0 ? value.join("+") : [];
    if ((key === "button" && value === "left") || (key === "count" && value === 1)) return [];
    return key === "text" ? JSON.stringify(value) : `${key} ${JSON.stringify(value)}`;
  });
  return [...((x ?? y) === undefined ? [] : [`at ${JSON.stringify(x)}, ${JSON.stringify(y)}`]), ...fields].join(" · ");
}

function isElement(value: unknown): value is { role: string; label: string } {
  const { role, label } = Object(value);
  return typeof role === "string" && typeof label === "string";
}

function thumbnail(runId: string, { file, width, height }: StoredImage, alt: string): HTMLElement {
  const image = Object.assign(new Image(width, height), { loading: "lazy", alt, src: `runs/${runId}/${file}` });
  const button = element("button", "thumbnail", image);
  button.addEventListener("click", () => {
    find<HTMLImageElement>("#picture img").src = image.src;
    picture.showModal();
  });
  return button;
}
