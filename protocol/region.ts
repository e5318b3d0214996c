import * as v from "valibot";

/** The variables that set a time zone and a locale: `TZ`, `LANG`, and the `LC_` ones. */
export const regionVariables = v.record(v.pipe(v.string(), v.regex(/^(TZ|LANG|LC_[A-Z]+)$/)), v.string());

/** What a guest is told of its host's time zone and locale. The user's own variables override these. */
export const region = v.object({
  variables: regionVariables,
  /** The host's file for the zone that takes effect, in base64, for an image that has none. */
  zoneFile: v.optional(v.string()),
});
export type Region = v.InferOutput<typeof region>;

/** Whether `TZ` names a zone such as Europe/Berlin, and not a path. Such a name is safe to use in a path. */
export function isZoneName(zone: string): boolean {
  return /^[\w+-]+(\/[\w+-]+)*$/.test(zone);
}
