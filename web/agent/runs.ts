// The list of runs, and the words for how each stands.
import type { Phase, RunRecord, State } from "../../servers/agent-ui/types.js";
import { element, find } from "../dom.js";

type Standing = NonNullable<RunRecord["status"]> | Phase | "approval" | "unfinished";

export const LABELS: Record<Standing, string> = {
  idle: "Ready",
  starting: "Starting",
  running: "Running",
  pausing: "Pausing",
  paused: "Paused",
  stopping: "Stopping",
  restoring: "Restoring",
  approval: "Needs approval",
  done: "Done",
  needs_user: "Needs your answer",
  refused: "Refused",
  stuck: "Stuck",
  over_budget: "Over budget",
  aborted: "Stopped",
  error: "Failed",
  unfinished: "Unfinished",
};

export function standingOf(run: RunRecord, { activeId, approval, phase }: State): Standing {
  if (run.id !== activeId) return run.status ?? "unfinished";
  return approval && phase === "running" ? "approval" : phase;
}

export function timeOf({ startedAt }: RunRecord): string {
  const isToday = new Date(startedAt).toDateString() === new Date().toDateString();
  return new Date(startedAt).toLocaleString([], isToday ? { timeStyle: "short" } : { dateStyle: "medium" });
}

export function showRuns(state: State, shownId: string): void {
  const list = find("#runs");
  const focused = list.querySelector<HTMLAnchorElement>("a:focus")?.hash;
  const links = state.runs.map((run) => {
    const standing = standingOf(run, state);
    const about = element("small", "dot", `${LABELS[standing]} · ${timeOf(run)}`);
    about.dataset.standing = standing;
    const link = element("a", "", element("span", "", run.task.slice(0, 200)), about) as HTMLAnchorElement;
    return Object.assign(link, { href: `#${run.id}`, ariaCurrent: run.id === shownId ? "page" : null });
  });
  list.replaceChildren(...links.map((link) => element("li", "", link)));
  links.find(({ hash }) => hash === focused)?.focus();
  find("#no-runs").hidden = links.length > 0;
}
