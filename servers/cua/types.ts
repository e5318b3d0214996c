export interface CuaOptions {
  /** The port to listen on, on the host's loopback. By default a free one. */
  port?: number;
  /** The token that clients must send: printable ASCII without spaces. By default a random one. */
  token?: string;
}

export interface CuaServer extends AsyncDisposable {
  /** `http://127.0.0.1:<port>`, without the token and with no slash at the end. */
  readonly url: string;
  /** The port that the server listens on. */
  readonly port: number;
  /** The token that clients must send. Treat it as a password. */
  readonly token: string;
  /** Stops listening, ends the clients' commands and releases their keys and buttons. The computer keeps running. */
  close(): Promise<void>;
}
