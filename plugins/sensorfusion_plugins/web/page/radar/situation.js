// The picture as seen now from the aircraft that the scope follows.
//
// The feed's items gain `ageS` and `isStale`. Targets and looks (a sensor's line of sight) also gain
// `enu`, their position from the aircraft, which is undefined until the aircraft's own is known.

import { isMoving } from "../common/format.js";
import { LocalFrame } from "./geodesy.js";

const MOVING_STALE_S = 3;
const STILL_STALE_S = 5; // A resting crosshair reports every 2 s, and a device every second.
const SENSOR_VIEW_LIFETIME_S = 30; // After this, a look or a footprint is not shown at all.
const STAGES = ["track", "unconfirmed", "ended"];

export const placeOf = (record) => [record.lat, record.lon, record.alt_hae_m];

export function situationOf(feed, followedName) {
  const aged = (kind) => feed.ofKind(kind).map((item) => withAge(feed, item));
  const fleet = aged("aircraft");
  const aircraft = fleet.find(({ record }) => record.aircraft === followedName);
  const frame = aircraft && new LocalFrame(...placeOf(aircraft.record));
  const withEnu = (item) => ({ ...item, enu: frame?.toEnu(placeOf(item.record)) });
  const isRecent = (item) => item.ageS < SENSOR_VIEW_LIFETIME_S;

  const refusals = aged("refusal").filter((refusal) => !refusal.is_over);
  const looks = aged("look").filter(isRecent).map(withEnu);
  for (const look of looks) {
    const isRefused = refusals.some(({ record }) => record.sensor === look.record.sensor);
    if (isRefused) look.isStale = true;
  }

  const targets = aged("target").map(withEnu);
  const aimedAtIds = looks.filter((look) => !look.isStale).map((look) => look.record.target);
  for (const target of targets) {
    target.stage = stageOf(target);
    // A target may be simulated or replayed in a run that is not. Its row must then say so.
    target.hasOwnOrigin = target.record.origin !== feed.run.origin;
    if (aircraft && feed.run.origin !== "replay") ageByOwnTime(target, aircraft);
    if (target.stage === "ended") target.isStale = true;
    target.isAimedAt = !target.isStale && aimedAtIds.includes(target.record.id);
  }
  targets.sort(inListOrder);
  const isDismissed = (target) => target.record.status === "dismissed";

  return {
    frame,
    aircraft,
    fleet: fleet.map(withEnu),
    isBase: isBase(feed, fleet),
    targets: targets.filter((target) => !isDismissed(target)),
    dismissed: targets.filter(isDismissed),
    looks,
    footprints: aged("footprint").filter(isRecent),
    devices: aged("health"),
    refusals,
    messages: aged("message").sort((a, b) => b.key - a.key),
  };
}

/** Only a base station's poses name their aircraft. Until the first comes, the run's name tells. */
function isBase(feed, fleet) {
  if (fleet.length) return fleet.some(({ record }) => record.aircraft);
  return feed.run?.airframe === "base";
}

function withAge(feed, item) {
  const ageS = feed.ageS(item);
  const moves = item.kind === "aircraft" || isMoving(item.record);
  const staleAfterS = moves ? MOVING_STALE_S : STILL_STALE_S;
  return { ...item, ageS, isStale: feed.link !== "up" || ageS > staleAfterS };
}

/** A target from a state file has only just arrived, but was seen long ago. */
function ageByOwnTime(target, aircraft) {
  const lagS = (Date.parse(aircraft.record.time) - Date.parse(target.record.time)) / 1000;
  if (lagS > Math.max(target.ageS, STILL_STALE_S)) {
    target.ageS = lagS;
    target.isStale = true;
  }
}

/** What is in view comes first. Otherwise the order of discovery holds, so that rows seldom move. */
function inListOrder(a, b) {
  const byStage = STAGES.indexOf(a.stage) - STAGES.indexOf(b.stage);
  return b.isAimedAt - a.isAimedAt || a.isStale - b.isStale || byStage || a.key - b.key;
}

function stageOf(target) {
  if (target.is_over) return "ended";
  return target.record.type === "track" ? "track" : "unconfirmed";
}
