// @module-tag quick
import { describe, expect, it, vi } from "vitest";
import { validate } from "../../common/validate.js";
import { restrictionOf } from "../../host/network/addresses.js";
import { decide } from "../../host/network/decide.js";
import { proxyFor } from "../../host/network/proxy-settings.js";
import { RefusedConnections } from "../../host/network/refusals.js";
import { canonicalHost, networkPolicy, rulesOf } from "../../host/options/network-policy.js";

const PUBLIC = "203.0.113.9";

function judge(allow: string[], host: string, port = 443, resolve = async (_name: string) => [PUBLIC]) {
  return decide(rulesOf({ allow }), { host: canonicalHost(host) as string, port }, resolve);
}

describe("a policy's entries", () => {
  it.each([
    ["https://example.com", /no scheme, path or range/],
    ["10.0.0.0/8", /no scheme, path or range/],
    ["example.com:0", /port.*1 to 65535/],
    ["example.com:https", /port.*1 to 65535/],
    ["*foo", /wildcard.*"\*\.example\.org"/],
    ["a.*.com", /wildcard/],
    ["*.0.0.1", /wildcard/],
    ["", /is not a host/],
    ["a b", /is not a host/],
    ["localhost:8080", /"host\.internal:8080"/],
  ])("refuses %j and says how to write it", (entry, message) => {
    expect(() => validate(networkPolicy, { allow: [entry] }, "network")).toThrow(message);
  });

  it.each(["all", true, ["example.com"], { allow: "example.com" }, { allow: [], deny: [] }])("refuses %j", (policy) => {
    expect(() => validate(networkPolicy, policy, "network")).toThrow(/"none", "open" or/);
  });

  it.each([
    ["example.com", "EXAMPLE.com.", 80, true],
    ["Example.COM.", "example.com", 443, true],
    ["example.com", "www.example.com", 443, false],
    ["example.com:443", "example.com", 80, false],
    ["*.example.org", "a.b.example.org", 443, true],
    ["*.example.org", "example.org", 443, false],
    ["*.example.org", "badexample.org", 443, false],
    ["*:443", "example.com", 443, true],
    ["*:443", "example.com", 22, false],
    ["bücher.example", "xn--bcher-kva.example", 443, true],
    ["10.1.2.3:80", "0x0a010203", 80, true],
    ["fd00::1", "[FD00:0::1]", 80, true],
    ["[fd00::1]:443", "fd00::1", 80, false],
    ["*.internal", "host.internal", 80, false],
  ])("%s, for %s port %i: %s", async (entry, host, port, allowed) => {
    expect(validate(networkPolicy, { allow: [entry] }, "network")).toEqual({ allow: [entry] });
    expect(await judge([entry], host, port)).toMatchObject({ allowed });
  });

  it.each(["a\r\nb", "a@b", "a/b", "[::1]:80", "a..b", "fe80::1%eth0"])("takes %j for no host", (text) => {
    expect(canonicalHost(text)).toBeUndefined();
  });
});

describe("a wildcard", () => {
  it.each(
    `127.0.0.1 127.1 2130706433 0x7f.1 0177.0.0.1 127.0.0.1. 0 0.0.0.0 :: ::1 HOST.INTERNAL. a.localhost
     10.0.0.1 172.16.0.1 172.31.255.255 192.168.1.1 169.254.1.1 100.64.0.1 100.127.255.255 fe80::1 fd00::1 fec0::1
     ::ffff:10.0.0.1 ::FFFF:a9fe:101 ::10.0.0.1 ::ffff:0:a00:1 64:ff9b::a00:1 64:ff9b:1::1 2002:c0a8:101::
     2001:0:1:1::f5ff:fffe`.split(/\s+/),
  )("does not reach %s", async (host) => {
    expect(await judge(["*"], host)).toEqual({ allowed: false, restriction: expect.any(String) });
  });

  it.each(["172.32.0.1", "100.128.0.1", "198.18.0.1", "240.0.0.1", "2001:db8::1", "64:ff9b::cb00:7109"])(
    "reaches %s",
    async (host) => expect(await judge(["*"], host)).toMatchObject({ allowed: true }),
  );

  it("does not reach the host's own public address", () => {
    for (const spelling of [PUBLIC, `::ffff:${PUBLIC}`]) expect(restrictionOf(spelling, [PUBLIC])).toMatch(/own/);
    expect(restrictionOf(PUBLIC, [])).toBeUndefined();
  });

  it("keeps only a name's ordinary addresses, and those with an entry", async () => {
    const mixed = async () => ["10.0.0.1", "10.0.0.2", PUBLIC];
    expect(await judge(["*", "10.0.0.2"], "a.example", 80, mixed)).toMatchObject({ addresses: ["10.0.0.2", PUBLIC] });
    const inside = async () => ["10.0.0.1"];
    expect(await judge(["*"], "a.example", 80, inside)).toEqual({ allowed: false, restriction: "a private address" });
    expect(await judge(["*", "a.example"], "a.example", 80, inside)).toMatchObject({ allowed: true });
  });

  it("leaves a name outside it unresolved", async () => {
    const resolve = vi.fn(async () => [PUBLIC]);
    await judge(["*.example.org"], "data.example.com", 443, resolve);
    await judge(["*.example.org"], "a.example.org", 443, resolve);
    expect(resolve.mock.calls).toEqual([["a.example.org"]]);
  });
});

describe("the host's own proxy", () => {
  const settings = { http: "plain:1", https: "http://secure:2", noProxy: ".corp.test, b.test:8080,10.0.0.0/8" };
  it.each([
    ["a.test", 80, "plain:1"],
    ["a.test", 443, "secure:2"],
    ["corp.test", 443, undefined],
    ["a.corp.test", 443, undefined],
    ["notcorp.test", 443, "secure:2"],
    ["b.test", 8080, undefined],
    ["b.test", 443, "secure:2"],
    ["10.2.3.4", 443, undefined],
  ])("for %s port %i is %s", (host, port, expected) => {
    expect(proxyFor([settings], { host, port })?.url.host).toBe(expected);
  });

  it("is refused, without its password, if it is not HTTP", () => {
    const choose = () => proxyFor([{ https: "socks5://a:secret@b:1" }], { host: "a.test", port: 443 });
    expect(choose).toThrow(/^(?!.*secret).*not an http/);
  });
});

it("reports a few of the refusals since a mark, each once", () => {
  const refusals = new RefusedConnections();
  const refuse = (host: string) => refusals.add({ host, port: 443, option: "network" });
  for (let index = 0; index < 1000; index++) refuse(`host${index}.test`);
  expect(refusals.since(0)?.split("\n")).toHaveLength(6);
  const mark = refusals.count;
  expect(refusals.since(mark)).toBeUndefined();
  refuse("host999.test");
  const sentence = refuse("host999.test");
  expect(refusals.since(mark)).toBe(sentence);
});
