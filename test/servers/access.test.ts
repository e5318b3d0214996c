// @module-tag quick
import type { IncomingHttpHeaders } from "node:http";
import { PassThrough } from "node:stream";
import { expect, test } from "vitest";
import { type AccessPolicy, checkAccess, newToken, rejectUpgrade, statusOf } from "../../common/access.js";

const token = "se/cret";
const PREFIX = "/se%2Fcret";
const host = "127.0.0.1:80";
const authorization = `Bearer ${token}`;
/** An API on loopback, a page on loopback, and a server for other machines. */
const POLICIES: AccessPolicy[] = [
  { token, tokenIn: ["path", "bearer", "x-api-key"], origin: "none", host: "loopback" },
  { token, tokenIn: ["path"], origin: "same", host: "loopback" },
  { token, tokenIn: ["bearer"], origin: "none", host: "any" },
];
const [MISSING, WRONG] = ["missing-token", "wrong-token"];

// The last column has each policy's denial, or the path if it allows the request.
test.each<[string, string, IncomingHttpHeaders, string[]]>([
  ["no token", "/a", {}, [MISSING, MISSING, MISSING]],
  ["a token in the path", `${PREFIX}/a/b?c=/d`, {}, ["/a/b", "/a/b", MISSING]],
  ["a token and no more path", `${PREFIX}/`, {}, ["/", "/", MISSING]],
  ["a token without its slash", PREFIX, {}, [MISSING, MISSING, MISSING]],
  ["a token in the query", `/a?${PREFIX}/`, {}, [MISSING, MISSING, MISSING]],
  ["a longer token", `${PREFIX}s/a`, { authorization: `${authorization}s` }, [WRONG, WRONG, WRONG]],
  ["a malformed escape", "/%E0%/a", {}, [WRONG, WRONG, MISSING]],
  ["a bearer token", "/a/b", { authorization }, ["/a/b", WRONG, "/a/b"]],
  ["a lower-case scheme", "/a", { authorization: `bearer ${token}` }, ["/a", MISSING, "/a"]],
  ["another scheme", "/a", { authorization: `Basic ${token}` }, [MISSING, MISSING, MISSING]],
  ["an API key", "/a", { "x-api-key": token }, ["/a", MISSING, MISSING]],
  ["one wrong key and one right", "/a", { "x-api-key": "no", authorization }, ["/a", MISSING, "/a"]],
  ["its own origin", `${PREFIX}/a`, { authorization, origin: `http://${host}` }, ["origin", "/a", "origin"]],
  ["localhost", `${PREFIX}/a`, { host: "LOCALHOST" }, ["/a", "/a", MISSING]],
  ["IPv6 on a tunnel's port", `${PREFIX}/a`, { host: "[::1]:9" }, ["/a", "/a", MISSING]],
  [
    "another host and its origin",
    `${PREFIX}/a`,
    { host: "a.test", origin: "http://a.test" },
    ["origin", "host", "origin"],
  ],
])("a request with %s", (_, url, headers, expected) => {
  const results = POLICIES.map((policy) => checkAccess({ url, headers: { host, ...headers } }, policy));
  expect(results.map(({ path, denial }) => denial ?? path)).toEqual(expected);
});

test.each(["https://example.test", "null", "", "http://127.0.0.1:81"])("the origin %j is always denied", (origin) => {
  for (const policy of POLICIES)
    for (const name of ["origin", "sec-websocket-origin"])
      for (const url of [`${PREFIX}/a`, "/wrong/a"])
        expect(checkAccess({ url, headers: { host, authorization, [name]: origin } }, policy).denial).toBe("origin");
});

test.each([undefined, "example.test", "localhost.example.test", "a.localhost", "127.0.0.1:80@example.test"])(
  "the host %j is denied on loopback only",
  (host) => {
    const request = { url: `${PREFIX}/a`, headers: { host, authorization } };
    expect(POLICIES.map((policy) => checkAccess(request, policy).denial)).toEqual(["host", "host", undefined]);
  },
);

test("a bad token is 401, and a bad origin or host is 403", () => {
  expect((["missing-token", "wrong-token", "origin", "host"] as const).map(statusOf)).toEqual([401, 401, 403, 403]);
});

test("a rejected upgrade gets an HTTP answer, and survives a reset", () => {
  const socket = new PassThrough();
  rejectUpgrade(socket, 401, { detail: "No" });
  expect(String(socket.read())).toBe(
    'HTTP/1.1 401 Unauthorized\r\nConnection: close\r\nContent-Type: application/json\r\n\r\n{"detail":"No"}',
  );
  expect(() => socket.emit("error", new Error("ECONNRESET"))).not.toThrow();
});

test("a new token is long, safe in a URL and different each time", () => {
  expect(newToken()).toMatch(/^[\w-]{32}$/);
  expect(newToken()).not.toBe(newToken());
});
