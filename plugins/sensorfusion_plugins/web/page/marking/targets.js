// The list of targets, and the tools that open in the chosen one's row.

import { byId, setAttributes, setText } from "../common/dom.js";
import { counted, formatDistance, formatError, joined } from "../common/format.js";
import { ellipseText, heightText, listenToList, showList, STILL_SHAPE } from "../common/place-list.js";

const LANDMARK_SHAPE = "M0-7.5L7 5H-7Z";

export const shapeOf = (target) => (target.known ? LANDMARK_SHAPE : STILL_SHAPE);

export class TargetList {
  #chosen = null;

  /** `handlers` has onToggle(key), onEdit(key, changes), onDelete(), onUnmark() and onPick(). */
  constructor(handlers) {
    const edit = (changes) => handlers.onEdit(this.#chosen.key, changes);
    listenToList(byId("targets"), handlers.onToggle);
    byId("name").addEventListener("focus", ({ target: field }) => field.select());
    byId("name").addEventListener("change", ({ target: field }) => edit({ name: field.value }));
    byId("rename").addEventListener("submit", (event) => {
      event.preventDefault();
      byId("name").blur();
    });
    byId("delete").addEventListener("click", handlers.onDelete);
    byId("unmark").addEventListener("click", handlers.onUnmark);
    byId("landmark-toggle").addEventListener("click", () => {
      openLandmark(byId("landmark").hidden);
      byId("landmark").scrollIntoView({ block: "nearest" });
    });
    byId("landmark").addEventListener("submit", (event) => {
      event.preventDefault();
      document.activeElement.blur();
      edit({ known: { place: byId("known-place").value, height: byId("known-height").value } });
    });
    byId("known-pick").addEventListener("click", handlers.onPick);
    byId("known-clear").addEventListener("click", () => edit({ known: null }));
  }

  show(targets, chosen, openIndex, notation) {
    const list = byId("targets");
    const tools = byId("tools");
    const hasChoiceChanged = chosen?.key !== this.#chosen?.key;
    if (hasChoiceChanged) {
      tools.querySelector(":focus")?.blur(); // A name that was being typed is saved.
      document.body.append(tools); // Its row may be about to go.
    }
    setText(byId("count"), targets.length ? String(targets.length) : "");
    showList(list, targets.map((target) => entryOf(target, notation)), chosen?.key);
    tools.hidden = !chosen;
    if (chosen) {
      if (hasChoiceChanged) {
        const row = list.querySelector(".chosen");
        row.append(tools);
        openLandmark(Boolean(chosen.known));
        row.scrollIntoView({ block: "nearest" });
      }
      fillTools(chosen, this.#chosen, openIndex);
    }
    this.#chosen = chosen;
  }
}

function openLandmark(isOpen) {
  byId("landmark").hidden = !isOpen;
  setAttributes(byId("landmark-toggle"), { "aria-expanded": isOpen });
}

function entryOf(target, notation) {
  const { record, known } = target;
  const entry = {
    key: target.key,
    name: target.name,
    symbol: { d: shapeOf(target), class: record ? "marker" : "marker stale" },
    where: counted(target.marks.length, "mark"),
    more: "",
  };
  if (!record) {
    return { ...entry, isStale: true, facts: "Not located", warnings: [], notes: target.reasons };
  }
  return {
    ...entry,
    coordinates: target.coordinates[notation],
    facts: joined([axesText(record.ellipse), heightText(record), known && "landmark"]),
    warnings: record.warnings,
    notes: [...record.notes, ...target.reasons], // The sentence for each warning is among these.
  };
}

/** Such as "±12 × 4.5 m". */
function axesText({ major_m, minor_m }) {
  return `${formatError(major_m).replace(" m", "")} × ${formatError(minor_m).replace("±", "")}`;
}

/** A field is filled only when its value has changed, so that what is being typed stays. */
function fillTools(target, former, openIndex) {
  const fill = (id, textOf) => {
    const isNew = former?.key !== target.key || textOf(former) !== textOf(target);
    if (isNew) byId(id).value = textOf(target);
  };
  fill("name", ({ name }) => name);
  if (document.activeElement !== byId("name")) byId("name").value = target.name;
  fill("known-place", ({ known }) => (known ? `${known.lat.toFixed(7)}, ${known.lon.toFixed(7)}` : ""));
  fill("known-height", ({ known }) => String(known?.alt_amsl_m ?? ""));
  byId("known-clear").disabled = !target.known;

  const markHere = target.marks.find((mark) => mark.photo === openIndex);
  byId("unmark").hidden = !markHere || target.marks.length === 1;
  const { fix } = markHere ?? target.marks[0];
  const lines = [
    target.record && ellipseText(target.record.ellipse),
    fix && `${fix.photo}: ${formatDistance(fix.ground_range_m)} out, method ${fix.method}`,
    ...(fix?.notes ?? []).filter((note) => !target.record?.notes.includes(note)),
  ];
  setText(byId("basis"), joined(lines, "\n"));
}
