// An application whose accessibility tree misbehaves as its argument says. It claims the window titled "Odd" as its own.
import { Message, sessionBus, Variant } from "@jellybrick/dbus-next";

const [fault, ...box] = process.argv.slice(2);
const ROOT = "/org/a11y/atspi/accessible/root";
const [FRAME, PANEL, BUTTON] = [23, 39, 43];
const SHOWN = [(1 << 24) | (1 << 25) | (1 << 30), 0];

function childrenOf(path: string): string[] {
  if (path === ROOT) return ["/window"];
  if (path === "/window") return ["/button", "/n0"];
  if (path === "/button") return [];
  if (fault === "crashing") process.exit(1);
  if (fault === "cyclic") return ["/window", "/n0", ROOT];
  if (fault === "deep") return [`/n${Number(path.slice(2)) + 1}`];
  return path === "/n0" ? Array.from({ length: 25_000 }, (_, index) => `/hidden${index}`) : [];
}

function answer({ path = "", member, body }: Message, name: string): [string, unknown] | undefined {
  if (member === "GetChildren") return ["a(so)", childrenOf(path).map((child) => [name, child])];
  if (member === "GetState") return ["au", path.startsWith("/hidden") ? [0, 0] : SHOWN];
  if (member === "GetRole") return ["u", { "/window": FRAME, "/button": BUTTON }[path] ?? PANEL];
  // The wrong type, as a faulty toolkit might send.
  if (member === "GetExtents") return path.startsWith("/n") ? ["s", "nowhere"] : ["(iiii)", box.map(Number)];
  if (member === "Get" && body[1] === "Name") return ["v", new Variant("s", path === "/window" ? "Odd" : "Still here")];
  return undefined;
}

async function main(): Promise<void> {
  const call = (destination: string, path: string, member: string, more = {}) =>
    new Message({ destination, path, member, ...more });
  const reply = await sessionBus().call(
    call("org.a11y.Bus", "/org/a11y/bus", "GetAddress", { interface: "org.a11y.Bus" }),
  );
  const bus = sessionBus({ busAddress: String(reply?.body[0]) });
  await bus.call(call("org.freedesktop.DBus", "/org/freedesktop/DBus", "GetId", { interface: "org.freedesktop.DBus" }));
  const name = String(bus.name);
  bus.addMethodHandler((request: Message) => {
    const [signature, value] = answer(request, name) ?? [];
    bus.send(
      signature
        ? Message.newMethodReturn(request, signature, [value])
        : Message.newError(request, "test.Unknown", "No"),
    );
    return true;
  });
  await bus.call(
    call("org.a11y.atspi.Registry", ROOT, "Embed", {
      interface: "org.a11y.atspi.Socket",
      signature: "(so)",
      body: [[name, ROOT]],
    }),
  );
  console.log("ready");
}

void main();
