declare const SANDCALL_VERSION: string;

/** Incremented whenever a host and a guest of different releases could misread each other. */
export const PROTOCOL_VERSION = 1;

/** The package's version, filled in by the build. */
export const PACKAGE_VERSION: string = typeof SANDCALL_VERSION === "string" ? SANDCALL_VERSION : "unbuilt";
