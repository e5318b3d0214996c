// Cua's accessibility commands. Nodes have the fields that Cua's server gives on Windows and Linux.
import * as v from "valibot";
import { SandboxError } from "../../common/errors.js";
import type { DesktopElement, Region } from "../../protocol/desktop/types.js";
import { type Command, command, text } from "./command.js";

function node(role: string, title: string, { x, y, width, height }: Region, children: object[] = []) {
  return { role, title, position: { x, y }, size: { width, height }, children };
}

function elementNode({ role, label, box, value, states, click }: DesktopElement): object {
  return { ...node(role, label, box), value, states, click };
}

export const elementCommands: Record<string, Command> = {
  get_accessibility_tree: command({}, async (_, { computer: { desktop }, signal }) => {
    const [{ elements, warnings }, windows, size] = await Promise.all([
      desktop.elements({ signal }),
      desktop.windows(),
      desktop.size(),
    ]);
    const childrenOf = (id: number): object[] => elements.filter(({ window }) => window === id).map(elementNode);
    const shown = windows.filter(({ minimized }) => !minimized).reverse();
    // The window manager's own menu belongs to no window.
    const loose = elements.filter(({ window }) => !shown.some(({ id }) => id === window)).map(elementNode);
    const children = [...loose, ...shown.map((window) => node("Window", window.title, window, childrenOf(window.id)))];
    return { tree: node("Desktop", "", { x: 0, y: 0, ...size }, children), warnings };
  }),

  find_element: command(
    { role: v.nullish(text), title: v.nullish(text), value: v.nullish(text) },
    async (wanted, { computer, signal }) => {
      if ((wanted.role ?? wanted.title ?? wanted.value ?? undefined) === undefined)
        throw new SandboxError("INVALID_ARGUMENT", "Give a role, a title or a value.");
      const { elements } = await computer.desktop.elements({ signal });
      const match = elements.find(
        ({ role, label, value }) =>
          role === (wanted.role?.toLowerCase() ?? role) &&
          label === (wanted.title ?? label) &&
          value === (wanted.value ?? value),
      );
      if (!match) throw new SandboxError("NOT_FOUND", "Element not found");
      return { element: elementNode(match) };
    },
  ),
};
