import { MAX_ELEMENTS, MAX_WARNINGS } from "../../../protocol/desktop/elements.js";
import type { DesktopElement } from "../../../protocol/desktop/types.js";
import type { ActionContext } from "../action.js";
import { capture } from "../screen/index.js";
import type { Picture } from "../screen/picture.js";
import { subtractPageLayers } from "./covers.js";
import { controlsOf, elementsOf, type Found } from "./from-trees.js";
import { inLines, likeness } from "./geometry.js";
import { shortened } from "./labels.js";
import { checkSources, elementsFromOcr, type OcrMode, readSurfaces } from "./ocr.js";
import type { Scene } from "./scene.js";

export interface Listing {
  elements: DesktopElement[];
  warnings: string[];
  /** The screen that OCR read, if it was used. */
  picture?: Picture;
}

export async function listElements(scene: Scene, ocr: OcrMode, context: ActionContext): Promise<Listing> {
  const warnings = checkSources(scene, ocr, context);
  const fromTrees = await Promise.all(
    scene.trees.map(async (tree) => {
      const controls = controlsOf(tree);
      await subtractPageLayers(tree, controls);
      const elements = await elementsOf(tree, controls);
      return tree[0]?.node.app.failure ? [] : elements;
    }),
  );
  const found = fromTrees.flat();
  const picture = ocr === false ? undefined : await capture(context.x);
  const phrases = picture && (await readSurfaces(scene, picture, ocr, warnings, context));
  const ordered = scene.surfaces.flatMap((surface) => {
    const own = found.filter((each) => each.surface === surface);
    return inLines([
      ...(surface.isPopup ? withoutTwins(own) : own),
      ...elementsFromOcr(surface, phrases?.get(surface) ?? []),
    ]).flat();
  });
  if (ordered.length > MAX_ELEMENTS)
    warnings.push(`Only the first ${MAX_ELEMENTS} of ${ordered.length} elements are listed.`);
  return {
    elements: ordered.slice(0, MAX_ELEMENTS).map(({ surface: _, ...element }, id) => ({ id, ...element })),
    warnings: [...warnings, ...scene.warnings()].slice(0, MAX_WARNINGS).map((warning) => shortened(warning, 1000)),
    picture,
  };
}

/** A popup may be in its application's tree twice: as a window, and under the control that opened it. */
function withoutTwins(elements: Found[]): Found[] {
  return elements.filter(
    (each) => elements.find((other) => other.label === each.label && likeness(other.box, each.box) > 0.6) === each,
  );
}
