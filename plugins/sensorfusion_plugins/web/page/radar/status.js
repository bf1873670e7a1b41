// Shows what is wrong, if anything: the banner, the readouts, each device's health and the messages.

import { byId, fillRow, fromTemplate, setText, syncRows } from "../common/dom.js";
import { counted, formatBearing, formatDuration, joined, shortened, timeOfDay } from "../common/format.js";

const ORIGIN_BADGES = { sim: "SIMULATED", replay: "REPLAY" };
const ROLES = ["position", "orientation", "sensor", "sink"]; // Devices are listed in this order.
const STATE_TEXTS = { ok: "OK", waiting: "Waiting", problem: "Problem", lost: "Lost", unknown: "Unknown" };
const LINK_STATES = {
  connecting: { state: "waiting", text: "Connecting" },
  up: { state: "ok", text: "Connected" },
  lost: { state: "lost", text: "No link" },
  ended: { state: "waiting", text: "Ended" },
  full: { state: "lost", text: "No link" },
};

const alarm = (cause, detail) => ({ level: "alarm", cause, detail });
const caution = (cause, detail) => ({ level: "caution", cause, detail });

export function showStatus(feed, situation) {
  // The banner has room for one alert. Without a link, nothing else on the page is current.
  const alert = feed.link === "up" ? flightAlert(situation) : linkAlert(feed);
  document.body.classList.toggle("base", situation.isBase);
  showHeader(feed, alert);
  showAlert(alert);
  showAircraft(situation.aircraft, feed.run?.origin);
  showFleet(situation);
  showDevices(situation);
  showMessages(situation.messages);
}

function linkAlert(feed) {
  const age = feed.run ? `This picture is ${formatDuration(feed.silenceS)} old.` : "";
  if (feed.link === "lost") return alarm("Link lost", `${age} Reconnecting…`);
  if (feed.link === "full") return alarm("Too many viewers", `${age} Close another radar page.`);
  if (feed.link === "ended") return caution("The run has ended", `${age} Waiting for the next.`);
  return feed.run ? caution("Connecting", age) : null;
}

/** The most serious problem, or null. */
function flightAlert({ aircraft, devices, refusals }) {
  if (aircraft?.isStale) {
    const age = formatDuration(aircraft.ageS);
    const name = aircraft.record.aircraft || "the aircraft";
    return alarm("Position lost", `Bearings and distances are from where ${name} was ${age} ago.`);
  }
  // A whole aircraft that is lost matters more than one device of another.
  const records = devices.map(({ record }) => record);
  records.sort((a, b) => (b.role === "aircraft") - (a.role === "aircraft"));
  const firstInState = (state) => records.find((record) => record.state === state);
  const lost = firstInState("lost");
  if (lost) return alarm(`Lost ${lost.role} ${lost.name}`, lost.detail);
  if (refusals.length) {
    const { record, ageS } = refusals[0];
    return caution(`No fix from ${record.sensor}`, `${record.message} (${formatDuration(ageS)} ago)`);
  }
  const failing = firstInState("problem");
  if (failing) return caution(`Problem with ${failing.role} ${failing.name}`, failing.detail);
  return null;
}

function showHeader(feed, alert) {
  const badge = ORIGIN_BADGES[feed.run?.origin] ?? "";
  const title = joined([alert?.cause, badge, feed.run?.airframe, "Radar"]);
  if (document.title !== title) document.title = title;
  setText(byId("airframe"), feed.run?.airframe || "Radar");
  setText(byId("origin"), badge);
  byId("origin").hidden = !badge;
  showState(byId("link"), LINK_STATES[feed.link]);
}

function showAlert(alert) {
  byId("alert").hidden = !alert;
  byId("alert").dataset.level = alert?.level ?? "";
  setText(byId("alert-cause"), alert ? `${alert.cause}.` : "");
  setText(byId("alert-detail"), alert?.detail ?? "");
}

function showState(element, { state, text }) {
  element.dataset.state = state;
  setText(element, text);
}

function showAircraft(aircraft, origin) {
  const pose = aircraft?.record;
  const date = origin === "replay" && pose?.time.slice(0, 10);
  byId("screen").classList.toggle("stale", Boolean(aircraft?.isStale));
  setText(byId("heading-title"), pose?.aircraft ? `${shortened(pose.aircraft)}'s heading` : "Heading");
  setText(byId("heading"), pose && pose.yaw_deg !== null ? formatBearing(pose.yaw_deg) : "–");
  const { heightM, datum } = pose ? heightOf(pose) : { datum: "AMSL" };
  setText(byId("height-datum"), `Height ${datum}`);
  setText(byId("height"), pose ? `${heightM} m` : "–");
  setText(byId("amsl"), datum === "AMSL" ? "" : `${Math.round(pose.alt_amsl_m)} m AMSL`);
  setText(byId("clock"), joined([ORIGIN_BADGES[origin], date, timeOfDay(pose?.time)], "\n"));
}

/** The most useful height that is known, in whole metres, and what it is measured from. */
export function heightOf({ alt_agl_m, above_takeoff_m, alt_amsl_m }) {
  if (alt_agl_m !== null) return { heightM: Math.round(alt_agl_m), datum: "over ground" };
  if (above_takeoff_m !== null) return { heightM: Math.round(above_takeoff_m), datum: "over take-off" };
  return { heightM: Math.round(alt_amsl_m), datum: "AMSL" };
}

/** At a base station, lists the state of the link to each aircraft. */
function showFleet({ devices }) {
  const links = devices.filter(({ record }) => record.role === "aircraft");
  links.sort((a, b) => a.record.name.localeCompare(b.record.name));
  syncRows(byId("fleet"), fromTemplate("device-row"), links, (row, link) => {
    const { record } = link;
    showState(row.querySelector(".state"), deviceState(link));
    const facts = joined([record.link !== "live" && record.link, record.detail]);
    fillRow(row, { name: record.name, facts });
  });
}

/** At a base station, a device's name begins with its aircraft's. */
function showDevices({ devices: all, refusals }) {
  const devices = all.filter(({ record }) => record.role !== "aircraft");
  const sortKey = ({ record }) => `${record.aircraft} ${ROLES.indexOf(record.role)} ${record.name}`;
  devices.sort((a, b) => sortKey(a).localeCompare(sortKey(b)));
  syncRows(byId("devices"), fromTemplate("device-row"), devices, (row, device) => {
    const { record, isStale } = device;
    const refusal = refusalBy(record, refusals);
    showState(row.querySelector(".state"), deviceState(device, refusal));
    const facts = [
      record.role,
      !isStale && record.rate_hz && formatRate(record.rate_hz),
      record.errors && counted(record.errors, "error"),
      record.dropped && `${record.dropped} dropped`,
    ];
    const notes = [
      record.state !== "ok" && record.detail,
      refusal && `Refused (${refusal.reason}): ${refusal.message}`,
    ];
    fillRow(row, { name: record.name, facts: joined(facts), notes: joined(notes, "\n") });
  });
}

function refusalBy(health, refusals) {
  if (health.role !== "sensor") return undefined;
  return refusals.find(({ record }) => record.sensor === health.name)?.record;
}

/** A sensor that works, but whose sightings are refused, is not shown as OK. */
function deviceState({ record, isStale }, refusal) {
  const state = isStale ? "unknown" : record.state;
  if (refusal && state === "ok") return { state: "problem", text: "No fix" };
  return { state, text: STATE_TEXTS[state] };
}

function formatRate(rateHz) {
  const decimals = rateHz < 9.95 ? 1 : 0;
  return `${rateHz.toFixed(decimals)} Hz`;
}

function showMessages(messages) {
  syncRows(byId("messages"), fromTemplate("message-row"), messages, (row, { record, ageS }) => {
    const isRefusal = record.type === "refusal";
    const source = isRefusal ? `${record.sensor} refused` : record.source;
    row.classList.toggle("warning", isRefusal || record.warning);
    fillRow(row, { when: formatDuration(ageS), text: `${source}: ${record.message}` });
  });
}
