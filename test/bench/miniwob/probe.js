// Runs first in each of MiniWoB++'s pages, and judges a listing against the DOM.
//
// A target is an element that can be hit by a click at some point of its box, and that is a form control, a link, has
// an interactive ARIA role, or has its own handler for click, mousedown or mouseup. An element that is a target only by
// its handler does not count if it holds other targets and no text outside them. A listed element is right if a click
// at its point would hit a target that no other listed element has hit.
{
  const EVENTS = ["click", "mousedown", "mouseup"];
  const ROLES = ["button", "link", "tab", "checkbox", "radio", "option", "menuitem", "slider", "treeitem"];
  const CONTROLS = `a[href], button, input, select:not([multiple]), option, textarea, summary, ${ROLES.map((role) => `[role=${role}]`)}`;
  const listen = EventTarget.prototype.addEventListener;
  EventTarget.prototype.addEventListener = function (type, ...rest) {
    if (EVENTS.includes(type) && this instanceof Element) this.hasClickListener = true;
    return listen.call(this, type, ...rest);
  };

  const isFrame = (element) => element?.localName === "iframe" && element.contentDocument;
  const originOf = (frame) => {
    const { x, y } = frame.getBoundingClientRect();
    return { x: x + frame.clientLeft, y: y + frame.clientTop };
  };

  function elementAt(page, x, y) {
    const hit = page.elementFromPoint(x, y);
    return isFrame(hit) ? elementAt(hit.contentDocument, x - originOf(hit).x, y - originOf(hit).y) : hit;
  }

  function canBeHit(element) {
    const steps = [0.5, 0.1, 0.9];
    return [...element.getClientRects()].some(({ x, y, width, height }) =>
      steps.some((across) =>
        steps.some((down) =>
          element.contains(element.ownerDocument.elementFromPoint(x + width * across, y + height * down)),
        ),
      ),
    );
  }

  function targetsIn(page) {
    const all = [...page.querySelectorAll("body *")];
    const hasHandler = (element) => element.hasClickListener || EVENTS.some((type) => element[`on${type}`]);
    const found = all.filter((element) => (element.matches(CONTROLS) || hasHandler(element)) && canBeHit(element));
    const textLength = (element) => element.textContent.replace(/\s/g, "").length;
    const isOnlyContainer = (element) => {
      const inner = found.filter((other) => other !== element && element.contains(other));
      const outermost = inner.filter((each) => !inner.some((other) => other !== each && other.contains(each)));
      return inner.length > 0 && outermost.reduce((sum, each) => sum + textLength(each), 0) === textLength(element);
    };
    const own = found.filter((element) => element.matches(CONTROLS) || !isOnlyContainer(element));
    return [...own, ...all.filter(isFrame).flatMap((frame) => targetsIn(frame.contentDocument))];
  }

  function judge(listed) {
    const targets = targetsIn(document);
    const left = new Set(targets);
    const wrong = [];
    let labelled = 0;
    let fromText = 0;
    for (const { click, role, label } of listed) {
      let hit = elementAt(document, click.x, click.y);
      while (hit && !left.has(hit)) hit = hit.parentElement;
      if (!left.delete(hit)) wrong.push(`${role} ${label}`);
      else if (label) {
        labelled++;
        const isMarkup =
          [hit.id, hit.getAttribute("class")?.trim()].includes(label) && hit.textContent.trim() !== label;
        if (!isMarkup) fromText++;
      }
    }
    const missed = [...left].map((element) => `${element.localName}.${element.getAttribute("class") ?? ""}`);
    return {
      targets: targets.length,
      listed: listed.length,
      found: targets.length - left.size,
      labelled,
      fromText,
      missed,
      wrong,
    };
  }

  async function begin() {
    Math.seedrandom("sandcall");
    core.EPISODE_MAX_TIME = 3_600_000;
    core.startEpisodeReal();
    // Some tasks load a frame, or animate their first screen in.
    await new Promise((resolve) => setTimeout(resolve, document.querySelector("iframe") ? 3000 : 500));
    parent.postMessage("ready", "*");
  }

  if (parent === top) {
    listen.call(window, "load", () => setTimeout(begin));
    listen.call(window, "message", ({ data }) => Array.isArray(data) && parent.postMessage(judge(data), "*"));
  }
}
