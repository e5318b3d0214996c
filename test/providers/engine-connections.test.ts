import { once } from "node:events";
import { createServer, request } from "node:http";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { agentFor } from "../../host/providers/docker/dial.js";
import { scratchFolder } from "../support/docker-relays.js";

test("an engine may answer before the request's last write, and no connection is left open", async () => {
  const path = join(scratchFolder(), "engine.sock");
  const engine = createServer(({ headers, socket }, response) =>
    response.end("done", () => headers.connection === "close" && socket.destroy()),
  );
  engine.keepAliveTimeout = 0;
  onTestFinished(() => void engine.close());
  await once(engine.listen(path), "listening");
  const closed = once(engine, "connection").then(([socket]) => once(socket, "close"));

  const agent = agentFor({ address: `unix://${path}`, chosenBy: "DOCKER_HOST" });
  const upload = request({ agent, host: "docker", method: "PUT" });
  upload.write("archive");
  const [answer] = await once(upload, "response");
  await sleep(20);
  const isOpen = upload.socket?.writable;
  upload.end();
  expect([await text(answer), isOpen]).toEqual(["done", true]);
  await closed;
});
