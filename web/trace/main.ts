// The trace page: a list of steps, and the buttons and keys that move through it.
import type { Trace } from "../../host/features/trace/format.js";
import { element, find } from "../dom.js";
import { details, duration, isFailure, outcomeText, row, status } from "./describe.js";
import { showScreen } from "./screen.js";

const trace: Trace = JSON.parse(find("#trace").textContent ?? "");
const { steps } = trace;
const rows = steps.map((step, index) =>
  find("nav").appendChild(Object.assign(row(step), { tabIndex: -1, onclick: () => showStep(index) })),
);
let current = 0;
let wantsBefore = false;

function showSummary({ header, end, warnings }: Trace): void {
  document.title = header?.task ?? "Trace";
  find("h1").textContent = header?.task ?? "Trace";
  Object.assign(find("#outcome"), { textContent: outcomeText(end?.outcome), className: end?.outcome ?? "" });
  const facts = [
    `${steps.length} ${steps.length === 1 ? "step" : "steps"}`,
    end && duration(end.durationMs),
    header && `${header.computer.name ?? header.computer.id} (${header.computer.provider})`,
    header && new Date(header.startedAt).toLocaleString(),
  ];
  find("#about").textContent = facts.flatMap((fact) => (fact ? `· ${fact}` : [])).join(" ");
  const notes = [...(end?.error ? [`The task failed: ${end.error.message}`] : []), ...warnings];
  find("#notes").append(...notes.map((note) => element("p", "", note)));
}

function showStep(index: number): void {
  const [step, from, to] = [steps[index], rows[current], rows[index]];
  if (!step || !from || !to) return;
  const hadFocus = document.activeElement === from;
  Object.assign(from, { ariaCurrent: "false", tabIndex: -1 });
  Object.assign(to, { ariaCurrent: "true", tabIndex: 0 }).scrollIntoView({ block: "nearest" });
  if (hadFocus) to.focus();
  current = index;
  find("h2").textContent = `${step.step}. ${step.kind}`;
  find("#status").replaceChildren(...status(step));
  find("#details").replaceChildren(...details(step));
  find<HTMLButtonElement>("#previous").disabled = current === 0;
  find<HTMLButtonElement>("#next").disabled = current === steps.length - 1;
  showScreen(trace, current, wantsBefore);
}

function showBefore(wanted: boolean): void {
  wantsBefore = wanted;
  showScreen(trace, current, wantsBefore);
}

function showNextFailure(): void {
  const later = steps.findIndex((step, index) => index > current && isFailure(step));
  showStep(later < 0 ? steps.findIndex(isFailure) : later);
}

function addControls(): void {
  const previous = () => showStep(current - 1);
  const next = () => showStep(current + 1);
  const keys: Record<string, () => void> = {
    arrowleft: previous,
    arrowup: previous,
    k: previous,
    arrowright: next,
    arrowdown: next,
    j: next,
    home: () => showStep(0),
    end: () => showStep(steps.length - 1),
    b: () => showBefore(!wantsBefore),
    e: showNextFailure,
  };
  find("#previous").onclick = previous;
  find("#next").onclick = next;
  find("#before").onclick = () => showBefore(true);
  find("#after").onclick = () => showBefore(false);
  Object.assign(find("#failure"), { onclick: showNextFailure, hidden: !steps.some(isFailure) });
  addEventListener("keydown", (event) => {
    const handler = keys[event.key.toLowerCase()];
    if (!handler || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    handler();
  });
}

showSummary(trace);
if (steps.length === 0) find("main").replaceChildren("No actions were recorded.");
else {
  addControls();
  showStep(0);
}
