import * as v from "valibot";
import { readBundle } from "./certificates.js";
import { type HostSettings, type RegistrySettings, registryUrl, rulesFor, runForJson } from "./registry.js";

const KEYS = ["index-url", "extra-index-url", "trusted-host", "cert", "proxy", "timeout", "default-timeout", "retries"];

// `pip config` does not show the default index, nor the second host that serves that index's files.
const QUERY = `
import sys
sys.path = [path for path in sys.path if path]
import importlib.util, json
if not importlib.util.find_spec("pip"):
    import ensurepip, glob, sysconfig
    for folder in (ensurepip.__path__[0] + "/_bundled", sysconfig.get_config_var("WHEEL_PKG_DIR")):
        sys.path += glob.glob(folder + "/pip-*.whl") if folder else []
from pip._internal.configuration import Configuration
from pip._internal.exceptions import ConfigurationError
from pip._internal.models.index import PyPI
configuration = Configuration(isolated=False)
configuration.load()
found = {"default-index": PyPI.simple_url, "default-files": "https://" + PyPI.file_storage_domain}
for section in ("global", "install", ":env:"):
    for key in sys.argv[1:]:
        try:
            found[key] = configuration.get_value(section + "." + key) or found.get(key, "")
        except ConfigurationError:
            pass
print(json.dumps(found))
`;

export async function pipSettings(host: HostSettings): Promise<RegistrySettings> {
  const settings = await readSettings(host.variables);
  const words = (key: string): string[] => settings[key]?.match(/\S+/g) ?? [];
  const index = registryUrl(settings["index-url"], host);
  const extras = words("extra-index-url").flatMap((text) => registryUrl(text, host) ?? []);
  const defaultIndex = registryUrl(settings["default-index"], host);
  const indexes = [index ?? defaultIndex, ...extras];
  const usesDefault = indexes.some((url) => url?.host === defaultIndex?.host);

  const variables: Record<string, string> = {};
  const set = (value: string | undefined, ...names: string[]): void => {
    if (value) for (const name of names) variables[name] = value;
  };
  set(index?.href, "PIP_INDEX_URL", "UV_INDEX_URL");
  set(extras.join(" "), "PIP_EXTRA_INDEX_URL", "UV_EXTRA_INDEX_URL");
  set(words("trusted-host").join(" "), "PIP_TRUSTED_HOST", "UV_INSECURE_HOST");
  set(settings.timeout || settings["default-timeout"], "PIP_TIMEOUT");
  set(settings.retries, "PIP_RETRIES");
  return {
    rules: rulesFor(usesDefault ? [...indexes, registryUrl(settings["default-files"], host)] : indexes),
    variables,
    certificates: await readBundle(settings.cert),
    proxy: { http: settings.proxy, https: settings.proxy },
  };
}

/** On a host without pip, its variables still count. */
async function readSettings(variables: NodeJS.ProcessEnv): Promise<Record<string, string | undefined>> {
  const answer = await runForJson("python3", ["-c", QUERY, ...KEYS], variables);
  if (v.is(v.record(v.string(), v.string()), answer)) return answer;
  return Object.fromEntries(KEYS.map((key) => [key, variables[`PIP_${key.toUpperCase().replaceAll("-", "_")}`]]));
}
