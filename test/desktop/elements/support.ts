import { existsSync } from "node:fs";
import type { DesktopElement } from "sandcall";
import { expect } from "vitest";
import { hasProgram, missing } from "../../support/requirements.js";

export const hasElements = !missing(
  ["Xvfb", "openbox", "xterm", "dbus-daemon", "tesseract"].every(hasProgram) &&
    existsSync("/usr/share/dbus-1/services/org.a11y.Bus.service"),
  "A desktop with accessibility trees and OCR",
  "apt-get install xvfb openbox xterm at-spi2-core dbus tesseract-ocr",
);

/** For `find`, on a machine that may be busy. */
export const PATIENT = { timeoutMs: 60_000 };

export const soon = <Value>(read: () => Promise<Value>) => expect.poll(read, { timeout: 30_000, interval: 200 });

export const names = (elements: DesktopElement[]): string[] => elements.map(({ role, label }) => `${role} ${label}`);
