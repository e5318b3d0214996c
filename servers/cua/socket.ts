// One client on `/ws`.
import type { WebSocket } from "ws";
import { tokenMatches } from "../../common/tokens.js";
import type { Context } from "./command.js";
import { failure, parseRequest, prepare, type Request, release } from "./dispatch.js";

const HANDSHAKE_MS = 10_000;
const POLICY_VIOLATION = 1008;

/** Answers each message in turn, since replies carry no ids. Resolves once the client is gone and holds nothing. */
export async function converse(socket: WebSocket, context: Context, token: string, hasToken: boolean): Promise<void> {
  let admitted = hasToken;
  const refuse = (reason: string): undefined => {
    socket.send(failure(reason));
    socket.close(POLICY_VIOLATION);
  };
  const deadline = setTimeout(() => admitted || refuse("First message must be authentication"), HANDSHAKE_MS);

  // A client that was let in by a header sends this all the same. Its `container_name` may be anything.
  const authenticate = ({ params: { api_key } }: Request): string | undefined => {
    if (!hasToken && !tokenMatches(api_key, token))
      return refuse(api_key ? "Authentication failed" : "API key required");
    admitted = true;
    return JSON.stringify({ success: true, message: "Authentication successful" });
  };
  const answer = async (message: Buffer): Promise<string | undefined> => {
    try {
      const request = parseRequest(message);
      if (request.command === "authenticate") return authenticate(request);
      if (admitted) return await prepare(request)(context);
    } catch (error) {
      if (admitted) return failure(error);
    }
    return refuse("First message must be authentication");
  };

  let turn = Promise.resolve();
  let unanswered = 0;
  socket.on("message", (message: Buffer) => {
    // A client that waits for each reply is never paused, so its pings are answered during a long command.
    if (++unanswered > 1) socket.pause();
    turn = turn.then(async () => {
      const reply = socket.readyState === socket.OPEN ? await answer(message) : undefined;
      if (reply !== undefined) await new Promise((sent) => socket.send(reply, sent));
      if (--unanswered <= 1) socket.resume();
    });
  });
  // A close follows every error.
  await new Promise((closed) => socket.on("error", () => {}).once("close", closed));
  clearTimeout(deadline);
  // At once, as the last command may be a long one, and again after it, as it may be a `key_down`.
  await Promise.all([release(context), turn]);
  await release(context);
}
