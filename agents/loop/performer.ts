// Carries out the calls of a model's reply, in order, and shows the model the screen.
import { randomUUID } from "node:crypto";
import { didYouMean } from "../../common/did-you-mean.js";
import { errnoOf, messageOf } from "../../common/errors.js";
import type { DesktopAction } from "../actions.js";
import { NOT_EXECUTED } from "../adapters/anthropic-actions.js";
import type { Screen } from "../adapters/screen.js";
import { mistakeIn, translate } from "../adapters/table.js";
import type { Call, DesktopCall, Named, Outcome, Part, Turn } from "../models/model.js";
import { failure, image, text, textOf } from "../tools/output.js";
import type { Control } from "./control.js";
import type { EventLog } from "./event-log.js";
import type { ApprovalRequest, EventImage } from "./events.js";
import type { Session } from "./session.js";

const TAKEN_OVER = "Not executed: the user took over the computer.";
const CUT_SHORT = "The run ended during this action, which may have been carried out in part.";

export class Performer {
  /** Whether a desktop action has been tried since the last screenshot. */
  unobserved = false;
  /** Whether every action of the last turn was a wait or a look. */
  onlyWaited = false;
  readonly #session: Session;
  readonly #control: Control;
  readonly #log: EventLog;
  #actions = 0;

  constructor(session: Session, control: Control, log: EventLog) {
    this.#session = session;
    this.#control = control;
    this.#log = log;
  }

  /** Replaces the turn's results one by one, so that each call has a true one however the run ends. */
  async perform({ reply, results }: Turn): Promise<void> {
    let desktopFailed = false;
    let waited = false;
    this.onlyWaited = true;
    for (const [index, call] of reply.calls.entries()) {
      if (this.#control.interrupted) results[index] = failure(TAKEN_OVER);
      else if (desktopFailed && (call.kind === "desktop" || call.kind === "ending"))
        results[index] = failure(NOT_EXECUTED);
      else {
        results[index] = failure(CUT_SHORT);
        const outcome = await this.#call(call);
        results[index] = outcome;
        if (outcome.ending) return;
        desktopFailed ||= outcome.isError === true && call.kind !== "tool";
        waited ||= call.kind === "desktop" && call.actions.some(({ name }) => name === "wait");
      }
    }
    this.onlyWaited &&= waited;
  }

  /** Returns the screen as this kind of model is shown it, or nothing without a desktop. */
  async observe(): Promise<Part[]> {
    const { screen, model } = this.#session;
    if (!screen) return [];
    const { signal } = this.#control;
    const parts = (await model.observe?.(signal)) ?? [
      image(await screen.perform(await screen.screenshotAction(), signal)),
    ];
    this.#shown(parts);
    return parts;
  }

  async approve(checks: ApprovalRequest["checks"], actions: Named[]): Promise<boolean> {
    const request = { id: randomUUID(), checks, actions: actions.map(({ name, input }) => ({ name, input })) };
    this.#log.emit({ type: "approval", request });
    const { signal } = this.#control;
    // It gets a copy, so that what was approved is what is done.
    const ask = () => this.#session.options.approve?.(structuredClone(request), { signal });
    const approved = (await this.#control.offTheClock(ask)) === true;
    this.#log.emit({ type: "decision", id: request.id, approved });
    return approved;
  }

  async #call(call: Call): Promise<Outcome> {
    if (call.kind === "ending") return { parts: [text("OK")], ending: call.ending };
    if (call.kind === "desktop") return this.#desktopCall(call, this.#session.screen as Screen);
    this.onlyWaited = false;
    if (call.kind === "unreadable") return this.#report(call, undefined, async () => failure(call.problem));
    const { tools, screen } = this.#session;
    const tool = tools.get(call.name);
    if (!tool) {
      const names = [...tools.keys()];
      const name = call.name.slice(0, 100);
      const problem = `There is no tool named ${JSON.stringify(name)}.${didYouMean(name, names)}`;
      return this.#report(call, undefined, async () => failure(`${problem} The tools are ${names.join(", ")}.`));
    }
    if (tool.needsApproval) {
      const check = { code: "tool", message: `The tool ${tool.name} needs approval.` };
      if (!(await this.approve([check], [call])))
        return this.#report(call, undefined, async () => failure("Not executed: the user did not approve it."));
    }
    screen?.expectChange();
    return this.#report(call, undefined, (signal) => tool.run(call.input, signal));
  }

  async #desktopCall(call: DesktopCall, screen: Screen): Promise<Outcome> {
    let outcome: Outcome = { parts: [] };
    for (const [index, action] of call.actions.entries()) {
      outcome = await this.#desktopAction(call, action, screen);
      if (!outcome.isError) continue;
      const place = `Action ${index + 1} of ${call.actions.length} failed; only those before it were carried out. `;
      if (call.actions.length > 1) outcome = failure(place + textOf(outcome.parts));
      break;
    }
    const wanted = call.screenshot === "always" || (call.screenshot === "on_success" && !outcome.isError);
    if (!wanted || outcome.parts.some(({ type }) => type === "image") || this.#control.interrupted) return outcome;
    const parts = outcome.parts.filter((part) => part.type !== "text" || part.text !== "OK");
    return { ...outcome, parts: [...parts, ...(await this.observe())] };
  }

  async #desktopAction({ table }: DesktopCall, named: Named, screen: Screen): Promise<Outcome> {
    this.unobserved = true;
    let action: DesktopAction;
    try {
      action = await translate(table, named.name, named.input, screen);
    } catch (error) {
      const mistake = failure(mistakeIn(error));
      return this.#report(named, undefined, async () => mistake);
    }
    this.onlyWaited &&= action.type === "wait" || action.type === "screenshot";
    return this.#report(named, action, async (signal) => {
      try {
        if (action.type === "screenshot") return { parts: [image(await screen.perform(action, signal))] };
        if (action.type === "cursor") {
          const { x, y } = await screen.toModel(await screen.perform(action, signal));
          return { parts: [text(`X=${x},Y=${y}`)] };
        }
        await screen.perform(action, signal);
        return { parts: [text("OK")] };
      } catch (error) {
        // The element has gone or changed since the model saw it.
        if (errnoOf(error) === "NOT_FOUND") return failure(messageOf(error));
        return failure(mistakeIn(error));
      }
    });
  }

  /** Runs one action between its two events, unless a person has taken over in the meantime. */
  async #report(
    { name, input }: Named,
    desktop: DesktopAction | undefined,
    work: (signal: AbortSignal) => Promise<Outcome>,
  ): Promise<Outcome> {
    if (this.#control.interrupted) return failure(TAKEN_OVER);
    const id = String(++this.#actions);
    return this.#control.act(async (signal) => {
      this.#log.emit({ type: "action", id, ...JSON.parse(JSON.stringify({ name, input: input ?? {}, desktop })) });
      const outcome = await work(signal);
      const { parts, isError = false } = outcome;
      this.#log.emit({ type: "result", id, text: textOf(parts), images: desktop ? [] : imagesOf(parts), isError });
      if (desktop) this.#shown(parts);
      return outcome;
    });
  }

  #shown(parts: Part[]): void {
    for (const each of imagesOf(parts)) {
      this.unobserved = false;
      this.#log.emit({ type: "screenshot", ...each });
    }
  }
}

function imagesOf(parts: Part[]): EventImage[] {
  return parts.flatMap((part) =>
    part.type === "image" ? [{ mediaType: "image/png", data: part.data, width: part.width, height: part.height }] : [],
  );
}
