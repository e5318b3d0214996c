// What the host makes of pip's and npm's settings, and of its certificates, before anything reaches a guest.
import tls from "node:tls";
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { hostCertificates } from "../../host/network/certificates.js";
import { Egress } from "../../host/network/egress.js";
import { failsWith } from "../support/failure.js";
import { hasOpenssl, hostSettings, World } from "../support/network-servers.js";
import { missing } from "../support/requirements.js";

const INDEX = "https://ada:secret@private.example.test/simple";
const GOOD = `[global]\nindex-url = ${INDEX}\n`;

describe.skipIf(missing(hasOpenssl, "openssl", "apt-get install openssl"))("the host's settings", () => {
  let world: World;
  beforeAll(() => {
    world = new World();
  });
  beforeEach(() => {
    for (const name of hostSettings()) vi.stubEnv(name, undefined);
  });
  afterEach(() => void vi.unstubAllEnvs());
  afterAll(() => world?.close());

  const newEgress = () => new Egress({ network: "none", installNetwork: "open", registryAuth: false });
  const save = (name: string, content: string | Buffer) => world.file(name, content as string);
  const pipConf = (content: string | Buffer) => vi.stubEnv("PIP_CONFIG_FILE", save("pip.conf", content));

  describe.each(["with", "without"])("on a host %s pip", (kind) => {
    beforeEach(() => void (kind === "without" && vi.stubEnv("PATH", world.folder)));

    test.each([
      ["a stray line", `${GOOD}oops\n`, /pip\.conf on the host: line 3 /],
      ["no section", `index-url = ${INDEX}\n`, /pip\.conf on the host: line 1 /],
      ["no equals sign", `[global]\nindex-url ${INDEX}\n`, /pip\.conf on the host: (line 2|its index-url line)/],
      ["UTF-16", Buffer.from(`\ufeff${GOOD}`, "utf16le"), /pip\.conf on the host: .*UTF-8/],
      ["a quoted URL", `[global]\nindex-url = "${INDEX}"\n`, /index-url setting on the host: it is not a URL/],
    ])("a pip.conf with %s stops the install, and its password stays out", async (_, content, message) => {
      pipConf(content);
      const granting = newEgress().grant("pip");
      await failsWith(granting, "INSTALL_FAILED", message);
      await expect(granting).rejects.not.toThrow("secret");
    });

    test("a corrected pip.conf is used by the next install, and reaches uv too", async () => {
      pipConf("oops");
      const egress = newEgress();
      await failsWith(egress.grant("pip"), "INSTALL_FAILED");
      pipConf(
        `${GOOD}timeout = 2.5\nretries: 7\n[install]\nextra_index_url =\n  http://a.test/ # ours\n  http://b.test/\n`,
      );
      expect((await egress.grant("pip")).grant.variables).toMatchObject({
        PIP_INDEX_URL: "https://private.example.test/simple",
        UV_EXTRA_INDEX_URL: "http://a.test/ http://b.test/",
        UV_HTTP_TIMEOUT: "3",
        UV_HTTP_RETRIES: "7",
      });
    });
  });

  test.each([
    ["no equals sign", "fund=false\n@team:registry https://private.example.test/\n", "npmrc on the host: line 2"],
    ["no scheme", "registry=private.example.test\n", "npmrc on the host: it is not a URL"],
    ["UTF-16", Buffer.from("\ufeffregistry=https://private.example.test/\n", "utf16le"), "UTF-16"],
  ])("an .npmrc with %s stops the install", async (_, content, message) => {
    vi.stubEnv("npm_config_userconfig", save("npmrc", content));
    await failsWith(newEgress().grant("npm"), "INSTALL_FAILED", message);
  });

  test("a certificate that was saved as UTF-16 is trusted", async () => {
    const authority = "-----BEGIN CERTIFICATE-----\nc2l4dGVlbg==\n-----END CERTIFICATE-----";
    const NODE_EXTRA_CA_CERTS = save("wide.pem", Buffer.from(`\ufeff${authority}`, "utf16le"));
    expect(await hostCertificates({ NODE_EXTRA_CA_CERTS })).toContain(authority);
  });

  test("where the platform is macOS, the authorities that Node finds in the keychain are trusted", async () => {
    const authority = "-----BEGIN CERTIFICATE-----\nY29tcGFueQ==\n-----END CERTIFICATE-----";
    const [{ platform }, real] = [process, Reflect.get(tls, "getCACertificates")];
    onTestFinished(() => {
      Object.defineProperty(process, "platform", { value: platform });
      Reflect.set(tls, "getCACertificates", real);
    });
    Reflect.set(tls, "getCACertificates", (store: string) => (store === "system" ? [authority] : []));
    expect((await hostCertificates({})) ?? "").not.toContain(authority);
    Object.defineProperty(process, "platform", { value: "darwin" });
    expect(await hostCertificates({})).toContain(authority);
  });
});
