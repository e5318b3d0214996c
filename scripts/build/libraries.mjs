// The larger libraries that the guest needs. A computer has no node_modules of sandcall's, so they are bundled, and the
// host uses the same files. Each has a file of its own, because Node parses all of a file whether it is used or not.
import { build } from "esbuild";
import { modulesOf, writeModule } from "./output.mjs";
import { NODE_OPTIONS } from "./settings.mjs";

const LIBRARIES = {
  "@jellybrick/dbus-next": "./node_modules/@jellybrick/dbus-next/dist/index.cjs",
  execa: "execa",
  "jpeg-js": "jpeg-js",
  "tar-stream": "tar-stream",
  // The package's name would resolve to its ES module wrapper, whose default export does not survive `require`.
  ws: "./node_modules/ws/index.js",
  x11: "x11",
};

/** An esbuild plugin that points imports of these libraries at their files in `folder`, relative to the output. */
export function librariesIn(folder) {
  const filter = new RegExp(`^(${Object.keys(LIBRARIES).join("|")})$`);
  return {
    name: "libraries",
    setup: (bundler) =>
      bundler.onResolve({ filter }, ({ path }) => ({ path: `${folder}/${path}.cjs`, external: true })),
  };
}

/** `ws` requires TLS and zlib at once. Both are slow to load, and most links use neither. */
const lazyBuiltinsForWs = {
  name: "lazy-builtins-for-ws",
  setup(bundler) {
    bundler.onResolve({ filter: /^(https|tls|zlib)$/ }, ({ path, importer }) =>
      /node_modules.ws.lib/.test(importer) ? { path, namespace: "lazy" } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: "lazy" }, ({ path }) => ({
      contents: `module.exports = new Proxy({}, { get: (_, key) => require("node:${path}")[key] });`,
    }));
  },
};

/** Returns esbuild's metafile. */
export async function buildLibraries() {
  const result = await build({
    ...NODE_OPTIONS,
    entryPoints: LIBRARIES,
    outdir: "dist/guest",
    format: "cjs",
    // These leave out the optional native add-ons of `ws`, which sandcall does not depend on.
    define: { "process.env.WS_NO_BUFFER_UTIL": "true", "process.env.WS_NO_UTF_8_VALIDATE": "true" },
    minifySyntax: true,
    plugins: [lazyBuiltinsForWs],
  });
  modulesOf(result).forEach(writeModule);
  return result.metafile;
}
