/** Runs in the trace's page. All that comes from the trace goes in as text nodes, or as numbers. */
export const SCRIPT = String.raw`
const $ = (selector) => document.querySelector(selector);
const { header, steps, screenshots, end, warnings } = JSON.parse($("#trace").textContent);
const POINTING = /^desktop\.(click|move|mouseDown|mouseUp|scroll|drag)$/;
let current = 0;
let wantsBefore = false;

function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}
const time = (ms) => (ms < 1000 ? Math.round(ms) + " ms" : (ms / 1000).toFixed(1) + " s");
const asText = (value, indent) => (typeof value === "string" ? value : JSON.stringify(value, null, indent));
const isRecord = (value) => value !== null && typeof value === "object" && !Array.isArray(value);
const verdict = ({ outcome }) => ({ ok: "Succeeded", error: "Failed" })[outcome] ?? "Unfinished";
const exitCode = (step) => step.result?.exitCode && step.kind !== "call" ? asText(step.result.exitCode) : undefined;
const isFailure = (step) => step.outcome === "error" || exitCode(step) !== undefined;

function block(value) {
  const line = asText(value);
  return element("pre", "", line === "" ? '""' : line.length > 60 ? asText(value, 2) : line);
}

/** Field by field, so that code and output keep their lines. */
function section(title, value) {
  if (value === undefined || (isRecord(value) && Object.keys(value).length === 0)) return [];
  const fields = ([name, field]) => [element("dt", "", name), element("dd", "", block(field))];
  const body = isRecord(value) ? element("dl", "", ...Object.entries(value).flatMap(fields)) : block(value);
  return [element("h3", "", title), body];
}

function details({ thought, task, inputs, result, error, outcome }) {
  return [
    ...(thought ? [element("h3", "", "Thought"), element("blockquote", "", thought)] : []),
    ...(error ? [element("h3", "", error.code ?? "Error"), element("pre", "error", error.message)] : []),
    ...section("Inner task", task),
    ...section("Inputs", inputs),
    ...section("Result", result ?? undefined),
    ...section("Stack in the guest", error?.stack || undefined),
    ...(outcome ? [] : [element("p", "", "The trace does not say how this action ended.")]),
  ];
}

function mark() {
  const { naturalWidth: width, naturalHeight: height } = $("img");
  const { kind, inputs, pointer } = steps[current];
  const given = !POINTING.test(kind) ? [] : Array.isArray(inputs?.path) ? inputs.path : [pointer ?? inputs];
  const points = given.filter((point) => Number.isFinite(point?.x) && Number.isFinite(point?.y));
  const draw = (tag, attributes) => {
    const shape = $("svg").appendChild(document.createElementNS($("svg").namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  };
  $("svg").replaceChildren();
  if (points.length === 0 || !width) return;
  $("svg").setAttribute("viewBox", [0, 0, width, height].join(" "));
  if (points.length > 1) draw("polyline", { points: points.map(({ x, y }) => x + "," + y).join(" ") });
  for (const share of [60, 600]) draw("circle", { cx: points.at(-1).x, cy: points.at(-1).y, r: width / share });
}

function showScreen() {
  const earlier = steps.slice(0, current).findLast((step) => screenshots[step.screenshot]);
  const after = screenshots[steps[current].screenshot];
  const before = screenshots[earlier?.screenshot ?? 0];
  const isBefore = Boolean(before) && (wantsBefore || !after);
  const png = isBefore ? before : after;
  $("figure").hidden = !png;
  Object.assign($("#before"), { disabled: !before, ariaPressed: isBefore });
  Object.assign($("#after"), { disabled: !after, ariaPressed: !isBefore });
  if (png) $("img").src = "data:image/png;base64," + png;
  mark();
}

function show(index) {
  if (!steps[index]) return;
  const hadFocus = document.activeElement === rows[current];
  Object.assign(rows[current], { ariaCurrent: false, tabIndex: -1 });
  current = index;
  Object.assign(rows[current], { ariaCurrent: true, tabIndex: 0 }).scrollIntoView({ block: "nearest" });
  if (hadFocus) rows[current].focus();
  const step = steps[current];
  const took = step.outcome ? " in " + time(step.durationMs) : "";
  $("h2").textContent = step.step + ". " + step.kind;
  $("#status").replaceChildren(
    element("span", isFailure(step) ? "error" : (step.outcome ?? ""), exitCode(step) ? "Exited with " + exitCode(step) : verdict(step)),
    element("small", "", took + " · began at " + time(step.atMs)),
  );
  $("#details").replaceChildren(...details(step));
  $("#previous").disabled = current === 0;
  $("#next").disabled = current === steps.length - 1;
  showScreen();
}

function showBefore(wanted) {
  wantsBefore = wanted;
  showScreen();
}

function nextFailure() {
  const later = steps.findIndex((step, index) => index > current && isFailure(step));
  show(later < 0 ? steps.findIndex(isFailure) : later);
}

const rows = steps.map((step, index) => {
  const summary = Object.values(isRecord(step.inputs) ? step.inputs : {}).map((value) => asText(value)).join(", ");
  const row = element(
    "button",
    "",
    element("strong", isFailure(step) ? "error" : "", step.step + ". " + step.kind + (isFailure(step) ? " ✕" : "")),
    element("small", "", step.outcome ? time(step.durationMs) : "unfinished"),
    element("small", "", summary.slice(0, 100)),
  );
  return $("nav").appendChild(Object.assign(row, { tabIndex: -1, onclick: () => show(index) }));
});

document.title = $("h1").textContent = header?.task ?? "Trace";
Object.assign($("#outcome"), { textContent: verdict(end ?? {}), className: end?.outcome ?? "" });
$("#about").textContent = [
  steps.length + (steps.length === 1 ? " step" : " steps"),
  end && time(end.durationMs),
  header && (header.computer.name ?? header.computer.id) + " (" + header.computer.provider + ")",
  header && new Date(header.startedAt).toLocaleString(),
].filter(Boolean).map((part) => "· " + part).join(" ");
const notes = [...(end?.error ? ["The task failed: " + end.error.message] : []), ...warnings];
$("#notes").append(...notes.map((note) => element("p", "", note)));

const back = () => show(current - 1);
const forward = () => show(current + 1);
const KEYS = {
  arrowleft: back, arrowup: back, k: back, arrowright: forward, arrowdown: forward, j: forward,
  home: () => show(0), end: () => show(steps.length - 1), b: () => showBefore(!wantsBefore), e: nextFailure,
};

if (steps.length === 0) $("main").replaceChildren("No actions were recorded.");
else {
  $("img").onload = mark;
  $("#previous").onclick = back;
  $("#next").onclick = forward;
  Object.assign($("#failure"), { onclick: nextFailure, hidden: !steps.some(isFailure) });
  $("#before").onclick = () => showBefore(true);
  $("#after").onclick = () => showBefore(false);
  addEventListener("keydown", (event) => {
    const act = KEYS[event.key.toLowerCase()];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  });
  show(0);
}
`;
