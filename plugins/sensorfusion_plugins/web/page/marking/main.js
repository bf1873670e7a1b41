// The marking page's entry point: what each action does, and what is redrawn after it.
//
// session.js holds the server's state, and selection.js what the user has chosen. They are shown by
// photo-view.js, strip.js, flight-map.js, targets.js, candidates.js and header.js.

import { Choices } from "../common/choices.js";
import { byId, setText } from "../common/dom.js";
import { counted, shortened } from "../common/format.js";
import { ask, Refused } from "../common/requests.js";
import { CandidateList } from "./candidates.js";
import { FlightMap } from "./flight-map.js";
import { setUpHeader, showAlert, showHeader } from "./header.js";
import { listenToKeys } from "./keys.js";
import { PhotoView } from "./photo-view.js";
import { encloses, Selection } from "./selection.js";
import { Session } from "./session.js";
import { listenToCrops, showCrops, Strip } from "./strip.js";
import { shapeOf, TargetList } from "./targets.js";

const NOT_CONNECTED = "That was not saved, because the command has stopped. Start it again.";
const SELECTION = Symbol("the chosen target or spot");

let openIndex = 0;
let openingNumber = 0;
let loading = Promise.resolve();
let isPickingLandmark = false;
/** The button that moves the last mark to another target: its `text`, the `markId` and the `target`. */
let regrouping = null;
let isDrawRequested = false;
let drawnMarks = "";

const about = await ask("api/session");
const session = new Session(about, requestDraw);
const selection = new Selection(session, requestDraw);
const choices = new Choices({}, requestDraw);
const strip = new Strip(session, (index) => openPhoto(index));
const photoView = new PhotoView(session, {
  onClick: addMark,
  onChoose: (markId) => selection.chooseMark(markId),
  onMove: moveMark,
  onShown: requestDraw,
});
const flightMap = new FlightMap(session, { onChoose: chooseTarget, onClick: clickMap });
const targetList = new TargetList({
  onToggle: (key) => (key === selection.target?.key ? chooseNothing() : chooseTarget(key)),
  onEdit: (key, changes) => change("POST", `targets/${key}`, changes),
  onDelete: () => change("DELETE", `targets/${selection.target.key}`),
  onUnmark: unmark,
  onPick: () => setPicking(!isPickingLandmark),
});
const candidateList = new CandidateList(session, {
  onDecide: (key, verdict) => change("POST", "candidates", { key, verdict }),
  onShow(appearance) {
    chooseNothing();
    openPhoto(appearance.photo, appearance);
  },
});

/** Gives the server's answer, or null after telling the user why there is none. */
async function change(method, path, body) {
  regrouping = null;
  showAlert("");
  try {
    return await session.change(method, path, body);
  } catch (error) {
    showAlert(error instanceof Refused ? error.message : NOT_CONNECTED);
    drawnMarks = ""; // A mark that was dragged goes back.
    requestDraw();
    return null;
  }
}

/** A click inside the chosen target's search area joins that target. Any other starts a new one. */
async function addMark([u, v]) {
  const chosen = selection.target;
  const appearance = selection.appearanceIn(openIndex);
  const couldJoin = Boolean(chosen) && !appearance?.isMarked;
  const joins = couldJoin && Boolean(appearance) && encloses(appearance.outline, [u, v]);
  const target = joins ? chosen.key : null;
  const answer = await change("POST", "marks", { photo: openIndex, u, v, target });
  if (!answer) return;
  const markId = answer.mark;
  if (joins) regrouping = { text: "No, a new target", markId, target: null };
  else if (couldJoin) regrouping = { text: `Same as ${shortened(chosen.name)}`, markId, target: chosen.key };
  selection.chooseMark(markId);
  if (selection.target?.record) flightMap.reveal(selection.target.record);
}

async function moveMark(markId, [u, v]) {
  if (await change("POST", `marks/${markId}`, { u, v })) selection.chooseMark(markId);
}

async function regroup() {
  const { markId, target } = regrouping;
  if (await change("POST", `marks/${markId}`, { target })) selection.chooseMark(markId);
}

function unmark() {
  const mark = selection.target?.marks.find(({ photo }) => photo === openIndex);
  if (mark) change("DELETE", `marks/${mark.id}`);
}

function chooseTarget(key) {
  setPicking(false);
  selection.chooseMark(Number(key));
  const { marks, record } = selection.target;
  const mark = marks.find(({ photo }) => photo === openIndex) ?? marks[0];
  openPhoto(mark.photo, SELECTION);
  if (record) flightMap.reveal(record);
}

function chooseNothing() {
  regrouping = null;
  setPicking(false);
  showAlert("");
  selection.chooseMark(null);
}

function setPicking(isPicking) {
  isPickingLandmark = isPicking;
  document.body.classList.toggle("picking", isPicking);
  requestDraw();
}

function clickMap(lat, lon) {
  if (isPickingLandmark && selection.target) {
    const known = { place: `${lat.toFixed(7)}, ${lon.toFixed(7)}`, height: "" };
    change("POST", `targets/${selection.target.key}`, { known });
  } else {
    selection.chooseSpot(lat, lon);
    document.querySelector("aside").scrollTop = 0;
  }
  setPicking(false);
}

/** `focus` is an appearance to zoom to, or SELECTION for the chosen target or spot. */
function openPhoto(index, focus = null) {
  if (index < 0 || index >= about.names.length) return loading;
  openIndex = index;
  regrouping = null;
  photoView.leave();
  requestDraw();
  // Photos load one at a time, so those that the user has already stepped past are skipped.
  const number = ++openingNumber;
  loading = loading.then(() => number === openingNumber && loadPhoto(index, focus, number));
  return loading;
}

async function loadPhoto(index, focus, number) {
  const photo = await session.photo(index).catch(() => null);
  if (!photo || number !== openingNumber) return;
  await photoView.open(photo, focus === SELECTION ? selection.appearanceIn(index) : focus);
  const hasNext = number === openingNumber && index + 1 < about.names.length;
  if (hasNext) new Image().src = session.imageUrl(index + 1, "preview"); // Preloads it.
}

function stepAmongSeeing(step) {
  const indexes = selection.appearances.map(({ photo }) => photo).sort((a, b) => step * (a - b));
  const next = indexes.find((index) => step * (index - openIndex) > 0) ?? indexes[0];
  if (next !== undefined) openPhoto(next, SELECTION);
}

function stepAlongStrip(step) {
  const next = step > 0 ? about.overview.find((index) => index > openIndex) : about.overview.findLast((index) => index < openIndex);
  if (next !== undefined) openPhoto(next);
}

function requestDraw() {
  if (!isDrawRequested) requestAnimationFrame(draw);
  isDrawRequested = true;
}

function draw() {
  isDrawRequested = false;
  selection.refresh();
  if (about.is_video && photoView.canMark) selection.refreshFrame(openIndex);
  const { target: chosen, spot, appearances } = selection;
  showHeader(session);
  showStepper();
  strip.show(openIndex, appearances);
  flightMap.showFootprints();
  flightMap.showCoverage();
  flightMap.showHighlights(session.photos[openIndex], spot ?? candidateList.chosen?.record);
  candidateList.show(openIndex, choices.values.notation);
  targetList.show(session.state.targets, chosen, openIndex, choices.values.notation);
  showCrops(byId("target-crops"), session, chosen ? appearances : [], openIndex);
  showSpot();
  drawMarks();
}

/** Markers are redrawn only when they change, since replacing one while it is pressed loses the click. */
function drawMarks() {
  const { targets, revision } = session.state;
  const chosen = selection.target;
  const outline = selection.appearanceIn(openIndex)?.outline;
  const boxes = candidateList.boxesIn(openIndex);
  const expected = selection.targetsIn(openIndex);
  const drawing = JSON.stringify([revision, chosen?.key, openIndex, photoView.canMark, outline, boxes, expected]);
  if (drawing === drawnMarks) return;
  drawnMarks = drawing;

  const marks = targets.flatMap((target) =>
    target.marks
      .filter(({ photo }) => photo === openIndex)
      .map(({ id, pixel }) => {
        return { id, pixel, name: target.name, isChosen: target === chosen, isRefused: !target.record };
      }),
  );
  photoView.draw(marks, outline, boxes);
  photoView.drawExpected(expected.filter(({ name }) => !marks.some((mark) => mark.name === name)));
  const located = targets.filter((target) => target.record);
  flightMap.showTargets(located.map((target) => ({ ...target, shape: shapeOf(target) })), chosen?.key);
}

function showStepper() {
  setText(byId("photo-name"), about.names[openIndex]);
  setText(byId("photo-number"), `${openIndex + 1} of ${about.names.length}`);
  byId("scrubber").value = openIndex;
  byId("previous").disabled = openIndex === 0;
  byId("next").disabled = openIndex === about.names.length - 1;
  setText(byId("hint"), hintText());
  setText(byId("regroup"), regrouping?.text ?? "");
  byId("regroup").hidden = !regrouping;
}

function hintText() {
  const chosen = selection.target;
  const name = chosen && shortened(chosen.name);
  const here = selection.appearanceIn(openIndex);
  if (isPickingLandmark && chosen) return `Click the map where ${name} truly is.`;
  if (!photoView.canMark) return "";
  if (selection.spot && here) return "The spot should be inside the dashed ring.";
  if (chosen && here && !here.isMarked) return `Click ${name} inside the dashed ring to tighten it.`;
  const otherCount = selection.appearances.filter(({ isMarked }) => !isMarked).length;
  if (here && otherCount) return `${counted(otherCount, `more ${session.noun}`)} saw ${name}.`;
  return "Click a target where it touches the ground.";
}

function showSpot() {
  const { spot, spotCoordinates, appearances } = selection;
  byId("spot").hidden = !spot;
  showCrops(byId("spot-crops"), session, spot ? appearances : [], openIndex);
  setText(byId("spot-coordinates"), spotCoordinates?.[choices.values.notation] ?? "");
  let count = `${counted(appearances.length, session.noun)} saw it.`;
  if (!appearances.length) count = `No ${session.noun} saw it.`;
  if (!spotCoordinates || !session.arePhotosRead) count = "Looking through the photos…";
  setText(byId("spot-count"), count);
}

const undo = () => session.state.can_undo && change("POST", "undo");
const redo = () => session.state.can_redo && change("POST", "redo");

setUpHeader(about);
listenToCrops(byId("target-crops"), (index) => openPhoto(index, SELECTION));
listenToCrops(byId("spot-crops"), (index) => openPhoto(index, SELECTION));
byId("previous").addEventListener("click", () => openPhoto(openIndex - 1));
byId("next").addEventListener("click", () => openPhoto(openIndex + 1));
byId("scrubber").hidden = !about.is_video;
byId("scrubber").max = about.names.length - 1;
byId("scrubber").addEventListener("input", ({ target: scrubber }) => openPhoto(scrubber.valueAsNumber));
byId("regroup").addEventListener("click", regroup);
byId("spot-close").addEventListener("click", chooseNothing);
byId("undo").addEventListener("click", undo);
byId("redo").addEventListener("click", redo);
byId("match").addEventListener("change", ({ target: box }) => {
  change("POST", "matching", { is_on: box.checked });
});
window.addEventListener("hashchange", requestDraw);
listenToKeys({
  step: (step) => openPhoto(openIndex + step),
  stepAmongSeeing,
  stepAlongStrip,
  hasCandidates: () => Boolean(candidateList.chosen),
  stepAmongCandidates: (step) => candidateList.step(step),
  decide: (verdict) => candidateList.decide(verdict),
  zoom: (steps) => photoView.zoomBy(steps),
  showWhole: () => photoView.showWhole(),
  name: () => byId("name").focus(),
  stopTyping(field) {
    if (field.id === "name") field.value = selection.target.name;
    field.blur();
  },
  unmark,
  chooseNothing,
  undo,
  redo,
});
await openPhoto(0); // Nothing else may delay the first photo.
session.follow();
strip.loadThumbnails();
