// Reads from Python source how many positional arguments a function takes.
import { type Signature, UNKNOWN_SIGNATURE } from "./parameters.js";

const STRINGS_AND_COMMENTS =
  /#.*|"""(?:\\[\s\S]|[^\\])*?"""|'''(?:\\[\s\S]|[^\\])*?'''|"(?:\\[\s\S]|[^"\\\n])*"|'(?:\\[\s\S]|[^'\\\n])*'/g;
const TOP_LEVEL_DEF = /^((?:@.*\n\s*)*)(?:async[ \t]+)?def[ \t]+(\p{ID_Continue}+)[ \t]*(?:\[\][ \t]*)?\((.*?)\)/gmu;
/** Decorators that are known to pass their arguments on unchanged. Any other may take more than the `def` shows. */
const TRANSPARENT = /^@(?:\w+\.)*(?:cache|lru_cache|retry|n?jit|validate_call|no_grad|inference_mode)(?:\(.*\))?$/;

/** `entry` defaults to the last top-level `def`. Where the text leaves any doubt, every argument is sent. */
export function pythonSignature(source: string, entry: string | undefined): Signature {
  const code = outline(source);
  const definition = [...code.matchAll(TOP_LEVEL_DEF)].findLast(([, , name]) => entry === undefined || name === entry);
  if (!definition) return UNKNOWN_SIGNATURE;
  const [whole, decorators = "", name = "", list = ""] = definition;
  const isDecorated = decorators.split("\n").some((line) => line.trim() && !TRANSPARENT.test(line.trim()));
  const rebinding = new RegExp(`^[ \\t]*${name}[ \\t]*[:=]|\\b(?:def|class|as|import)[ \\t]+${name}(?!\\w)`, "mu");
  // The commas between a lambda's parameters are not inside brackets.
  if (isDecorated || /\blambda\b/.test(list) || rebinding.test(code.slice(definition.index + whole.length)))
    return UNKNOWN_SIGNATURE;
  const parameters = list.split(",").flatMap((each) => (["", "/"].includes(each.trim()) ? [] : [each.trim()]));
  const starred = parameters.findIndex((each) => each.startsWith("*"));
  return {
    parameters: (starred < 0 ? parameters : parameters.slice(0, starred)).map(() => "all"),
    rest: /^\*\s*[^*\s]/.test(parameters[starred] ?? ""),
  };
}

/** Puts each statement on one line, without strings, comments or the contents of brackets, but for outermost `( )`. */
function outline(source: string): string {
  const code = source.replace(/\r\n?/g, "\n").replace(STRINGS_AND_COMMENTS, "").replaceAll("\\\n", " ");
  const open: string[] = [];
  return code.replace(/[()[\]{}]|[^()[\]{}]+/g, (token) => {
    const opens = "([{".includes(token);
    if (")]}".includes(token)) open.pop();
    const isBracket = opens || ")]}".includes(token);
    const isShown = open.length === 0 || (open.length === 1 && open[0] === "(" && !isBracket);
    const shown = open.length === 0 ? token : token.replaceAll("\n", " ");
    if (opens) open.push(token);
    return isShown ? shown : "";
  });
}
