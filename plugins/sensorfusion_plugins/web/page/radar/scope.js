// Draws the scope in SVG: the dial, the aircraft, what its sensors see, and the targets.

import { byId, svg } from "../common/dom.js";
import { ellipseOffsetsM } from "../common/ellipse.js";
import { formatDistance, isMoving, shortened, tighterPlace } from "../common/format.js";
import { bearingDeg } from "./geodesy.js";
import { placeLabels } from "./labels.js";
import { placeOf } from "./situation.js";
import { aircraftShape, markerOf, nearestTouched, SHAPES } from "./symbols.js";

const CARDINALS = { 0: "N", 90: "E", 180: "S", 270: "W" };
// The range's first digit sets the number of rings, so that each is at a round distance.
const RING_COUNTS = { 3: 3, 5: 5 };
const DEFAULT_RING_COUNT = 4;
const RING_LABEL_TURN_DEG = 15;
const ELLIPSE_CORNERS = 32;
const MIN_ELLIPSE_PX = 4; // A smaller ellipse would be hidden by its marker.
const AIRCRAFT_ENU = [0, 0, 0];

const path = (className, d) => svg("path", { class: className, d });
const text = (className, [x, y], content) => svg("text", { class: className, x, y }, content);
const withStale = (item, className) => (item.isStale ? `${className} stale` : className);
const symbol = (attributes, [x, y], rotationDeg = 0) =>
  svg("path", { ...attributes, transform: `translate(${x} ${y}) rotate(${rotationDeg})` });

export class Scope {
  #element = byId("scope");
  #markers = []; // Each target that is in range, with its position in pixels.

  constructor(onChoose) {
    this.#element.addEventListener("click", (event) => onChoose(this.#nearestTargetKey(event)));
  }

  /** `groundUpM` is the height of the terrain under the aircraft, where it is known. */
  draw(view, situation, chosenKey, groundUpM) {
    const { frame, aircraft, fleet, targets, looks, footprints } = situation;
    const [x, y] = view.centrePx;
    this.#element.setAttribute("viewBox", `${-x} ${-y} ${view.widthPx} ${view.heightPx}`);
    this.#markers = targets
      .filter((target) => frame && view.isInRange(target.enu))
      .map((target) => ({ target, px: view.project(target.enu) }));
    const { labels, isClear } = placeLabels(view, this.#markers, chosenKey);
    const dial = drawDial(view, isClear);
    if (!frame) {
      this.#element.replaceChildren(dial, text("waiting", [0, 0], "No position yet"));
      return;
    }
    this.#element.replaceChildren(
      dial,
      drawTrail("flown", view, frame, aircraft.trail, AIRCRAFT_ENU),
      ...drawHome(view, frame, aircraft.record.home),
      ...footprints.map((footprint) => drawFootprint(view, frame, footprint)),
      ...looks.map((look) => drawLook(view, frame, look)),
      // They are reversed so that the first in the list is drawn on top.
      ...this.#markers.map((marker) => drawTarget(view, frame, marker, chosenKey)).reverse(),
      ...fleet.flatMap((each) => drawFleetMember(view, frame, each, each.key === aircraft.key)),
      ...drawAircraft(view, aircraft, groundUpM),
      ...fleet.flatMap((each) => drawAircraftName(view, each)),
      ...labels,
    );
  }

  #nearestTargetKey({ clientX, clientY }) {
    const toScope = this.#element.getScreenCTM().inverse();
    const click = new DOMPoint(clientX, clientY).matrixTransform(toScope);
    const distancePx = ({ px }) => Math.hypot(px[0] - click.x, px[1] - click.y);
    return nearestTouched(this.#markers, distancePx)?.target.key ?? null;
  }
}

/** The dial's minor numbers are left out where they would cover a target or its name. */
function drawDial(view, isClear) {
  return svg("g", {}, ...drawTicks(view), ...drawRings(view, isClear), ...drawBearings(view, isClear));
}

function drawTicks(view) {
  let ticks = "";
  let axes = "";
  for (let deg = 0; deg < 360; deg += 10) {
    const onRim = view.polar(deg, view.rangeM);
    const lengthPx = deg % 30 === 0 ? 7 : 4;
    ticks += `M${onRim}L${view.polar(deg, view.rangeM, lengthPx)}`;
    if (CARDINALS[deg]) axes += `M0 0L${onRim}`;
  }
  return [path("ticks", ticks), path("axis", axes)];
}

function drawRings(view, isClear) {
  const elements = [];
  const count = RING_COUNTS[String(view.rangeM)[0]] ?? DEFAULT_RING_COUNT;
  for (let ring = 1; ring <= count; ring++) {
    const isRim = ring === count;
    const radiusM = (view.rangeM * ring) / count;
    const rx = radiusM * view.pxPerM;
    elements.push(svg("ellipse", { class: isRim ? "rim" : "ring", rx, ry: rx * view.foreshortening }));
    // A small scope labels only every other ring.
    const hasRoom = view.isLarge || (count - ring) % 2 === 0;
    const labelPx = view.polar(view.upDeg + RING_LABEL_TURN_DEG, radiusM, -10);
    if (isRim || (hasRoom && isClear(labelPx))) {
      elements.push(text("ring-label", labelPx, formatDistance(radiusM)));
    }
  }
  return elements;
}

function drawBearings(view, isClear) {
  const elements = [];
  for (let deg = 0; deg < 360; deg += 30) {
    const numberPx = view.polar(deg, view.rangeM, 20);
    if (CARDINALS[deg]) {
      elements.push(text("bearing cardinal", view.polar(deg, view.rangeM, 18), CARDINALS[deg]));
    } else if (view.isLarge && isClear(numberPx)) {
      elements.push(text("bearing", numberPx, String(deg).padStart(3, "0")));
    }
  }
  return elements;
}

/** How far to rotate a symbol on the screen so that it points along a bearing. */
function screenAngleDeg(view, towardDeg) {
  const [x, y] = view.polar(towardDeg, 1);
  return bearingDeg([x, -y]);
}

function aircraftSymbol(view, aircraft, className, px) {
  const attributes = { d: aircraftShape(aircraft.record), class: withStale(aircraft, className) };
  return symbol(attributes, px, screenAngleDeg(view, aircraft.record.yaw_deg ?? 0));
}

function drawAircraft(view, aircraft, groundUpM) {
  const body = aircraftSymbol(view, aircraft, "aircraft", [0, 0]);
  if (!view.isTilted || !Number.isFinite(groundUpM)) return [body];
  const groundEnu = [0, 0, groundUpM];
  const plumbLine = path("plumb", view.line([AIRCRAFT_ENU, groundEnu]));
  const foot = symbol({ d: SHAPES.foot, class: "plumb" }, view.project(groundEnu));
  return [plumbLine, foot, body];
}

/** At a base station each aircraft has a name. Names are drawn last, so that no aircraft hides one. */
function drawAircraftName(view, { record, enu }) {
  if (!record.aircraft || !view.isInRange(enu)) return [];
  const [x, y] = view.project(enu);
  return [text("aircraft-name", [x, y + 24], shortened(record.aircraft))];
}

/** The one that is followed is drawn by `drawAircraft`. */
function drawFleetMember(view, frame, member, isFollowed) {
  const { record, enu, trail } = member;
  if (isFollowed || !record.aircraft || !view.isInRange(enu)) return [];
  const body = aircraftSymbol(view, member, "aircraft other", view.project(enu));
  return [drawTrail("flown", view, frame, trail, enu), body];
}

function drawHome(view, frame, home) {
  const enu = home && frame.toEnu([home.lat, home.lon, null]);
  // Its height is not known on the scope's datum, so only the plan view shows it.
  if (!enu || view.isTilted || !view.isInRange(enu)) return [];
  return [symbol({ d: SHAPES.home, class: "home" }, view.project(enu))];
}

function drawTrail(className, view, frame, places, endEnu) {
  const points = places.map((place) => frame.toEnu(place));
  return path(className, view.line([...points, endEnu]));
}

function drawFootprint(view, frame, footprint) {
  const corners = footprint.places.map((place) => frame.toEnu(place));
  return path(withStale(footprint, "footprint"), view.area(corners));
}

/** A fix that is not a measurement gets a dashed line, and no symbol at its arbitrary end. */
function drawLook(view, frame, look) {
  const isMeasured = look.record.ellipse !== null;
  const [observer] = look.places;
  const line = view.line([frame.toEnu(observer), look.enu]);
  const group = svg("g", { class: withStale(look, "look") });
  group.append(path(isMeasured ? "sight" : "sight unmeasured", line));
  if (isMeasured && view.isInRange(look.enu)) {
    group.append(path("aim-error", ellipsePath(view, frame, look.record)));
    group.append(symbol({ d: SHAPES.aim, class: "aim" }, view.project(look.enu)));
  }
  return group;
}

function drawTarget(view, frame, { target, px }, chosenKey) {
  const { record, enu, trail, stage } = target;
  const group = svg("g", { class: withStale(target, `target ${stage}`), "data-key": target.key });
  if (trail.length) group.append(drawTrail("trail", view, frame, trail, enu));
  if (record.ellipse.major_m * view.pxPerM > MIN_ELLIPSE_PX) {
    group.append(path("ellipse", ellipsePath(view, frame, record)));
  }
  const ifStill = tighterPlace(record);
  if (ifStill && ifStill.ellipse.major_m * view.pxPerM > MIN_ELLIPSE_PX) {
    group.append(path("if-still", ellipsePath(view, frame, ifStill)));
  }
  if (view.isTilted && record.alt_hae_m !== null) {
    // A stalk joins the target to the plane of the scope, to show its height.
    const footEnu = [enu[0], enu[1], 0];
    group.append(path("stalk", view.line([footEnu, enu])));
    group.append(symbol({ d: SHAPES.foot, class: "stalk" }, view.project(footEnu)));
  }
  const rotationDeg = stage === "track" && isMoving(record) ? screenAngleDeg(view, record.course_deg ?? 0) : 0;
  group.append(symbol(markerOf(target), px, rotationDeg));
  if (target.key === chosenKey) group.append(symbol({ d: SHAPES.chosen, class: "chosen-ring" }, px));
  return group;
}

/** The ellipse's bearing is from north at the target, so it is laid out in the target's frame. */
function ellipsePath(view, frame, record) {
  const targetFrame = frame.at(placeOf(record));
  const offsetsM = ellipseOffsetsM(record.ellipse, ELLIPSE_CORNERS);
  const corners = offsetsM.map(([eastM, northM]) => frame.fromFrame(targetFrame, [eastM, northM, 0]));
  return view.area(corners);
}
