// The host's time zone and locale. They are read at each boot and never stored, so a snapshot follows its next host.
import { readFileSync, readlinkSync } from "node:fs";
import path from "node:path";
import { isZoneName, type Region } from "../../protocol/region.js";

type Variables = Record<string, string>;

const CATEGORIES = ["LC_COLLATE", "LC_MESSAGES", "LC_MONETARY", "LC_NUMERIC", "LC_TIME"];
const NEUTRAL_LOCALE = "C.UTF-8";

/** This process's zone and locale. `LC_ALL` becomes `LANG`, since nothing could override it. */
export function hostRegion(): Variables {
  const { LC_ALL, LANG } = process.env;
  const main = asUtf8(LC_ALL || LANG);
  const variables: Variables = { TZ: hostZone(), ...(main !== NEUTRAL_LOCALE && { LANG: main }) };
  for (const category of LC_ALL ? [] : CATEGORIES) {
    const own = process.env[category];
    if (own && asUtf8(own) !== main) variables[category] = asUtf8(own);
  }
  return variables;
}

/** What to tell a guest whose user has set `env`. */
export function regionFor(env: Variables, host: Variables = hostRegion()): Region {
  const { TZ = "UTC" } = host;
  // The host's LC_TIME would otherwise outrank the user's LANG.
  return { variables: env.LANG || env.LC_ALL ? { TZ } : host, zoneFile: zoneFile(env.TZ ?? TZ) };
}

function hostZone(): string {
  const setting = process.env.TZ?.replace(/^:/, "") ?? "/etc/localtime";
  if (!setting.startsWith("/")) return setting || "UTC";
  // Intl takes several milliseconds to load, so it is asked only if no path gives the name.
  let file = setting;
  try {
    if (!file.includes("/zoneinfo/")) file = readlinkSync(file);
  } catch {
    // It is a copy, or absent.
  }
  const name = /\/zoneinfo\/(?:posix\/)?(.+)/.exec(file)?.[1];
  return name ?? new Intl.DateTimeFormat().resolvedOptions().timeZone ?? "UTC";
}

/** Text crosses the link as UTF-8, whatever encoding the host's locale has. */
function asUtf8(locale = ""): string {
  const [, name, modifier = ""] = /^([a-z]{2,3}(?:_[A-Z]{2})?)(?:\.[\w-]+)?(?:@euro|(@\w+))?$/.exec(locale) ?? [];
  return name ? `${name}.UTF-8${modifier}` : NEUTRAL_LOCALE;
}

function zoneFile(zone: string): string | undefined {
  const name = zone.replace(/^:/, "");
  if (!isZoneName(name)) return undefined;
  try {
    const bytes = readFileSync(path.join(process.env.TZDIR || "/usr/share/zoneinfo", name));
    return bytes.toString("latin1", 0, 4) === "TZif" ? bytes.toString("base64") : undefined;
  } catch {
    return undefined;
  }
}
