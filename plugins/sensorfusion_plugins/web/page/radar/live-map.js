// The map: each aircraft with its path and take-off point, what the sensors see and have seen, and the targets.

import { CoverageView } from "../common/coverage.js";
import { byId, setText, svg } from "../common/dom.js";
import { isMoving, joined, shortened, targetName } from "../common/format.js";
import L from "../common/leaflet.js";
import { KeyedLayers, labelledIcon, TargetMap } from "../common/map.js";
import { takeoffName } from "./reference.js";
import { heightOf } from "./status.js";
import { aircraftShape, markerOf, nearestTouched, SHAPES } from "./symbols.js";

// Each fit fetches tiles, so it leaves this share of room on every side to fly into.
const FIT_MARGIN = 0.15;
const MIN_SPAN_M = 250;
const COVERAGE_INTERVAL_MS = 3000;

export class LiveMap {
  #map = null;
  #runId = null;
  #coverage = null;
  #coverageAskedMs = -Infinity;
  #overlays = null; // Everything that is drawn on the map, except the targets.
  #targets = [];
  #isUsersView = false;
  #needsFit = true;
  #onChoose;
  #reference;

  constructor(onChoose, reference, onChange) {
    this.#onChoose = onChoose;
    this.#reference = reference;
    const takeOver = () => (this.#isUsersView = true);
    byId("map").addEventListener("wheel", takeOver, { passive: true });
    byId("map").addEventListener("pointermove", ({ buttons }) => buttons && takeOver());
    byId("seen").addEventListener("click", ({ target: clicked }) => {
      // Otherwise the map would at once leave the gap for the aircraft.
      if (clicked.matches(".seen-gaps button")) takeOver();
    });
    for (const [id, step] of Object.entries({ "map-in": 1, "map-out": -1 })) {
      byId(id).addEventListener("click", () => {
        takeOver();
        this.#map?.leaflet.zoomIn(step);
      });
    }
    byId("map-fit").addEventListener("click", () => {
      this.#isUsersView = false;
      this.#needsFit = true;
      onChange();
    });
  }

  draw(feed, situation, chosenKey, advice) {
    if (!feed.run) return;
    if (feed.run.id !== this.#runId) this.#start(feed.run);
    if (feed.link === "up" && performance.now() - this.#coverageAskedMs > COVERAGE_INTERVAL_MS) {
      this.#coverageAskedMs = performance.now();
      this.#coverage.refresh();
    }
    if (!byId("map").offsetWidth) return;
    const { aircraft, fleet, targets, looks, footprints } = situation;
    const { picked, isPicking } = this.#reference;
    const places = [...fleet, ...targets].map(({ record }) => record);
    places.push(aircraft?.record.home, picked, advice);
    this.#keepInSight(places.filter(Boolean));

    this.#targets = targets;
    this.#map.showTargets(targets.map(mapTarget), chosenKey);
    const overlays = [
      ...footprints.map(footprintOverlay),
      ...looks.flatMap(lookOverlays),
      ...fleet.flatMap(aircraftOverlays),
      ...takeoffOverlays(aircraft),
      ...(advice ? adviceOverlays(advice) : []),
      ...(picked ? [pin("picked", picked, { d: SHAPES.reference, class: "reference" }, "Picked place", "quiet")] : []),
    ];
    this.#overlays.show(overlays, JSON.stringify, (overlay) => this.#layerOf(overlay));

    let hint = fleet.length || targets.length ? "" : "No position yet";
    if (isPicking) hint = "Click the place to measure from";
    setText(byId("map-hint"), hint);
    byId("map-hint").hidden = !hint;
    byId("map-frame").classList.toggle("picking", isPicking);
    byId("map-frame").classList.toggle("stale", feed.link !== "up");
  }

  /** Another run may have other layers. */
  #start(run) {
    this.#runId = run.id;
    this.#map?.remove();
    this.#isUsersView = false;
    this.#needsFit = true;
    this.#map = new TargetMap(byId("map"), run.layers, this.#onChoose);
    this.#map.leaflet.options.zoomSnap = 1; // Between whole zooms, the tiles' seams show.
    this.#overlays = new KeyedLayers(this.#map.leaflet);
    byId("seen").replaceChildren();
    this.#coverage = new CoverageView(this.#map, byId("seen"));
    this.#map.leaflet.on("click", (event) => this.#onClick(event));
    this.#map.leaflet.on("resize", () => (this.#needsFit = true));
  }

  /** The map finds the clicked target itself, since a marker that is redrawn can miss the click. */
  #onClick({ latlng, containerPoint }) {
    if (this.#reference.isPicking) {
      this.#reference.pick(latlng.lat, latlng.wrap().lng);
      return;
    }
    const distancePx = ({ record }) =>
      this.#map.leaflet.latLngToContainerPoint(this.#map.latLng(record.lat, record.lon)).distanceTo(containerPoint);
    this.#onChoose(nearestTouched(this.#targets, distancePx)?.key ?? null);
  }

  #keepInSight(places) {
    if (this.#isUsersView || !places.length) return;
    const { leaflet } = this.#map;
    const bounds = L.latLngBounds(places.map(({ lat, lon }) => this.#map.latLng(lat, lon)));
    leaflet.invalidateSize();
    if (!this.#needsFit && leaflet.getBounds().pad(-0.05).contains(bounds)) return;
    this.#needsFit = false;
    const roomy = bounds.pad(FIT_MARGIN).extend(bounds.getCenter().toBounds(MIN_SPAN_M));
    this.#map.fit([roomy.getSouthWest(), roomy.getNorthEast()]);
  }

  #layerOf({ places, symbol, lines, className, isArea }) {
    const latLngs = places.map(([lat, lon]) => this.#map.latLng(lat, lon));
    if (!symbol) return (isArea ? L.polygon : L.polyline)(latLngs, { className, interactive: false });
    const icon = labelledIcon(svg("path", symbol), "", className);
    setText(icon.options.html.lastChild, joined(lines, "\n"));
    return L.marker(latLngs[0], { icon, interactive: false, keyboard: false });
  }
}

function mapTarget(target) {
  const { key, record, stage } = target;
  const symbol = markerOf(target);
  if (stage === "track" && isMoving(record)) symbol.transform = `rotate(${Math.round(record.course_deg ?? 0)})`;
  let name = targetName(target);
  if (stage === "unconfirmed") name += "?";
  if (record.status === "confirmed") name = `✓ ${name}`;
  return { key, name, shape: symbol.d, symbol, record };
}

// An overlay is plain data: a `key`, its `places` and a `className`. A pin also has a `symbol`.

const latLonOf = ({ lat, lon }) => [lat, lon];
const line = (key, places, className) => ({ key, places, className });

function pin(key, place, symbol, name, className, caption = "") {
  return { key, places: [latLonOf(place)], symbol, lines: [shortened(name), caption], className };
}

function footprintOverlay({ key, places, isStale }) {
  return { key, places, className: isStale ? "footprint stale" : "footprint", isArea: true };
}

function lookOverlays({ key, record, places, coordinates, isStale }) {
  if (isStale) return [];
  const sight = line(key, [places[0], latLonOf(record)], coordinates ? "sight" : "sight unmeasured");
  if (!coordinates) return [sight];
  return [sight, pin(`aim ${key}`, record, { d: SHAPES.aim, class: "aim" }, "", "")];
}

function aircraftOverlays(aircraft) {
  const { key, record, trail, isStale } = aircraft;
  const symbol = {
    d: aircraftShape(record),
    class: isStale ? "aircraft stale" : "aircraft",
    transform: `rotate(${Math.round(record.yaw_deg ?? 0)})`,
  };
  const { heightM, datum } = heightOf(record);
  return [
    line(`trail ${key}`, [...trail, latLonOf(record)], "flown"),
    pin(key, record, symbol, record.aircraft, "craft", isStale ? "position lost" : `${heightM} m ${datum}`),
  ];
}

/** Only the followed aircraft's is shown. A team takes off from one place, so the names would overlap. */
function takeoffOverlays(aircraft) {
  if (!aircraft?.record.home) return [];
  const { key, record } = aircraft;
  const name = record.aircraft ? takeoffName(aircraft) : "Take-off";
  return [pin(`home ${key}`, record.home, { d: SHAPES.home, class: "home" }, name, "quiet")];
}

function adviceOverlays(advice) {
  const target = advice.target.if_still ?? advice.target;
  return [
    line("advice line", [latLonOf(advice), latLonOf(target)], "advice line"),
    pin("advice", advice, { d: SHAPES.advice, class: "advice" }, "Next look", ""),
  ];
}
