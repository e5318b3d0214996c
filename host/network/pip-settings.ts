import * as v from "valibot";
import { readBundle } from "./certificates.js";
import { readPipFiles } from "./pip-files.js";
import {
  checkRegistry,
  type HostSettings,
  isFolder,
  type RegistrySettings,
  registryUrl,
  rulesFor,
  runForJson,
  unusableSettings,
} from "./registry.js";

const KEYS = [
  "index-url",
  "extra-index-url",
  "no-index",
  "trusted-host",
  "cert",
  "proxy",
  "timeout",
  "default-timeout",
  "retries",
];

/** uv has no variable for `no-index`, so it gets an index that holds nothing. */
const EMPTY_INDEX = "file:///nonexistent/no-index";

// `pip config` does not show the default index, nor the second host that serves that index's files.
const QUERY = `
import sys
sys.path = [path for path in sys.path if path]
import importlib.util, json, os
if not importlib.util.find_spec("pip"):
    import ensurepip, glob, sysconfig
    for folder in (ensurepip.__path__[0] + "/_bundled", sysconfig.get_config_var("WHEEL_PKG_DIR")):
        sys.path += glob.glob(folder + "/pip-*.whl") if folder else []
from pip._internal.configuration import Configuration
from pip._internal.exceptions import ConfigurationError
from pip._internal.models.index import PyPI
configuration = Configuration(isolated=False)
try:
    configuration.load()
except ConfigurationError as error:
    cause = error.__context__
    file = getattr(error, "fname", None) or getattr(cause, "source", None) or "pip.conf"
    line = getattr(cause, "lineno", None) or getattr(cause, "errors", [[0]])[0][0]
    start = b""
    if os.path.isfile(file):
        with open(file, "rb") as opened:
            start = opened.read(2)
    if start == b"\\xef\\xbb":
        problem = "it starts with a byte-order mark, which pip cannot read"
    elif not line or 0 in start:
        problem = "it is not saved as UTF-8"
    elif type(cause).__name__.startswith("Duplicate"):
        problem = "line %d repeats an earlier name" % line
    else:
        problem = 'line %d is not "name = value" under a [section]' % line
    print(json.dumps({"file": file, "problem": problem}))
    sys.exit()
found = {"default-index": PyPI.simple_url, "default-files": "https://" + PyPI.file_storage_domain}
for section in ("global", "install", ":env:"):
    for key in sys.argv[1:]:
        try:
            found[key] = configuration.get_value(section + "." + key) or found.get(key, "")
        except ConfigurationError:
            pass
# pip reads a line such as "index-url https://host" as a setting whose name ends at the colon, and ignores it.
for parsers in getattr(configuration, "_parsers", {}).values():
    for file, parser in parsers:
        for name in (name.split() for section in parser.sections() for name in parser[section]):
            if len(name) > 1 and name[0].endswith(("index-url", "index_url")):
                found = {"file": file, "problem": 'its %s line has no "="' % name[0]}
print(json.dumps(found))
`;

export async function pipSettings(host: HostSettings): Promise<RegistrySettings> {
  const settings = await readSettings(host.variables);
  // pip keeps a comment that follows a value, which would become part of the URL.
  const text = (key: string): string | undefined => settings[key]?.replace(/\s[#;].*/g, "").trim();
  const words = (key: string): string[] => text(key)?.match(/\S+/g) ?? [];
  for (const key of ["index-url", "extra-index-url"]) {
    const urls = key === "index-url" ? [text(key)] : words(key);
    for (const url of urls) if (!isFolder(url)) checkRegistry(`pip's ${key} setting`, url);
  }
  const index = registryUrl(text("index-url"), host);
  const extras = words("extra-index-url").flatMap((url) => registryUrl(url, host) ?? []);
  const defaultIndex = registryUrl(settings["default-index"], host);
  const indexes = [index ?? defaultIndex, ...extras];
  const noIndex = whyNoIndex(text("no-index"), text("index-url"));
  const usesDefault = indexes.some((url) => url?.host === defaultIndex?.host);

  const variables: Record<string, string> = {};
  const set = (value: string | undefined, ...names: string[]): void => {
    if (value) for (const name of names) variables[name] = value;
  };
  set(index?.href, "PIP_INDEX_URL", "UV_INDEX_URL");
  set(extras.join(" "), "PIP_EXTRA_INDEX_URL", "UV_EXTRA_INDEX_URL");
  set(words("trusted-host").join(" "), "PIP_TRUSTED_HOST", "UV_INSECURE_HOST");
  // pip takes the best version from all indexes. By default uv stops at the first that has the name, or refuses it.
  if (extras.length > 0) variables.UV_INDEX_STRATEGY = "unsafe-best-match";
  const timeout = settings.timeout || settings["default-timeout"];
  set(timeout, "PIP_TIMEOUT");
  // uv accepts whole seconds only.
  if (Number(timeout) > 0) variables.UV_HTTP_TIMEOUT = String(Math.ceil(Number(timeout)));
  set(settings.retries, "PIP_RETRIES", "UV_HTTP_RETRIES");
  if (noIndex) {
    // Left to their defaults, the installers would ask the public index for names that the host keeps from it.
    Object.assign(variables, { PIP_NO_INDEX: "1", UV_INDEX_URL: EMPTY_INDEX, SANDCALL_NO_INDEX: noIndex });
    delete variables.UV_EXTRA_INDEX_URL;
  }
  const reached = usesDefault ? [...indexes, registryUrl(settings["default-files"], host)] : indexes;
  return {
    rules: rulesFor(noIndex ? [index, ...extras] : reached),
    variables,
    certificates: await readBundle(settings.cert),
    proxy: { http: settings.proxy, https: settings.proxy },
  };
}

function whyNoIndex(noIndex = "", indexUrl = ""): string | undefined {
  if (/^(y|yes|t|true|on|1)$/i.test(noIndex)) return "pip on the host is set to no-index";
  return isFolder(indexUrl) ? "pip's index-url on the host is a folder, which the computer cannot see" : undefined;
}

async function readSettings(variables: NodeJS.ProcessEnv): Promise<Record<string, string | undefined>> {
  const answer = await runForJson("python3", ["-c", QUERY, ...KEYS], variables);
  if (!v.is(v.record(v.string(), v.string()), answer)) return readPipFiles(KEYS, variables);
  if (answer.file && answer.problem) throw unusableSettings(answer.file, answer.problem);
  return answer;
}
