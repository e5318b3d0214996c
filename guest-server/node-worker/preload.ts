// Preloaded into the threads of a worker that started before the guest's network did.
import { routeThroughProxy } from "./route-through-proxy.js";

routeThroughProxy();
