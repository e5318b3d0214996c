import { mkdtempSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import type { Region } from "../../protocol/region.js";
import { provideLocales } from "./locales.js";
import { provideZone } from "./zone.js";

type Variables = Record<string, string>;

/**
 * Returns the variables that give processes the host's time zone and locale, for `own` to override. Node brings its own
 * data for both. The C library, and so Python and most commands, needs files, which are made if the image lacks them.
 */
export async function applyRegion(region: Region | undefined, own: Variables): Promise<Variables> {
  if (!region) return {};
  const wanted = { ...region.variables, ...own };
  let folder: string | undefined;
  const getFolder = (): string => {
    folder ??= mkdtempSync(path.join(tmpdir(), "sandcall-region-"));
    return folder;
  };
  const zone = provideZone(wanted.TZ ?? "", region.zoneFile, getFolder);
  // A computer whose disk is full must still start, so that its user can free some.
  const made = await Promise.all([zone, provideLocales(wanted, getFolder)].map((each) => each.catch(() => ({}))));
  // An image's LC_ALL would outrank the host's LANG. An empty one counts as unset.
  const unset = region.variables.LANG && process.env.LC_ALL ? { LC_ALL: "" } : {};
  return Object.assign({ ...unset, ...region.variables }, ...made);
}

/** Whether a Node process that started with the guest's own variables has the right locale. It cannot change later. */
export function keepsNodeLocale(region: Region | undefined): boolean {
  const localeOf = ({ LC_ALL, LC_MESSAGES, LANG }: Partial<Variables>): string =>
    (LC_ALL || LC_MESSAGES || LANG || "C").replace(/\..*/, "").replace(/^(C|POSIX)$/, "en_US");
  const { LC_MESSAGES, LANG } = region?.variables ?? {};
  return !(LC_MESSAGES || LANG) || localeOf({ LC_MESSAGES, LANG }) === localeOf(process.env);
}
