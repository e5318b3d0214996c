// Decides which nodes are elements, and gives them ARIA's names.
import type { ElementState } from "../../../protocol/desktop/types.js";
import { Role, State } from "../accessibility/constants.js";
import { attributesOf, defaultAction } from "../accessibility/contents.js";
import { has, type TreeNode } from "../accessibility/node.js";

const CONTROLS: Record<number, string> = {
  [Role.button]: "button",
  [Role.toggleButton]: "button",
  [Role.menuButton]: "button",
  [Role.link]: "link",
  [Role.checkBox]: "checkbox",
  [Role.radioButton]: "radio",
  [Role.switch]: "switch",
  [Role.comboBox]: "combobox",
  [Role.entry]: "textbox",
  [Role.password]: "textbox",
  [Role.terminal]: "textbox",
  [Role.spinButton]: "spinbutton",
  [Role.slider]: "slider",
  [Role.dial]: "slider",
  [Role.menuItem]: "menuitem",
  [Role.checkMenuItem]: "menuitemcheckbox",
  [Role.radioMenuItem]: "menuitemradio",
  [Role.pageTab]: "tab",
  [Role.treeItem]: "treeitem",
};

/** These are elements where they can be selected. In a web page, most are only layout. */
const ITEMS: Record<number, string> = { [Role.listItem]: "option", [Role.cell]: "cell", [Role.icon]: "option" };
const HEADERS: number[] = [Role.columnHeader, Role.tableColumnHeader];
const MENUS: number[] = [Role.menuBar, Role.menu, Role.popupMenu];
/** What Chromium calls the default action of a node that has a click handler, or a role that implies one. */
const CLICK_ACTION = /^(click|press|jump|activate|select|check|uncheck|open)$/;

const STATES: [ElementState, (typeof State)[keyof typeof State]][] = [
  ["focused", State.focused],
  ["checked", State.checked],
  ["mixed", State.indeterminate],
  ["pressed", State.pressed],
  ["selected", State.selected],
  ["expanded", State.expanded],
  ["required", State.required],
  ["invalid", State.invalid],
];

/** Returns undefined for a node that is not an element. */
export async function roleOf(node: TreeNode): Promise<string | undefined> {
  const { role, parent, page } = node;
  if (!parent || role === Role.webDocument) return has(node, State.editable) ? "textbox" : undefined;
  if (role === Role.menuItem && isInComboBox(node)) return "option";
  if (page && role === Role.toggleButton && (await attributesOf(node))["xml-roles"] === "switch") return "switch";
  if (CONTROLS[role]) return CONTROLS[role];
  if (has(node, State.editable) && !has(parent, State.editable) && role !== Role.static && !ITEMS[role])
    return "textbox";
  if (ITEMS[role] && (has(node, State.selectable) || (!page && has(node, State.focusable)))) return ITEMS[role];
  if (!page) {
    if (role === Role.text && has(node, State.focusable)) return "textbox";
    if (role === Role.menu && MENUS.includes(parent.role) && node.name) return "menuitem";
    return HEADERS.includes(role) ? "columnheader" : undefined;
  }
  if (role === Role.static && node.children.length === 0 && node.name.trim() === "" && node.name !== "")
    return undefined;
  if (role === Role.listBox || MENUS.includes(role) || !CLICK_ACTION.test(await defaultAction(node))) return undefined;
  // A handler on a whole page or dialog only watches the clicks inside it.
  if (role === Role.dialog || (parent.role === Role.webDocument && (await attributesOf(node)).tag === "body"))
    return undefined;
  return role === Role.image ? "img" : "generic";
}

export function statesOf(node: TreeNode, role: string): ElementState[] {
  const states = STATES.filter(([, state]) => has(node, state)).map(([name]) => name);
  // Chromium calls a read-only field insensitive too, but unlike a disabled one it can take the focus.
  const isLocked = node.page !== undefined && has(node, State.readOnly) && has(node, State.focusable);
  const isDisabled = !has(node, State.sensitive) && !isLocked;
  if (has(node, State.expandable) && !has(node, State.expanded)) states.push("collapsed");
  if (isDisabled) states.push("disabled");
  else if (
    role === "textbox" &&
    node.role !== Role.terminal &&
    (has(node, State.readOnly) || !has(node, State.editable))
  )
    states.push("readonly");
  if (node.role === Role.password) states.push("password");
  return states;
}

/** Whether a node is a piece of text that is drawn as its name. */
export function isText({ role, name, children, page }: TreeNode): boolean {
  if (name.trim() === "" || children.length > 0) return false;
  return role === Role.static || (!page && role === Role.label);
}

/** Chromium leaves the label of a checkbox or radio button out of the tree, and keeps its text only as the control's name. */
export function hasCaptionBeside({ role, name, children, page }: TreeNode): boolean {
  return (
    page !== undefined && (role === Role.checkBox || role === Role.radioButton) && name !== "" && children.length === 0
  );
}

/** Whether a native node's children may lie outside it, as a tab's page and a menu's items do. */
export function letsChildrenOut({ role }: TreeNode): boolean {
  return role in CONTROLS || role === Role.pageTabList || role === Role.cell || MENUS.includes(role);
}

function isInComboBox({ parent }: TreeNode): boolean {
  return parent?.role === Role.comboBox || parent?.parent?.role === Role.comboBox;
}
