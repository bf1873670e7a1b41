// The lists of targets and of lines of sight, with their warnings and coordinates to copy.

import { byId, html, setText } from "../common/dom.js";
import {
  counted,
  formatBearing,
  formatDistance,
  formatDuration,
  formatError,
  isMoving,
  joined,
  targetName,
  tighterPlace,
  timeOfDay,
} from "../common/format.js";
import { ellipseText, heightText, listenToList, showList } from "../common/place-list.js";
import { bearingDeg, groundRangeM, LocalFrame } from "./geodesy.js";
import { markerOf, SHAPES } from "./symbols.js";

const ORIGIN_TEXTS = { sim: "Simulated", replay: "Replayed" };
const STAGE_TEXTS = { unconfirmed: "Not yet a track", ended: "Track ended" };

export function listenToPlaces(onToggle, onBringBack) {
  for (const list of ["targets", "dismissed", "looks"]) listenToList(byId(list), onToggle);
  byId("dismissed").addEventListener("click", ({ target: clicked }) => {
    if (clicked.matches(".bring-back")) onBringBack(clicked.closest(".place").dataset.key);
  });
}

export function showPlaces({ targets, dismissed, looks, isBase }, view, reference, notation, chosenKey) {
  const entryOf = (item, symbol, texts) => ({
    ...texts,
    key: item.key,
    symbol,
    isStale: item.isStale,
    coordinates: item.coordinates?.[notation],
    warnings: item.record.warnings,
    notes: item.record.notes, // The sentence for each warning is among these.
    more: item.key === chosenKey ? detailsText(item, notation, isBase) : "",
  });
  const targetEntry = (target) => entryOf(target, markerOf(target), targetTexts(target, view, reference));
  const lookEntry = (look) => entryOf(look, lookSymbol(look), lookTexts(look));

  setText(byId("count"), targets.length ? String(targets.length) : "");
  showList(byId("targets"), targets.map(targetEntry), chosenKey);
  showList(byId("looks"), looks.map(lookEntry), chosenKey);
  byId("targets").dataset.empty = dismissed.length ? "" : "No targets yet.";
  byId("targets").classList.toggle("has-one-in-view", targets[0]?.isStale === false);
  showDismissed(dismissed.map(targetEntry), chosenKey);
}

let revealed = null;

/** Scrolls the list only when the chosen row has moved or grown, so that the user can scroll away. */
export function keepChosenInSight(hasAdvice) {
  const list = byId("targets");
  const row = list.querySelector(".chosen");
  const state = row && `${row.dataset.key} ${[...list.children].indexOf(row)} ${hasAdvice}`;
  if (state === revealed) return;
  revealed = state;
  if (!row) return;
  const first = list.firstElementChild;
  const coveredPx = row !== first && list.matches(".has-one-in-view") ? first.offsetHeight : 0;
  const listBox = list.getBoundingClientRect();
  const rowBox = row.getBoundingClientRect();
  const belowPx = Math.max(rowBox.bottom - listBox.bottom, 0);
  list.scrollTop += Math.min(belowPx, rowBox.top - listBox.top - coveredPx);
}

function showDismissed(entries, chosenKey) {
  byId("dismissed-section").hidden = !entries.length;
  setText(byId("dismissed-count"), String(entries.length));
  showList(byId("dismissed"), entries, chosenKey);
  for (const row of byId("dismissed").children) {
    if (!row.querySelector(".tools")) row.append(html("button", { class: "tools bring-back", type: "button" }, "Bring back"));
  }
}

function lookSymbol(look) {
  if (look.coordinates) return { d: SHAPES.aim, class: "aim" };
  return { d: SHAPES.direction, class: "sight unmeasured" };
}

function ageText(item) {
  return item.isStale ? `seen ${formatDuration(item.ageS)} ago` : "";
}

function velocityText(record) {
  if (!isMoving(record)) return "";
  return `${record.speed_mps.toFixed(1)} m/s to ${formatBearing(record.course_deg ?? 0)}`;
}

function targetTexts(target, view, reference) {
  const { record, enu, stage } = target;
  const facts = joined([
    target.hasOwnOrigin && ORIGIN_TEXTS[record.origin],
    record.status === "confirmed" && "✓ Confirmed",
    record.declared_still && "Declared still",
    STAGE_TEXTS[stage],
    formatError(record.ellipse.major_m),
    tighterPlace(record) && `${formatError(record.if_still.ellipse.major_m)} if still`,
    heightText(record),
    velocityText(record),
    ageText(target),
    enu && !view.isInRange(enu) && "beyond the range",
  ]);
  return {
    name: targetName(target),
    where: enu ? `${formatBearing(bearingDeg(enu))} · ${formatDistance(groundRangeM(enu))}` : "",
    facts: joined([facts, reference && fromReferenceText(reference, record)], "\n"),
  };
}

function fromReferenceText({ lat, lon, name }, record) {
  const enu = new LocalFrame(lat, lon, 0).toEnu([record.lat, record.lon, 0]);
  return `From ${name}: ${formatBearing(bearingDeg(enu))} · ${formatDistance(groundRangeM(enu))}`;
}

function lookTexts(look) {
  const { record } = look;
  const tiltDeg = Math.abs(Math.round(record.elevation_deg));
  const upOrDown = record.elevation_deg > 0 ? "up" : "down";
  let facts = ["Not a measurement"];
  if (look.coordinates) {
    const range = `${formatDistance(record.ground_range_m)} out`;
    facts = [formatError(record.ellipse.major_m), heightText(record), range];
  }
  return {
    name: record.sensor,
    where: `${formatBearing(record.azimuth_deg)} · ${tiltDeg}° ${upOrDown}`,
    facts: joined([...facts, ageText(look)]),
  };
}

function detailsText({ record, hasOwnOrigin, still_coordinates: ifStill }, notation, isBase) {
  const lastSeen = record.time && `last at ${timeOfDay(record.time)}`;
  const lines = [
    record.ellipse && ellipseText(record.ellipse),
    ifStill && `If still: ${ifStill[notation]}, ${formatError(record.if_still.ellipse.major_m)}`,
    joined([sourceText(record), lastSeen], ", "),
    isBase && record.aircraft?.length && `Seen from ${record.aircraft.join(", ")}`,
    record.name && record.label && `Detected as ${record.label}`,
    !hasOwnOrigin && ORIGIN_TEXTS[record.origin],
  ];
  return joined(lines, "\n");
}

function sourceText(record) {
  if (record.type !== "track") return `Method: ${record.method}, by ${record.sensor}`;
  return `${counted(record.sightings, "sighting")} by ${record.sensors.join(", ")}`;
}
