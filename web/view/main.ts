// The live view: noVNC, connected to the host that served this page.
import RFB from "@novnc/novnc";
import { find } from "../dom.js";

const RECONNECT_DELAY_MS = 1000;
const status = find("[role=status]");

function connect(): void {
  const viewer = new RFB(find("main"), new URL("vnc", location.href).href.replace("http", "ws"));
  viewer.viewOnly = document.body.dataset.interactive !== "true";
  viewer.scaleViewport = true;
  viewer.addEventListener("connect", () => {
    status.textContent = "Live";
    viewer.focus();
  });
  viewer.addEventListener("disconnect", async () => {
    const response = await fetch(location.href, { method: "HEAD" }).catch(() => undefined);
    status.textContent = response?.ok ? "Reconnecting" : "Closed";
    if (response?.ok) setTimeout(connect, RECONNECT_DELAY_MS);
  });
}

connect();
