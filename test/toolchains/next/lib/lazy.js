import { hostname } from "node:os";
import ms from "ms";
export const place = hostname();
export const minute = () => ms("1m");
