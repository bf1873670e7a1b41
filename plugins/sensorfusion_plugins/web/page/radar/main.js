// The page's entry point. Any change to the feed, the controls or the terrain redraws everything.
//
// Each redraw takes the server's picture (feed.js), places it around the aircraft (situation.js) and
// projects it to pixels (view.js). It then draws the ground (relief.js), the scope (scope.js), the
// map (live-map.js), the lists (places.js), the chosen target's tools (tools.js) and the status
// (status.js). What the operator does goes to the server through actions.js.

import { Actions } from "./actions.js";
import { Controls } from "./controls.js";
import { byId, setText } from "../common/dom.js";
import { offerDownload } from "./download.js";
import { Feed } from "./feed.js";
import { joined } from "../common/format.js";
import { groundRangeM } from "./geodesy.js";
import { listenToKeys } from "./keys.js";
import { LiveMap } from "./live-map.js";
import { keepChosenInSight, listenToPlaces, showPlaces } from "./places.js";
import { Reference } from "./reference.js";
import { Relief } from "./relief.js";
import { RestartNotice } from "./restart.js";
import { Scope } from "./scope.js";
import { situationOf } from "./situation.js";
import { showStatus } from "./status.js";
import { showKey } from "./symbols.js";
import { Terrain } from "./terrain.js";
import { Tools } from "./tools.js";
import { LiveVideo } from "./video.js";
import { View } from "./view.js";

// When no frames arrive, the page still redraws, so that the ages on it keep growing.
const IDLE_AFTER_S = 0.5;
const IDLE_REDRAW_MS = 1000;

let chosenKey = null;
let markedId = null; // A target that was just marked. It is chosen as soon as the feed has it.
let situation = null;
let view = null;
let isDrawRequested = false;

const feed = new Feed(requestDraw);
const controls = new Controls(requestDraw);
const actions = new Actions(feed, requestDraw, (id) => (markedId = id));
const tools = new Tools(actions, requestDraw, () => controls.revealMap());
const reference = new Reference(requestDraw, () => controls.revealMap());
const restartNotice = new RestartNotice();
const terrain = new Terrain(requestDraw);
const relief = new Relief();
const scope = new Scope(choose);
const map = new LiveMap(choose, reference, requestDraw);
const video = new LiveVideo(feed, actions);

function choose(key) {
  chosenKey = key;
  draw(); // A key that follows at once must find this target's tools.
}

function chooseNeighbour(step) {
  const keys = situation.targets.map((target) => target.key);
  const index = keys.indexOf(chosenKey);
  choose(keys[index < 0 ? 0 : index + step] ?? chosenKey);
}

function requestDraw() {
  if (!isDrawRequested) requestAnimationFrame(drawAsRequested);
  isDrawRequested = true;
}

function drawAsRequested() {
  isDrawRequested = false;
  draw();
  const marked = situation.targets.find(({ record, stage }) => stage === "track" && record.id === markedId);
  if (marked) {
    markedId = null;
    choose(marked.key);
  }
}

function draw() {
  const names = feed.ofKind("aircraft").map(({ record }) => record.aircraft);
  situation = situationOf(feed, controls.followed(names.sort()));
  const { frame } = situation;
  // These come first, because they decide how much room the scope has.
  showStatus(feed, situation);
  actions.show(situation);
  controls.showPanes(feed.cameras.length > 0);
  video.show();

  const measured = measuredItems(situation);
  const keptInRange = measured.filter((item) => item.stage !== "ended" || item.key === chosenKey);
  if (frame) keptInRange.push(...situation.fleet.filter((member) => !member.isStale));
  controls.fitAutoRange(Math.max(0, ...keptInRange.map((item) => groundRangeM(item.enu))));

  const isScopeShown = byId("screen").offsetWidth > 0;
  if (isScopeShown) terrain.follow(feed, situation, controls.rangeM);
  const hasGround = frame && terrain.patch && !terrain.patch.isEmpty;
  const patch = hasGround ? terrain.patch : null;

  view = viewOf(situation, measured, patch);
  if (isScopeShown) {
    relief.draw(view, frame, patch);
    scope.draw(view, situation, chosenKey, patch?.groundUpM(frame));
    showScales(situation, patch);
  }
  const { notation } = controls.choices;
  reference.show(situation, notation);
  showPlaces(situation, view, reference.placeIn(situation), notation, chosenKey);
  tools.show(situation, chosenKey);
  keepChosenInSight(Boolean(tools.advice));
  map.draw(feed, situation, chosenKey, tools.advice);
}

/** The targets, and the lines of sight that end at a measured point. */
function measuredItems({ frame, targets, looks }) {
  if (!frame) return [];
  return [...targets, ...looks.filter((look) => look.coordinates)];
}

function viewOf({ frame, aircraft }, measured, patch) {
  const { rangeM, choices } = controls;
  const inRange = measured.filter((item) => groundRangeM(item.enu) <= rangeM);
  const heightsM = inRange.map((item) => item.enu[2]);
  if (patch) heightsM.push(patch.upM(frame, patch.lowM), patch.upM(frame, patch.highM));
  const { width: widthPx, height: heightPx } = byId("screen").getBoundingClientRect();
  const upDeg = choices.up === "heading" ? (aircraft?.record.yaw_deg ?? 0) : 0;
  const isTilted = choices.view === "tilted";
  return new View({ widthPx, heightPx, rangeM, upDeg, isTilted }, heightsM, view);
}

function showScales({ aircraft, targets }, patch) {
  const beyond = aircraft ? targets.filter((target) => !view.isInRange(target.enu)).length : 0;
  const lines = [
    controls.choices.up === "heading" && aircraft?.record.yaw_deg === null && "No heading: north up",
    view.isTilted && view.heightDivisor > 1 && `Heights ÷ ${view.heightDivisor}`,
    beyond && `${beyond} beyond`,
    patch ? `Contours ${patch.contourM} m` : "No terrain",
  ];
  setText(byId("scales"), joined(lines, "\n"));
}

showKey();
offerDownload(feed);
listenToPlaces(
  (key) => choose(key === chosenKey ? null : key),
  (key) => actions.change(feed.items.get(key), { status: "new" }, "is back"),
);
listenToKeys({ step: chooseNeighbour, stepRange: (step) => controls.stepRange(step), escape: () => choose(null) });
feed.onRestart = (...runs) => {
  chosenKey = null; // The new run uses the same keys for other targets.
  restartNotice.show(...runs);
};
new ResizeObserver(requestDraw).observe(byId("screen"));
setInterval(() => {
  if (feed.silenceS > IDLE_AFTER_S) requestDraw();
}, IDLE_REDRAW_MS);
feed.follow();
