import { SandboxError } from "../../../common/errors.js";
import { Reply } from "../../../protocol/link/peer.js";
import type { ActionHandlers } from "../action.js";
import { pointerActions } from "../pointer.js";
import { encodePng } from "../screen/encode.js";
import { capture } from "../screen/index.js";
import { annotate } from "./annotate.js";
import { find } from "./find.js";
import { listElements } from "./listing.js";
import { locate } from "./locate.js";
import { withScene } from "./scene.js";
import { readText } from "./text.js";

/** Those that only look let later actions go ahead, so that a frozen application delays no one else. */
export const elementActions: ActionHandlers<"elements" | "find" | "text" | "click"> = {
  async elements({ annotate: wantsImage, ocr = "auto" }, context) {
    context.leaveQueue();
    const { picture, ...listing } = await withScene(context, (scene) => listElements(scene, ocr, context));
    if (!wantsImage) return listing;
    return new Reply(listing, [
      await encodePng(await annotate(picture ?? (await capture(context.x)), listing.elements)),
    ]);
  },

  find(params, context) {
    context.leaveQueue();
    return find(params, context);
  },

  text({ ocr = "auto" }, context) {
    context.leaveQueue();
    return withScene(context, (scene) => readText(scene, ocr, context));
  },

  async click({ element, ...options }, context) {
    if (element && (options.x ?? options.y) !== undefined)
      throw new SandboxError("INVALID_ARGUMENT", "Give an element, or x and y, but not both.");
    const point = element && (await locate(element, context));
    if (context.channel.cancelled) throw context.channel.cancelled;
    return pointerActions.click({ ...options, ...point }, context);
  },
};
