// Serves MiniWoB++'s pages from the folder that it is given, with probe.js at the top of each. It prints its port.
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import path from "node:path";

const TYPES = {
  ".html": "text/html; charset=utf-8",
  ".css": "text/css",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
};
const probe = await readFile(new URL("probe.js", import.meta.url), "utf8");

const server = createServer(async (request, response) => {
  const file = path.join(process.argv[2], new URL(request.url, "http://localhost").pathname);
  const bytes = await readFile(file).catch(() => undefined);
  if (!bytes) return response.writeHead(404).end();
  const extension = path.extname(file);
  response.writeHead(200, { "content-type": TYPES[extension] ?? "application/octet-stream" });
  response.end(
    extension === ".html" ? String(bytes).replace(/<head[^>]*>/i, (head) => `${head}<script>${probe}</script>`) : bytes,
  );
}).listen(0, "127.0.0.1", () => console.log(server.address().port));
