// The shapes on the scope, in the lists and in the key. Each meaning has a shape of its own.

import { byId, svg } from "../common/dom.js";
import { STILL_SHAPE } from "../common/place-list.js";
import { isMoving, joined } from "../common/format.js";

const circle = (r) => `M${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

const TOUCH_RADIUS_PX = 26;

export const SHAPES = {
  aircraft: "M0-12L9 10L0 5L-9 10Z",
  aircraftWithoutHeading: circle(7),
  still: STILL_SHAPE,
  moving: "M0-8L6 6L-6 6Z",
  unconfirmed: circle(4),
  ended: "M-5-5L5 5M5-5L-5 5",
  aim: "M0-11V-6M0 11V6M-11 0H-6M11 0H6",
  direction: "M-10 7L10-7",
  foot: "M-4 0H4",
  chosen: circle(15),
  home: "M0-9L9-1H6V7H-6V-1H-9Z",
  reference: "M0 0V-16L11-12L0-8",
  advice: `${circle(8)}${circle(2)}`,
};

export function aircraftShape(pose) {
  return pose.yaw_deg === null ? SHAPES.aircraftWithoutHeading : SHAPES.aircraft;
}

/** The item nearest to a click, if any is within a finger's reach of it. */
export function nearestTouched(items, distancePx) {
  const near = items.filter((item) => distancePx(item) < TOUCH_RADIUS_PX);
  near.sort((a, b) => distancePx(a) - distancePx(b));
  return near[0];
}

/** The attributes of a target's <path>. */
export function markerOf({ stage, record, isStale }) {
  if (stage !== "track") return { d: SHAPES[stage], class: `marker ${stage}` };
  const d = isMoving(record) ? SHAPES.moving : SHAPES.still;
  const isConfirmed = record.status === "confirmed";
  return { d, class: joined(["marker", isStale && "stale", isConfirmed && "confirmed"], " ") };
}

export function showKey() {
  const entries = [
    ["Target", SHAPES.still, "marker"],
    ["Confirmed", SHAPES.still, "marker confirmed"],
    ["Moving target", SHAPES.moving, "marker"],
    ["Not seen lately", SHAPES.still, "marker stale"],
    ["Not yet a track", SHAPES.unconfirmed, "marker unconfirmed"],
    ["Track ended", SHAPES.ended, "marker ended"],
    ["Take-off point", SHAPES.home, "home"],
    ["Next look", SHAPES.advice, "advice"],
    ["Crosshair", SHAPES.aim, "aim"],
    ["Camera's footprint", "M-10-7H10L6 7H-6Z", "footprint"],
    ["Direction only", SHAPES.direction, "sight unmeasured"],
  ];
  for (const [meaning, d, className] of entries) {
    const box = { class: "symbol", viewBox: "-12 -12 24 24", "aria-hidden": true };
    const row = byId("key").appendChild(document.createElement("li"));
    row.append(svg("svg", box, svg("path", { d, class: className })), meaning);
  }
}
