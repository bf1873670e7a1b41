// The header: whether marks are being saved, matching, undo, the exports and the help.

import { byId, html, setAttributes, setText } from "../common/dom.js";
import { token } from "../common/requests.js";

const FORMATS = {
  ".csv": ["CSV", "For a spreadsheet"],
  ".geojson": ["GeoJSON", "For QGIS and web maps"],
  ".gpx": ["GPX", "For a handheld"],
  ".jsonl": ["JSON Lines", "For programs"],
  ".kml": ["KML", "For Google Earth"],
};

const announced = new Set();

export function setUpHeader(about) {
  document.title = `${about.title} · Mark photos`;
  setText(byId("title"), about.title);
  setText(byId("saved-in"), `Each change is saved at once in ${about.marks_path}`);
  byId("matching").hidden = about.is_video;
  byId("origin").hidden = about.origin !== "sim";
  for (const suffix of about.suffixes) {
    const [name, use] = FORMATS[suffix] ?? [suffix, ""];
    const download = about.origin === "sim" ? `targets-sim${suffix}` : `targets${suffix}`;
    byId("formats").append(html("a", { href: `targets${suffix}`, download }, html("b", {}, name), use));
  }
  document.addEventListener("click", ({ target: clicked }) => {
    if (!clicked.closest("#export summary")) byId("export").open = false;
  });
  byId("help").addEventListener("click", () => byId("help-dialog").showModal());
  byId("dismiss").addEventListener("click", () => showAlert(""));
}

/** `level` is "error" for what the user asked and did not get, or "news". */
export function showAlert(message, level = "error") {
  byId("alert").dataset.level = level;
  setText(byId("alert-text"), message);
  byId("alert").hidden = !message;
}

export function showHeader(session) {
  const { state } = session;
  const [linkState, linkText] = linkOf(session);
  setAttributes(byId("link"), { "data-state": linkState, title: session.about.marks_path });
  setText(byId("link"), linkText);
  byId("undo").disabled = !state.can_undo;
  byId("redo").disabled = !state.can_redo;
  setText(byId("messages"), state.messages.join("\n"));
  byId("messages-section").hidden = !state.messages.length;
  showMatching(state.matching);

  // The list of messages is often scrolled out of sight.
  const news = state.messages.filter((message) => !announced.has(message));
  for (const message of news) announced.add(message);
  if (news.length) showAlert(news.join("\n"), "news");
}

function linkOf({ isLinked, arePhotosRead, readCount, about, state }) {
  if (!isLinked) return ["lost", "Not connected"];
  if (!token()) return ["problem", "Read only"];
  if (!arePhotosRead) return ["waiting", `Read ${readCount} of ${about.overview.length}`];
  return ["ok", state.targets.length ? "Saved" : "Ready"];
}

function showMatching({ stage, step, done, total }) {
  const progress = byId("match-progress");
  byId("match").checked = stage !== "off";
  progress.hidden = stage !== "running";
  if (total) progress.value = done / total;
  else progress.removeAttribute("value");
  const running = total ? `${step} ${done}/${total}` : "Matching";
  setText(byId("match-text"), { off: "Match photos", running, on: "Matched" }[stage]);
}
