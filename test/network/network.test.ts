import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { type Computer, sandboxed } from "sandcall";
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { echo, hasOpenssl, hostSettings, World } from "../support/network-servers.js";
import { missing } from "../support/requirements.js";
import { isolatedTargets } from "../support/targets.js";

const fetchText = sandboxed()(async (url: string, body?: string) => {
  return (await fetch(url, { method: body ? "POST" : "GET", body })).text();
});

const urlopen = sandboxed().python<[string], string>(`
  def get(url):
      from urllib.request import urlopen
      return urlopen(url).read().decode()
`);

/** Sends text to the guest's proxy, and gives all that comes back. */
const askProxy = sandboxed().python<[string], string>(`
  def ask(text):
      import os, socket
      with socket.create_connection(("127.0.0.1", int(os.environ["http_proxy"].split(":")[2]))) as proxy:
          proxy.sendall(text.encode())
          return proxy.makefile().read()
`);

const skipped = missing(hasOpenssl, "openssl", "apt-get install openssl");

describe.skipIf(skipped).each(isolatedTargets)("traffic out, on $label", (target) => {
  let world: World;
  let computer: Computer;
  let unlistedVisits = 0;
  const ports = { http: 0, https: 0, digest: 0, unlisted: 0, cut: 0 };

  const start: typeof target.start = async (options) => {
    const started = await target.start(options);
    onTestFinished(() => started.stop());
    return started;
  };

  function trustOnly(authority: string): void {
    for (const name of hostSettings()) vi.stubEnv(name, undefined);
    vi.stubEnv("NODE_EXTRA_CA_CERTS", authority);
  }

  beforeAll(async () => {
    world = new World();
    ports.http = await world.serve("http", echo);
    ports.https = await world.serve("https", echo);
    ports.cut = await world.serve("http", (_request, response) => response.write("part", () => response.destroy()));
    ports.unlisted = await world.serve("http", (_request, response) => response.end(String(++unlistedVisits)));
    ports.digest = await world.listen(
      createServer({ allowHalfOpen: true }, (socket) =>
        socket.pipe(createHash("sha256").setEncoding("hex")).pipe(socket),
      ),
    );
    const withKey = ["ca.pem", "ca.key"].map((name) => readFileSync(`${world.folder}/${name}`)).join("");
    trustOnly(world.file("with-key.pem", withKey));
    const allow = [ports.http, ports.https, ports.digest, ports.cut].map((port) => `host.internal:${port}`);
    computer = await target.start({ network: { allow } });
  });
  afterEach(() => void vi.unstubAllEnvs());
  afterAll(async () => {
    await computer?.stop();
    world?.close();
  });

  describe.each(["http", "https"] as const)("over %s", (scheme) => {
    const url = () => `${scheme}://host.internal:${ports[scheme]}/a?b`;

    it("serves fetch", async () => {
      expect(await fetchText.with({ computer })(url())).toBe("GET /a?b 0");
      expect(await fetchText.with({ computer })(url(), "x".repeat(5e6))).toBe("POST /a?b 5000000");
    });

    it("serves Node's own client, with an agent of the caller's", async () => {
      const get = sandboxed("default", { computer })(async (scheme: string, url: string) => {
        const client = require(`node:${scheme}`);
        const response = await new Promise((resolve, reject) => {
          client.get(url, { agent: new client.Agent() }, resolve).on("error", reject);
        });
        return require("node:stream/consumers").text(response);
      });
      expect(await get(scheme, url())).toBe("GET /a?b 0");
    });

    it("serves fetch in a Node command", async () => {
      const script = "fetch(process.argv[1]).then((response) => response.text()).then(console.log)";
      expect(await computer.exec(["node", "-e", script, url()])).toMatchObject({ stdout: "GET /a?b 0\n" });
    });

    it("serves urllib and requests", async () => {
      expect(await urlopen.with({ computer })(url())).toBe("GET /a?b 0");
      const post = sandboxed("default", { computer }).python<[string], string>(`
        def post(url):
            from pip._vendor import requests
            # Before 2.29, requests opens no tunnel through a proxy for a body in chunks.
            whole = url.startswith("https") and requests.__build__ < 0x022900
            return requests.post(url, data=b"in chunks" if whole else iter([b"in ", b"chunks"])).text
      `);
      expect(await post(url())).toBe("POST /a?b 9");
    });

    it("serves curl", async ({ skip }) => {
      skip((await computer.exec("command -v curl")).exitCode !== 0, "this computer has no curl");
      const { stdout } = await computer.exec(`head -c 3000000 /dev/zero | curl -sS --data-binary @- '${url()}'`);
      expect(stdout).toBe("POST /a?b 3000000");
    });
  });

  it("serves a client that leaves TLS to its proxy", async () => {
    const request = `GET https://host.internal:${ports.https}/a HTTP/1.0\r\n\r\n`;
    expect(await askProxy.with({ computer })(request)).toMatch(/GET \/a 0$/);
  });

  it("carries many connections at once", async () => {
    const fetchAll = sandboxed("default", { computer })((url: string) =>
      Promise.all(Array.from({ length: 50 }, async (_, index) => (await fetch(`${url}/${index}`)).text())),
    );
    const expected = Array.from({ length: 50 }, (_, index) => `GET /${index} 0`);
    expect(await fetchAll(`http://host.internal:${ports.http}`)).toEqual(expected);
  });

  it("carries an answer that comes after the client has finished sending", async () => {
    const digest = sandboxed("default", { computer })((port: number) => {
      const socket = require("node:net").connect(port, "host.internal");
      return require("node:stream/consumers").text(socket.end(Buffer.alloc(8e6, 7)));
    });
    expect(await digest(ports.digest)).toBe(createHash("sha256").update(Buffer.alloc(8e6, 7)).digest("hex"));
  });

  it("lets a closed socket connect again", async () => {
    const askTwice = sandboxed("default", { computer })(async (port: number) => {
      const socket = new (require("node:net").Socket)();
      let answers = "";
      socket.on("data", (chunk: Buffer) => {
        answers += chunk;
      });
      for (const path of ["/first", "/second"]) {
        socket.connect(port, "host.internal").write(`GET ${path} HTTP/1.0\r\n\r\n`);
        await require("node:events").once(socket, "close");
      }
      return answers;
    });
    expect(await askTwice(ports.http)).toMatch(/GET \/first 0.*GET \/second 0$/s);
  });

  it("does not pass off a broken answer as whole", async () => {
    const url = `http://host.internal:${ports.cut}/`;
    await expect(fetchText.with({ computer })(url)).rejects.toMatchObject({ code: "REMOTE_ERROR" });
    await expect(urlopen.with({ computer })(url)).rejects.toMatchObject({ code: "REMOTE_ERROR" });
  });

  it("gives the guest the host's certificates, and not a key kept beside them", async () => {
    const { stdout } = await computer.exec('cat "$SSL_CERT_FILE"');
    expect(stdout).toContain(readFileSync(world.authority, "utf8"));
    expect(stdout).not.toContain("PRIVATE KEY");
  });

  it("does not trust an authority that the host does not", async () => {
    const wary = await start({ network: { allow: [`host.internal:${ports.https}`] } });
    const url = `https://host.internal:${ports.https}/`;
    await expect(urlopen.with({ computer: wary })(url)).rejects.toThrow(/CERTIFICATE_VERIFY_FAILED/);
    await expect(fetchText.with({ computer: wary })(url)).rejects.toThrow(/fetch failed/);
  });

  it("keeps localhost the guest's own, even when asked through the proxy", async () => {
    const serveAndFetch = sandboxed("default", { computer })(async (port: number) => {
      const http = require("node:http");
      const server = http.createServer((_: unknown, response: { end(text: string): void }) => response.end("guest"));
      await new Promise((resolve) => server.listen(port, "127.0.0.1", resolve));
      const path = `http://localhost:${port}/`;
      const proxied = await new Promise((resolve) => http.get(process.env.http_proxy, { path }, resolve));
      const answers = [await (await fetch(path)).text(), await require("node:stream/consumers").text(proxied)];
      server.close().closeAllConnections();
      return answers;
    });
    expect(await serveAndFetch(ports.http)).toEqual(["guest", "guest"]);
  });

  it("has no network by default, and a failed call says what would allow it", async () => {
    const closed = await start();
    const url = `http://host.internal:${ports.unlisted}/`;
    const advice = `network: { allow: ["host.internal:${ports.unlisted}"] }`;
    await expect(fetchText.with({ computer: closed })(url)).rejects.toThrow(advice);
    await expect(urlopen.with({ computer: closed })(url)).rejects.toThrow(/HTTP Error 403/);
    await expect(fetchText.with({ computer: closed })("no url")).rejects.not.toThrow(advice);
    await expect(fetchText.with({ computer })(url)).rejects.toThrow(advice);
    expect(unlistedVisits).toBe(0);
  });

  it('keeps "open" off the host\'s loopback, in any spelling', async () => {
    const open = await start({ network: "open" });
    for (const host of ["host.internal", "HOST.internal.", "localhost.", "2130706433", "0x7f.1", "[::ffff:7f00:1]"]) {
      const request = `CONNECT ${host}:${ports.unlisted} HTTP/1.1\r\n\r\nGET / HTTP/1.0\r\n\r\n`;
      expect(await askProxy.with({ computer: open })(request)).toMatch(/^HTTP\/1.1 403 .*loopback/);
    }
    expect(unlistedVisits).toBe(0);
  });

  it.each(["CONNECT nowhere", "CONNECT a.test:99999", "CONNECT a@b:80", "GET /"])("answers 400 to %s", async (line) => {
    expect(await askProxy.with({ computer })(`${line} HTTP/1.0\r\n\r\n`)).toMatch(/^HTTP\/1.1 400 /);
  });

  it("goes through the host's proxy, whose password stays on the host", async () => {
    const proxy = await world.companyProxy(ports);
    trustOnly(world.authority);
    for (const name of ["HTTP_PROXY", "HTTPS_PROXY"]) vi.stubEnv(name, proxy.url);
    const behind = await start({ network: { allow: ["site.example.test", `host.internal:${ports.http}`] } });
    const get = fetchText.with({ computer: behind });
    expect(await get("https://site.example.test/a")).toBe("GET /a 0");
    expect(await get("http://site.example.test/b", "body")).toBe("POST /b 4");
    expect(await urlopen.with({ computer: behind })("http://site.example.test/c")).toBe("GET /c 0");
    expect(await get(`http://host.internal:${ports.http}/d`)).toBe("GET /d 0");
    await expect(get("https://other.example.test/")).rejects.toThrow(/refused/);
    const stray = "CONNECT site.example.test:80 HTTP/1.1\r\n\r\nGET http://other.example.test/ HTTP/1.0\r\n\r\n";
    expect(await askProxy.with({ computer: behind })(stray)).toContain(" 400 ");
    const unsendable = "CONNECT site.example.test:80 HTTP/1.1\r\n\r\nGET / HTTP/1.0\r\nTrailer: a\r\n\r\n";
    expect(await askProxy.with({ computer: behind })(unsendable)).not.toContain("GET /");
    expect(proxy.asked).toEqual([
      "CONNECT site.example.test:443",
      "POST http://site.example.test/b",
      "GET http://site.example.test/c",
    ]);
    expect((await behind.exec("env")).stdout).not.toContain("secret");
  });

  it("says so when the host's proxy refuses its password", async () => {
    const proxy = await world.companyProxy(ports);
    trustOnly(world.authority);
    vi.stubEnv("HTTPS_PROXY", proxy.url.replace("secret", "wrong"));
    const behind = await start({ network: { allow: ["site.example.test"] } });
    await expect(urlopen.with({ computer: behind })("https://site.example.test/")).rejects.toThrow(
      /proxy answered 407/,
    );
  });
});
