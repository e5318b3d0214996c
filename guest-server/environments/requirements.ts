import { existsSync } from "node:fs";
import { basename, resolve } from "node:path";
import { SandboxError } from "../../common/errors.js";
import { withoutPasswords } from "../../common/passwords.js";
import type { PackageManager } from "../../protocol/messages.js";

export interface Requirement {
  /** What the installer is given. */
  argument: string;
  /** True for a path, URL or tag, which may refer to different code next time. */
  mutable: boolean;
  /** The package's name, where the text tells it. */
  name?: string;
  /** The file or folder in the guest, for one that comes from there. */
  path?: string;
  /** pip's `--hash` options, one of which the file must match. */
  hashes?: string[];
}

const MAX_LENGTH = 4096;
const SHELL_EXPANSION = /\$[({]|`|&&|\p{Cc}/u;
const SHELL_OPERATOR = /[;|&<>]/;
const URL = /^[a-z][a-z0-9+.-]*:[^\s;|<>]+$/i;

const PIP_NAMED = /^([a-z0-9](?:[\w.-]*[a-z0-9])?)\s*(\[[\w\s.,-]*\])?\s*(.*)$/i;
const PIP_CLAUSE = /^(?:===|[=!~<>]=|[<>])\s*v?\d[\w.*+!-]*$/i;
const PIP_HASH = /\s--hash[= ]\s*(\w+:[0-9a-f]+)(?=\s|$)/gi;
const PIP_ARCHIVE = /\.(?:whl|zip|tar|tgz|tbz|txz|tar\.(?:gz|bz2|xz))$/i;
const MARKER_VALUE = `(?:"[^"]*"|'[^']*'|(?:python|platform|os|sys|implementation)[._][a-z_]+|extra)`;
const MARKER_TEST = new RegExp(
  String.raw`^[\s(]*${MARKER_VALUE}\s*(?:===|[=!~<>]=|[<>]|in|not\s+in)\s*${MARKER_VALUE}[\s)]*(?:(?:and|or)\b(?=.)|$)`,
);

const NPM_NAMED = /^((?:@[\w.~-]+\/)?\w[\w.~-]*)(?:@(.*))?$/;
const NPM_COMPARATOR = /^(?:[<>]=?|=|~>?|\^)?v?(?:\d[\w.*+-]*|[x*](?:\.[x*]){0,2})$|^-$/i;
const NPM_TAG = /^[a-z][\w.-]*$/i;
const NPM_ARCHIVE = /\.(?:tgz|tar|tar\.gz)$/i;
const NPM_REPOSITORY = /^(?:[\w.-]+\/[\w.-]+(?:#[^\s;|<>]+)?|git@[^\s;|<>]+)$/;

const EXAMPLES = {
  pip: '"requests", "requests[socks]>=2,<3", "name @ URL" or a path in the computer',
  npm: '"cheerio", "@scope/name@^1.2", a URL or a path in the computer',
};

/** Checks one requirement's form. Installers get it as argv, so shell syntax is a mistake and not a danger. */
export function parseRequirement(manager: PackageManager, text: string, home: string): Requirement {
  const refuse = (cause: string) =>
    new SandboxError(
      "INVALID_ARGUMENT",
      `The ${manager} requirement ${JSON.stringify(withoutPasswords(text).slice(0, 200))} ${cause}. Give one package to each string, such as ${EXAMPLES[manager]}.`,
    );
  const hashes = manager === "pip" ? [...text.matchAll(PIP_HASH)].map(([, hash]) => `--hash=${hash}`) : [];
  const trimmed = (hashes.length > 0 ? text.replace(PIP_HASH, "") : text).trim();
  if (trimmed === "") throw refuse("is empty");
  if (trimmed.length > MAX_LENGTH) throw refuse(`is longer than ${MAX_LENGTH} characters`);
  if (trimmed.startsWith("-")) throw refuse(`is a flag; to pass flags, run ${manager} with venvCmd`);
  if (SHELL_EXPANSION.test(trimmed)) throw refuse("holds shell syntax or a control character");
  const requirement = manager === "pip" ? parsePip(trimmed, home) : parseNpm(trimmed, home);
  if (requirement) return hashes.length > 0 ? { ...requirement, hashes } : requirement;
  throw refuse(/[;|&]|\s[<>]/.test(trimmed) ? "holds shell syntax or is malformed" : "is malformed");
}

/** The whole requirement, as a line of a requirements file. */
export function textOf({ argument, hashes = [] }: Requirement): string {
  return [argument, ...hashes].join(" ");
}

function parsePip(text: string, home: string): Requirement | undefined {
  const split = text.indexOf(";");
  const body = split < 0 ? text : text.slice(0, split).trim();
  const marker = split < 0 ? undefined : text.slice(split + 1).trim();
  if (marker !== undefined && !isMarker(marker)) return undefined;
  const suffix = marker === undefined ? "" : ` ; ${marker}`;
  const wheelName = (source: string) => /^([^-]+)-.*\.whl(?:[#?].*)?$/.exec(basename(source))?.[1];

  const [, name, , rest = ""] = PIP_NAMED.exec(body) ?? [];
  if (name && rest.startsWith("@")) {
    return URL.test(rest.slice(1).trim()) ? { argument: body + suffix, mutable: true, name } : undefined;
  }
  if (URL.test(body)) return { argument: body + suffix, mutable: true, name: wheelName(body) };

  const [, location = "", extras = ""] = /^(.*?)(\[[\w\s.,-]*\])?$/.exec(body) ?? [];
  if (location.includes("/") || location.startsWith(".") || PIP_ARCHIVE.test(location)) {
    const path = guestPath(location, home);
    return path ? { argument: path + extras + suffix, mutable: true, name: wheelName(path), path } : undefined;
  }
  const clauses = rest === "" ? [] : rest.replace(/^\((.*)\)$/, "$1").split(",");
  const wellFormed = name && clauses.every((clause) => PIP_CLAUSE.test(clause.trim()));
  return wellFormed ? { argument: text, mutable: false, name } : undefined;
}

function isMarker(text: string): boolean {
  const test = MARKER_TEST.exec(text)?.[0];
  return test !== undefined && (test === text || isMarker(text.slice(test.length)));
}

function parseNpm(text: string, home: string): Requirement | undefined {
  const [, name, wanted] = NPM_NAMED.exec(text) ?? [];
  if (!name || (wanted === undefined && NPM_ARCHIVE.test(name))) return parseNpmSource(text, home);
  if (!wanted || isNpmRange(wanted)) return { argument: text, mutable: false, name };
  if (wanted.startsWith("npm:")) {
    const aliased = parseNpm(wanted.slice("npm:".length), home);
    return aliased?.name ? { argument: text, mutable: aliased.mutable, name } : undefined;
  }
  if (NPM_TAG.test(wanted) && !NPM_ARCHIVE.test(wanted)) return { argument: text, mutable: true, name };
  if (name === "git" && wanted.includes(":")) return parseNpmSource(text, home);
  const source = parseNpmSource(wanted, home);
  return source && { ...source, argument: `${name}@${source.argument}`, name };
}

function parseNpmSource(text: string, home: string): Requirement | undefined {
  const relativeFile = /^file:(?!\/)(.+)$/.exec(text)?.[1];
  if (relativeFile === undefined && URL.test(text)) return { argument: text, mutable: true };
  const location = relativeFile ?? text;
  // To npm, "a/b" is a repository. Here it is a folder if there is one.
  const isPath =
    relativeFile !== undefined ||
    /^(?:\.|~?\/)/.test(location) ||
    NPM_ARCHIVE.test(location) ||
    (location.includes("/") && existsSync(resolve(home, location)));
  if (!isPath) return NPM_REPOSITORY.test(text) ? { argument: text, mutable: true } : undefined;
  const path = guestPath(location, home);
  return path ? { argument: path, mutable: true, path } : undefined;
}

function isNpmRange(text: string): boolean {
  const words = text.replace(/([<>=~^])\s+/g, "$1").split(/\s*\|\|\s*|\s+/);
  return words.every((word) => NPM_COMPARATOR.test(word));
}

/**
 * Returns undefined for text that has a shell operator and is not an existing file, since it is probably a shell line.
 */
function guestPath(location: string, home: string): string | undefined {
  const path = resolve(home, location.replace(/^~\//, ""));
  return SHELL_OPERATOR.test(location) && !existsSync(path) ? undefined : path;
}
