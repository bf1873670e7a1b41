// Sends the operator's actions to the server, and knows whether this page may.
//
// An action changes nothing here. Its result comes back in the feed, as it does for every viewer.

import { byId } from "../common/dom.js";
import { targetName } from "../common/format.js";
import { ask, token } from "../common/requests.js";
import { tell, tellFailure } from "./news.js";

const HTTP_WRONG_TOKEN = 401;
const TOKEN_PATTERN = /^[!-~]+$/;

export const pathOf = (route, { record }) => `api/${route}/${encodeURIComponent(record.id)}`;

export class Actions {
  #feed;
  #onChange;
  #onMarked;
  #isUnlocked = false;
  #triedRun = null; // The connection on which the token was last tried.

  /** `onMarked` gets the id of a target that this page has marked. */
  constructor(feed, onChange, onMarked) {
    this.#feed = feed;
    this.#onChange = onChange;
    this.#onMarked = onMarked;
    byId("mark").addEventListener("click", () => this.mark());
    byId("undo").addEventListener("click", () => this.#undo());
    this.#listenForToken();
  }

  get isLinked() {
    return this.#feed.link === "up";
  }

  get mayAct() {
    return this.#isUnlocked && this.isLinked;
  }

  show({ isBase }) {
    if (this.isLinked && this.#triedRun !== this.#feed.run) this.#tryToken();
    document.body.classList.toggle("read-only", !this.#isUnlocked);
    byId("unlock").hidden = this.#isUnlocked;
    byId("undo").hidden = !this.#isUnlocked;
    byId("mark").hidden = !this.#isUnlocked || isBase;
    for (const id of ["mark", "undo"]) byId(id).disabled = !this.isLinked;
  }

  /** With no `where`, it marks the crosshair. */
  async mark(where = {}) {
    const record = await this.#post("api/mark", where);
    if (!record) return;
    tell(`Marked ${targetName({ record })}`);
    this.#onMarked(record.id);
    this.#onChange();
  }

  /** Returns whether it was done. `outcome` follows the target's name in the message. */
  async change(target, values, outcome) {
    const record = await this.#post(pathOf("targets", target), values);
    if (record) tell(`${targetName({ record })} ${outcome}`);
    return Boolean(record);
  }

  async #undo() {
    const record = await this.#post("api/undo", {});
    if (record) tell(`Undid the last change to ${targetName({ record })}`);
  }

  async #post(path, values) {
    try {
      return await ask(path, "POST", values);
    } catch (error) {
      if (error.status === HTTP_WRONG_TOKEN) this.#isUnlocked = false;
      tellFailure(error);
      this.#onChange();
      return null;
    }
  }

  /** A run that was not given a token makes a new one at each start. */
  async #tryToken() {
    this.#triedRun = this.#feed.run;
    try {
      if (token()) await ask("api/token", "POST", {});
      this.#isUnlocked = Boolean(token());
    } catch (error) {
      const isWrong = error.status || !TOKEN_PATTERN.test(token());
      this.#isUnlocked = !isWrong; // If only the link failed, the next action tests the token.
      if (isWrong) tell("This run has another token, so the page is read only.", true);
    }
    this.#onChange();
  }

  #listenForToken() {
    const dialog = byId("token-dialog");
    addEventListener("hashchange", () => this.#tryToken());
    byId("unlock").addEventListener("click", () => dialog.showModal());
    byId("close-token").addEventListener("click", () => dialog.close());
    byId("token-form").addEventListener("submit", (event) => {
      event.preventDefault();
      const typed = byId("token").value.trim();
      const fragment = typed.match(/#token=.*/)?.[0] ?? `#token=${encodeURIComponent(typed)}`;
      history.replaceState(null, "", fragment);
      event.target.reset();
      dialog.close();
      this.#tryToken();
    });
  }
}
