// Learns what a running container offers: its user, home, display, Node and Python.
import { SandboxError } from "../../../common/errors.js";
import { Shell } from "./attach-shell.js";

export interface Survey {
  shell: Shell;
  home: string;
  /** As `uname -m` gives it. */
  machine: string;
  hasNode: boolean;
  /** Folders that the container's PATH lacks, then that PATH. */
  searchPath: string[];
  display: string | undefined;
}

const OLDEST_NODE = 20;

const SURVEY = `
echo "uid=$(id -u)"
[ -d "$HOME" ] && echo "owner=$(stat -Lc %u "$HOME")"
if [ ! -O "$HOME" ]; then
  while IFS=: read -r _ _ id _ _ folder _; do
    [ "$id" = "$(id -u)" ] && [ -O "$folder" ] && export HOME="$folder" && break
  done </etc/passwd
fi
echo "home=$HOME"
[ -d "$HOME" ] && [ -w "$HOME" ] && echo writable=1
command -v flock >/dev/null && echo flock=1
echo "machine=$(uname -m)"
echo "node=$(node --version 2>/dev/null)"
for socket in /tmp/.X11-unix/X*; do [ -S "$socket" ] && : "\${DISPLAY:=:\${socket##*X}}"; done
echo "display=$DISPLAY"
command -v uv >/dev/null || for folder in "$HOME/.local/bin" "$HOME/.cargo/bin"; do
  [ -x "$folder/uv" ] && PATH="$PATH:$folder"
done
if ! python3 -ISc 'import sys; sys.exit(sys.version_info < (3, 9))' 2>/dev/null; then
  python=$(uv python find '>=3.9' 2>/dev/null) && python=$(readlink -f "$python") && PATH="\${python%/*}:$PATH"
fi
echo "path=$PATH"
`;

/**
 * Cua's XFCE image starts as root, and runs its desktop as the user who owns `HOME`. With `preferOwner`, that user is
 * taken for the container's own, since root would leave files in the home that its owner cannot change.
 */
export async function survey(shell: Shell, preferOwner: boolean): Promise<Survey> {
  const { facts, otherOutput } = await shell.run(SURVEY);
  const { uid, owner = "0", home = "", machine = "", node = "", path } = facts;
  const unusable = (reason: string): SandboxError => new SandboxError("UNAVAILABLE", `${shell.where} ${reason}`);
  if (path === undefined) {
    throw unusable(
      `could not run /bin/sh as ${shell.user || "root"}. Check the user, and that it has a shell: ${otherOutput}`,
    );
  }
  if (preferOwner && uid === "0" && owner !== "0") return survey(new Shell(shell.container, shell.where, owner), false);
  if (!facts.writable) {
    throw unusable(`does not let user ${uid} write to its home, ${home}. Make that writable, or give another user.`);
  }
  if (!facts.flock) throw unusable("has no flock program. Install util-linux in it.");
  return {
    shell,
    home,
    machine,
    hasNode: Number(/^v(\d+)/.exec(node)?.[1]) >= OLDEST_NODE,
    searchPath: path.split(":"),
    display: facts.display || undefined,
  };
}
