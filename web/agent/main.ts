// The page of `sandcall ui`. The server holds the state, and the address's fragment says which run is shown.
import type { Command, State, Update } from "../../servers/agent-ui/types.js";
import { element, find } from "../dom.js";
import { showDesktop } from "./desktop.js";
import { LABELS, showRuns, standingOf, timeOf } from "./runs.js";
import { askForHistory, listen, send } from "./server.js";
import { fillSettings, readKey, readSettings, settingsForm } from "./settings.js";
import { addEntry, showHistory } from "./timeline.js";

const DISCONNECTED = "Not connected. If `sandcall ui` was restarted, open the new address that it printed.";
const task = find<HTMLTextAreaElement>("#task");
const composer = find<HTMLFormElement>("#composer");
let state: State | undefined;
let shownId = location.hash.slice(1);
let connected = false;
let wantsControl = false;
let problem = "";
let notice = "";

listen(receive, (isConnected) => {
  connected = isConnected;
  if (shownId) askForHistory(shownId);
  render();
});
addEventListener("hashchange", () => open(location.hash.slice(1)));
settingsForm.addEventListener("input", render);

onClick("#new", () => {
  open("");
  task.focus();
});
onClick("#pause", () => command({ type: state?.phase === "running" ? "pause" : "resume" }));
onClick("#stop", () => command({ type: "stop" }));
onClick("#take-over", () => {
  wantsControl = !wantsControl;
  void command({ type: wantsControl ? "pause" : "resume" });
});
for (const id of ["#approve", "#deny"]) {
  onClick(id, () => command({ type: "decide", id: state?.approval?.id ?? "", approved: id === "#approve" }));
}
onClick("#restore", async () => {
  const runId = shownId;
  const effect = "The computer's files go back to how they were. Later changes are lost, and its programs end.";
  if (!(await confirm("Restore the snapshot from before this run?", effect, "Restore"))) return;
  if (await command({ type: "restore", runId })) notice = "The computer is back to how it was before that run.";
  render();
});
onClick("#delete", async () => {
  const runId = shownId;
  const effect = "Its steps and screenshots are deleted. The computer and its snapshots stay as they are.";
  if ((await confirm("Delete this run?", effect, "Delete")) && (await command({ type: "delete", runId }))) open("");
});
task.addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  find("#start").click();
});
composer.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (!settingsForm.reportValidity()) return;
  const [text, follows] = [task.value, continues() ? shownId : undefined];
  const reply = await command({ type: "run", task: text, settings: readSettings(), apiKey: readKey(), follows });
  if (!reply?.runId) return;
  if (task.value === text) task.value = "";
  open(reply.runId);
});

function receive(update: Update): void {
  if (update.type === "history" && update.runId === shownId) showHistory(shownId, update.entries);
  if (update.type === "entry" && update.runId === shownId) addEntry(shownId, update.entry);
  if (update.type !== "state") return;
  const before = state;
  state = update.state;
  if (!before) fillSettings(state);
  if (!before && !shownId && state.activeId) open(state.activeId);
  // The server takes control away when the agent goes on, whichever page asked for that.
  if (state.phase !== before?.phase && ["starting", "running"].includes(state.phase)) wantsControl = false;
  render();
}

function open(runId: string): void {
  shownId = runId;
  if (location.hash.slice(1) !== runId) history.pushState(null, "", `#${runId}`);
  showHistory(runId, []);
  if (runId) askForHistory(runId);
  render();
}

/** Resolves to undefined after a failure, which the page shows. */
async function command(wanted: Command): Promise<{ runId?: string } | undefined> {
  problem = notice = "";
  render();
  try {
    return await send(wanted);
  } catch (error) {
    problem = (error as Error).message;
    render();
    return undefined;
  }
}

/** Whether the next task goes on with the shown run's conversation. */
function continues(): boolean {
  const isSame = ([key, value]: [string, unknown]) => value === state?.settings[key as keyof State["settings"]];
  return state?.continuableId === shownId && Object.entries(readSettings()).every(isSame);
}

function render(): void {
  const focused = document.activeElement;
  const trouble = connected ? problem || state?.warning : DISCONNECTED;
  show("#problem", trouble, trouble);
  show("#notice", notice, notice);
  if (!state) return;
  const { phase, activeId, hasDesktop } = state;
  const run = state.runs.find(({ id }) => id === shownId);
  const standing = run && phase !== "restoring" ? standingOf(run, state) : phase;
  const isIdle = connected && phase === "idle";
  const isSteerable = connected && ["running", "pausing", "paused"].includes(phase);
  document.title = `${LABELS[standing]} · sandcall`;
  showRuns(state, shownId);
  show("#status", true, LABELS[standing]).dataset.standing = standing;
  show("#welcome", !run);
  show("#asked", run);
  show("#asked-task", run, run?.task);
  show("#asked-about", run, run && `${run.model} · ${run.computerName} · ${timeOf(run)}`);
  show("#earlier", run?.follows).setAttribute("href", `#${run?.follows}`);
  show("#pause", isSteerable, phase === "running" ? "Pause" : "Resume");
  show("#stop", connected && activeId);
  show("#restore", isIdle && state.snapshots.includes(run?.snapshotId ?? ""));
  show("#delete", isIdle && run);
  show("#computer-name", true, `Computer: ${state.computerName}`);
  show("#take-over", hasDesktop && (isIdle || isSteerable), wantsControl ? "Hand back" : "Take over");
  show("#screen", hasDesktop);
  show("#empty-desktop", hasDesktop);
  const hasControl = wantsControl && (phase === "idle" || phase === "paused");
  showDesktop(!hasDesktop || !connected || phase === "restoring" ? "off" : hasControl ? "control" : "watch");
  if (!hasDesktop) show("#view-status", true, "It has no desktop, so the agent works with code and files.");
  showApproval(state);
  find<HTMLButtonElement>("#start").disabled = !isIdle;
  if (activeId) task.placeholder = "You can send the next task when this run ends";
  else task.placeholder = continues() ? "Reply, or follow up in this conversation" : "Describe a new task";
  // A button that has gone must not leave the keyboard nowhere. Nor may it land where Enter would run or approve.
  if (focused?.closest("[hidden]")) find("#scroller").focus();
}

function showApproval({ approval }: State): void {
  show("#approval", approval);
  const text = find("#approval-text");
  if (!approval || text.dataset.id === approval.id) return;
  text.dataset.id = approval.id;
  text.replaceChildren(
    ...approval.checks.map(({ message }) => element("p", "", message)),
    ...approval.actions.map(({ name, input }) => element("pre", "", `${name} ${JSON.stringify(input)}`)),
  );
}

/** Text is replaced only when it changes, so that a screen reader does not repeat it, and a selection survives. */
function show(selector: string, isShown: unknown, text?: string): HTMLElement {
  const found = find(selector);
  found.hidden = !isShown;
  if (text !== undefined && found.textContent !== text) found.textContent = text;
  return found;
}

function onClick(selector: string, listener: () => unknown): void {
  find(selector).addEventListener("click", listener);
}

function confirm(question: string, effect: string, verb: string): Promise<boolean> {
  const dialog = find<HTMLDialogElement>("#confirm");
  show("#confirm-title", true, question);
  show("#confirm-text", true, effect);
  show("#confirm-yes", true, verb);
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(!!dialog.returnValue), { once: true }),
  );
}
