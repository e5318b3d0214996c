// Writes the input of `localedef`, as locale(5) and charmap(5) define it, from the data that Node's Intl has.

export const COMPILED_CATEGORIES = ["LC_NUMERIC", "LC_MONETARY", "LC_TIME"];

type Fields = Record<string, string | number | (string | number)[]>;

/** Intl does not say which currency a country uses. Others get the generic sign. */
const CURRENCIES: Record<string, string> = {
  EUR: "AT BE BG CY DE EE ES FI FR GR HR IE IT LT LU LV MT NL PT SI SK",
  ...Object.fromEntries(
    "AED ARS AUD BRL CAD CHF CLP CNY COP CZK DKK EGP GBP HKD HUF IDR ILS INR JPY KRW MXN MYR NGN NOK NZD PHP PKR PLN RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"
      .split(" ")
      .map((code) => [code, code.slice(0, 2)]),
  ),
};

/** `tag` is a language tag, such as "de-DE". */
export function localeSource(tag: string): { definition: string; charmap: string } {
  const locale = `${tag}-u-ca-gregory-nu-latn`;
  const categories = { LC_NUMERIC: numeric(locale), LC_MONETARY: monetary(locale), LC_TIME: time(locale) };
  const used = new Set(Array.from({ length: 128 }, (_, code) => String.fromCharCode(code)));
  const written = (value: string | number): string => {
    if (typeof value === "number") return String(value);
    for (const character of value) used.add(character);
    return `"${[...value].map(symbolOf).join("")}"`;
  };
  const lines = Object.entries(categories).flatMap(([category, fields]) => [
    category,
    ...Object.entries(fields).map(([key, value]) => `${key} ${[value].flat().map(written).join(";")}`),
    `END ${category}`,
  ]);
  // A slim image has no character maps, so this one lists the characters that the definition uses.
  const map = [...used].map((each) => `${symbolOf(each)} ${Buffer.from(each).toString("hex").replace(/../g, "/x$&")}`);
  const header = ["<code_set_name> UTF-8", "<escape_char> /", "<mb_cur_min> 1", "<mb_cur_max> 6", "CHARMAP"];
  return { definition: `${lines.join("\n")}\n`, charmap: [...header, ...map, "END CHARMAP\n"].join("\n") };
}

function symbolOf(character: string): string {
  const code = (character.codePointAt(0) as number).toString(16).toUpperCase();
  return `<U${code.padStart(code.length > 4 ? 8 : 4, "0")}>`;
}

function numeric(locale: string): { decimal_point: string; thousands_sep: string; grouping: number[] } {
  const parts = new Intl.NumberFormat(locale).formatToParts(123456789.5);
  const all = (wanted: string): string[] => parts.filter(({ type }) => type === wanted).map(({ value }) => value);
  const grouping = all("integer")
    .map((digits) => digits.length)
    .reverse();
  return {
    decimal_point: all("decimal")[0] ?? ".",
    thousands_sep: all("group")[0] ?? "",
    grouping: grouping.slice(0, 2),
  };
}

function monetary(locale: string): Fields {
  const { region = "ZZ" } = new Intl.Locale(locale).maximize();
  const currency = Object.keys(CURRENCIES).find((code) => CURRENCIES[code]?.split(" ").includes(region)) ?? "XXX";
  const format = new Intl.NumberFormat(locale, { style: "currency", currency });
  const parts = format.formatToParts(1);
  const types = parts.map(({ type }) => type);
  const precedes = Number(types.indexOf("currency") < types.indexOf("integer"));
  const spaced = Number(types.includes("literal"));
  const digits = format.resolvedOptions().maximumFractionDigits ?? 2;
  const { decimal_point, thousands_sep, grouping } = numeric(locale);
  return {
    int_curr_symbol: `${currency} `,
    currency_symbol: parts[types.indexOf("currency")]?.value ?? currency,
    mon_decimal_point: decimal_point,
    mon_thousands_sep: thousands_sep,
    mon_grouping: grouping,
    positive_sign: "",
    negative_sign: "-",
    int_frac_digits: digits,
    frac_digits: digits,
    p_cs_precedes: precedes,
    n_cs_precedes: precedes,
    p_sep_by_space: spaced,
    n_sep_by_space: spaced,
    p_sign_posn: 1,
    n_sign_posn: 1,
  };
}

function time(locale: string): Fields {
  const formatOf = (options: Intl.DateTimeFormatOptions) =>
    new Intl.DateTimeFormat(locale, { ...options, timeZone: "UTC" });
  // The first of January 2023 was a Sunday, with which the list of days starts.
  const days = Array.from({ length: 7 }, (_, day) => Date.UTC(2023, 0, day + 1));
  const months = Array.from({ length: 12 }, (_, month) => Date.UTC(2023, month));
  const codes: Record<string, string> = { year: "%Y", month: "%m", day: "%d" };
  const date = formatOf({ year: "numeric", month: "2-digit", day: "2-digit" })
    .formatToParts(0)
    .map(({ type, value }) => codes[type] ?? value)
    .join("");
  const clock = formatOf({ hour: "numeric" }).resolvedOptions().hour12 ? "%r" : "%T";
  return {
    abday: days.map(formatOf({ weekday: "short" }).format),
    day: days.map(formatOf({ weekday: "long" }).format),
    abmon: months.map(formatOf({ month: "short" }).format),
    mon: months.map(formatOf({ month: "long" }).format),
    d_t_fmt: `%a %d %b %Y ${clock} %Z`,
    d_fmt: date,
    t_fmt: clock,
    am_pm: ["AM", "PM"],
    t_fmt_ampm: "%I:%M:%S %p",
  };
}
