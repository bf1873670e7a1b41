// The strip of thumbnails, and the rows of crops that show one place in several photos.

import { byId, html, setAttributes, setText, syncRows } from "../common/dom.js";
import { WARNING_SIGN } from "../common/format.js";
import { loadWhenSeen } from "./lazy-images.js";

const MARKED_CROP_PX = 120;
const MAX_CROP_PX = 400; // In a wider crop, a person would be too small to see.
const CROP_STEP_PX = 16; // A crop is fetched again only when its place has moved this far.

export class Strip {
  #session;
  #buttons;
  #signatures = []; // What each button shows. Most draws change few of them.
  #openSlot = null;

  constructor(session, onOpen) {
    this.#session = session;
    this.#buttons = session.about.overview.map((index) => {
      const name = session.about.names[index];
      const image = html("img", { alt: "" });
      const number = html("span", { class: "number" }, session.shortName(index));
      const attributes = { type: "button", title: name, "aria-label": name };
      const button = html("button", attributes, image, number, html("span", { class: "badge" }));
      button.addEventListener("click", () => onOpen(index));
      byId("strip").append(button);
      return button;
    });
  }

  loadThumbnails() {
    this.#session.about.overview.forEach((index, slot) => {
      loadWhenSeen(this.#buttons[slot].firstChild, this.#session.imageUrl(index, "thumbnail"));
    });
  }

  /** The position in the strip. A video's thumbnail stands for the frames from it to the next. */
  #slotOf(index) {
    return Math.max(this.#session.about.overview.findLastIndex((first) => first <= index), 0);
  }

  /** `appearances` are the photos that saw the chosen target or spot. */
  show(openIndex, appearances) {
    const { about, photos, state } = this.#session;
    const seeing = new Set(appearances.map((appearance) => this.#slotOf(appearance.photo)));
    const openSlot = this.#slotOf(openIndex);
    const markCounts = [];
    for (const mark of state.targets.flatMap((target) => target.marks)) {
      const slot = this.#slotOf(mark.photo);
      markCounts[slot] = (markCounts[slot] ?? 0) + 1;
    }
    this.#buttons.forEach((button, slot) => {
      const isOpen = slot === openSlot;
      const isRefused = Boolean(photos[about.overview[slot]]?.refusal);
      const signature = `${isOpen} ${isRefused} ${seeing.has(slot)} ${markCounts[slot]}`;
      if (signature === this.#signatures[slot]) return;
      this.#signatures[slot] = signature;
      button.classList.toggle("sees", seeing.has(slot));
      button.classList.toggle("refused", isRefused);
      setAttributes(button, { "aria-current": isOpen, tabindex: isOpen ? 0 : -1 });
      setText(button.lastChild, isRefused ? WARNING_SIGN : String(markCounts[slot] ?? ""));
    });
    if (openSlot !== this.#openSlot) {
      this.#openSlot = openSlot;
      this.#buttons[openSlot].scrollIntoView({ block: "nearest", inline: "center" });
    }
  }
}

export function listenToCrops(list, onOpen) {
  list.addEventListener("click", ({ target: clicked }) => {
    const row = clicked.closest("li");
    if (row) onOpen(Number(row.dataset.key));
  });
}

export function showCrops(list, session, appearances, openIndex) {
  const makeRow = () => {
    return html("li", {}, html("button", { type: "button" }, html("img", { alt: "" }), html("span")));
  };
  const items = appearances.map((appearance) => ({ ...appearance, key: String(appearance.photo) }));
  syncRows(list, makeRow, items, (row, appearance) => {
    const { photo, isMarked } = appearance;
    const button = row.firstChild;
    const label = `${session.about.names[photo]}${isMarked ? ", marked" : ""}`;
    const isNewlyOpen = photo === openIndex && button.getAttribute("aria-current") !== "true";
    if (isNewlyOpen) list.scrollLeft = row.offsetLeft - list.offsetLeft - row.offsetWidth;
    button.classList.toggle("marked", Boolean(isMarked));
    setAttributes(button, { title: label, "aria-label": label, "aria-current": photo === openIndex });
    setText(button.lastChild, `${session.shortName(photo)}${isMarked ? " ✓" : ""}`);
    loadWhenSeen(button.firstChild, session.imageUrl(photo, "crop", cropOf(appearance)));
  });
}

function cropOf({ pixel: [u, v], radius_px, isMarked }) {
  if (isMarked) return { u, v, span: MARKED_CROP_PX };
  const stepped = (px) => CROP_STEP_PX * Math.floor(Math.max(px, 0) / CROP_STEP_PX);
  const span = Math.min(Math.max(stepped(2 * radius_px), MARKED_CROP_PX), MAX_CROP_PX);
  return { u: stepped(u), v: stepped(v), span };
}
