// One client on `/ws`.
import type { WebSocket } from "ws";
import { tokenMatches } from "../../common/access.js";
import { SerialQueue } from "../../common/serial-queue.js";
import { DENIALS } from "./access.js";
import type { ClientState } from "./command.js";
import { failure, parseRequest, prepare, type Request, release } from "./dispatch.js";

const HANDSHAKE_MS = 10_000;
const POLICY_VIOLATION = 1008;

/** Answers messages in order, because replies have no ids. Resolves once the client has gone and its keys are released. */
export async function converse(
  socket: WebSocket,
  client: ClientState,
  token: string,
  hasToken: boolean,
): Promise<void> {
  let admitted = hasToken;
  const refuse = (reason: string): undefined => {
    socket.send(failure(reason));
    socket.close(POLICY_VIOLATION);
  };
  const deadline = setTimeout(() => admitted || refuse("First message must be authentication"), HANDSHAKE_MS);

  // A client that sent the token in a header sends this message too. Its `container_name` may be anything.
  const authenticate = ({ params: { api_key } }: Request): string | undefined => {
    if (!hasToken && !tokenMatches(api_key, token)) return refuse(DENIALS[api_key ? "wrong-token" : "missing-token"]);
    admitted = true;
    return JSON.stringify({ success: true, message: "Authentication successful" });
  };
  const answer = async (message: Buffer): Promise<string | undefined> => {
    try {
      const request = parseRequest(message);
      if (request.command === "authenticate") return authenticate(request);
      if (admitted) return await prepare(request)(client);
    } catch (error) {
      if (admitted) return failure(error);
    }
    return refuse("First message must be authentication");
  };

  const queue = new SerialQueue();
  let unanswered = 0;
  socket.on("message", (message: Buffer) => {
    // A client that waits for each reply is never paused, so its pings are answered during a long command.
    if (++unanswered > 1) socket.pause();
    void queue.run(async () => {
      const reply = socket.readyState === socket.OPEN ? await answer(message) : undefined;
      if (reply !== undefined) await new Promise((sent) => socket.send(reply, sent));
      if (--unanswered <= 1) socket.resume();
    });
  });
  // A close follows every error.
  await new Promise((closed) => socket.on("error", () => {}).once("close", closed));
  clearTimeout(deadline);
  // Release now, because the last command may be slow, and again after it, because it may be a `key_down`.
  await Promise.all([release(client), queue.run(() => release(client))]);
}
