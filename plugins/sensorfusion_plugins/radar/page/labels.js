// Names beside the targets, placed so that they cover neither each other nor a marker.

import { svg } from "./dom.js";
import { duration, shortened, targetName } from "./words.js";

const MOST_LABELS = 40;
const LINE_PX = 16;
const LETTER_PX = 9;
const MARKER_PX = 7;

const around = ([x, y], reachPx) => [x - reachPx, y - reachPx, x + reachPx, y + reachPx];
const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

/** A label with no room is left out, unless its target is the chosen one. */
export function labelsFor(view, spots, chosenKey) {
  const taken = [around([0, 0], 12), ...spots.map(({ px }) => around(px, MARKER_PX))];
  const isChosen = ({ target }) => target.key === chosenKey;
  const isOnScreen = (box) => box[0] >= -view.widthPx / 2 && box[2] <= view.widthPx / 2;
  const labels = [];
  for (const spot of [...spots.filter(isChosen), ...spots.filter((s) => !isChosen(s))].slice(0, MOST_LABELS)) {
    const { target, px: [x, y] } = spot;
    const name = shortened(targetName(target)) + (target.standing === "unconfirmed" ? "?" : "");
    const age = target.isStale && view.isRoomy ? ` ${duration(target.ageS)} ago` : "";
    const widthPx = (name.length + 0.75 * age.length) * LETTER_PX;
    const gapPx = isChosen(spot) ? 20 : 13;
    const boxes = [0, -LINE_PX, LINE_PX]
      .flatMap((dy) => [[x + gapPx, y + dy], [x - gapPx - widthPx, y + dy]])
      .map(([left, middle]) => [left, middle - LINE_PX / 2, left + widthPx, middle + LINE_PX / 2]);
    const isFree = (box) => isOnScreen(box) && !taken.some((other) => overlap(box, other));
    const box = boxes.find(isFree) ?? (isChosen(spot) && (boxes.find(isOnScreen) ?? boxes[0]));
    if (!box) continue;
    taken.push(box);
    const anchor = box[0] > x ? { x: box[0] } : { x: box[2], "text-anchor": "end" };
    const attributes = { class: "label", y: box[1] + LINE_PX / 2, ...anchor };
    labels.push(svg("text", attributes, name, svg("tspan", { class: "age" }, age)));
  }
  const isClear = ([x, y]) => !taken.some((box) => overlap(box, [x - 20, y - 7, x + 20, y + 7]));
  return { labels, isClear };
}
