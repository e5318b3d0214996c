/** The runtime that this process is, if it only imitates Node. */
export const OTHER_RUNTIME: "Bun" | "Deno" | undefined =
  (process.versions.bun && "Bun") || (process.versions.deno && "Deno") || undefined;
