// Says that the run has restarted, and keeps the targets that the page had, for the user to save.

import { byId, setText } from "../common/dom.js";
import { counted } from "../common/format.js";
import { geoJsonUrl, nameWithOrigin } from "./download.js";

export class RestartNotice {
  #lost = []; // These last until the notice is closed, so that a second restart loses nothing.

  constructor() {
    byId("close-restart").addEventListener("click", () => {
      byId("restart").hidden = true;
      this.#lost = [];
    });
  }

  show(formerRun, targets, run) {
    const isKept = Boolean(run.state) && run.state === formerRun.state;
    if (!isKept) this.#lost.push(...targets);
    let text = "The run has restarted.";
    if (this.#lost.length) {
      text = `The run has restarted, without the ${counted(this.#lost.length, "target")} that this page had.`;
      if (!run.state) text += " With --state, a run keeps them.";
    } else if (isKept) {
      text = "The run has restarted, with the targets in its state file.";
    }
    setText(byId("restart-text"), text);

    const saved = isKept ? [...this.#lost, ...targets] : this.#lost;
    const anchor = byId("save-former");
    URL.revokeObjectURL(anchor.href);
    anchor.href = geoJsonUrl(saved);
    const notLive = saved.find((target) => target.record.origin !== "live");
    anchor.download = nameWithOrigin("targets-before-restart.geojson", notLive?.record.origin);
    anchor.hidden = !saved.length;
    byId("restart").hidden = false;
  }
}
