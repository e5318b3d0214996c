// Reads what UI-TARS writes: "Thought: …" and then "Action: click(start_box='(100,200)')".

export interface Written {
  thought: string;
  /** Strings are as written, with their escapes. Undefined if there is no action, or one cannot be read. */
  actions: { name: string; input: Record<string, string> }[] | undefined;
}

const CALL = /[\s`;]*(?:Action[:：]\s*)?([\w-]+)\s*\(\s*/y;
const KEY = /(\w+)\s*=\s*/y;
/** The model often leaves a quote inside a string unescaped, so a string ends only where the call could go on. */
const QUOTED =
  /(['"])((?:\\.|[^\\])*?)\1\s*(?:,\s*(?=\w+\s*=)|,?\s*(?=\)[\s`;.]*(?:$|(?<=[\n;]\s*)(?:Action[:：]\s*)?[\w-]+\s*\()))/sy;
const BARE = /(\([^)]*\)|\[[^\]]*\]|[^,()'"]+)\s*,?\s*/y;
const CLOSE = /\)/y;

export function readUITars(text: string): Written {
  const marker = /(?:^|\n)\W*Action\**[:：]\**/.exec(text) ?? /\bAction[:：]/.exec(text);
  const before = marker ? text.slice(0, marker.index) : text;
  const actions = readCalls(marker ? text.slice(marker.index + marker[0].length) : text);
  const thought = before.replace(/^[\s`]*Thought[:：]/, "").trim();
  return { thought: marker || !actions ? thought : "", actions };
}

function readCalls(text: string): Written["actions"] {
  let at = 0;
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at;
    const match = pattern.exec(text);
    if (match) at = pattern.lastIndex;
    return match;
  };
  const actions = [];
  for (let call = take(CALL); call; call = take(CALL)) {
    const input: [string, string][] = [];
    while (!take(CLOSE)) {
      const key = take(KEY)?.[1];
      const value = take(QUOTED)?.[2] ?? take(BARE)?.[1]?.trim();
      if (key === undefined || value === undefined) return undefined;
      input.push([key, value]);
    }
    actions.push({ name: call[1] as string, input: Object.fromEntries(input) });
  }
  return actions.length > 0 ? actions : undefined;
}
