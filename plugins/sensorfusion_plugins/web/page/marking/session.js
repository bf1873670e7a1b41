// The page's copy of the server's marking session, and the requests that change it.
//
// The server holds the truth. Each change is answered with all the targets, and the page asks again
// every second, to learn of matching and of changes that were made in another tab.

import { ask, Refused } from "../common/requests.js";

const POLL_MS = 1000;

export class Session {
  /** What never changes: the photos' names, the map's layers and the export formats. */
  about;
  /** Each photo's size, footprint and refusal, by its index. They arrive a batch at a time. */
  photos = [];
  readCount = 0;
  state = { revision: -1, targets: [], messages: [], matching: { stage: "off" } };
  isLinked = true;
  #changes = Promise.resolve();
  #readingNumber = 0;
  #onChange;

  constructor(about, onChange) {
    this.about = about;
    this.#onChange = onChange;
  }

  /** What the user calls one picture. */
  get noun() {
    return this.about.is_video ? "frame" : "photo";
  }

  /** A photo's number, or a frame's time to a tenth of a second. */
  shortName(index) {
    if (!this.about.is_video) return String(index + 1);
    const tenths = Math.round(10 * Number(this.about.names[index].split("@").at(-1)));
    return `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
  }

  get arePhotosRead() {
    return this.readCount === this.about.overview.length;
  }

  targetOfMark(markId) {
    return this.state.targets.find((target) => target.marks.some((mark) => mark.id === markId));
  }

  imageUrl(index, part, query = {}) {
    return `photos/${index}/${part}?${new URLSearchParams({ ...query, run: this.about.run })}`;
  }

  async photo(index) {
    this.photos[index] ??= await ask(`api/photos/${index}`);
    return this.photos[index];
  }

  /** `subject` is a `target`, or a `lat` and a `lon`. Photos that are not yet read are left out. */
  appearances(subject) {
    return ask(`api/appearances?${new URLSearchParams({ ...subject, among: this.readCount })}`);
  }

  /** Where each located target should be in one photo. */
  appearancesIn(index) {
    return ask(`api/photos/${index}/appearances`);
  }

  /** Changes go one at a time, so that they arrive in the order in which they were made. */
  change(method, path, body = {}) {
    const answer = this.#changes.then(async () => {
      const state = await ask(`api/${path}`, method, body);
      this.#accept(state);
      return state;
    });
    this.#changes = answer.catch(() => {});
    return answer;
  }

  async follow() {
    for (;;) {
      try {
        const state = await ask(`api/targets?known=${this.state.revision}`);
        // A server that was started again may have other photos, under the same numbers.
        if (state.run !== this.about.run) return location.reload();
        const wasLinked = this.isLinked;
        this.isLinked = true;
        if (!wasLinked) this.#readPhotos();
        this.#accept(state);
      } catch (error) {
        this.isLinked = error instanceof Refused;
        this.#onChange();
      }
      await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    }
  }

  #accept(state) {
    if (state.revision < this.state.revision) return; // A later answer has overtaken it.
    const havePosesChanged = state.pose_revision !== this.state.pose_revision;
    this.state = { ...this.state, ...state };
    if (havePosesChanged) this.#readPhotos();
    this.#onChange();
  }

  async #readPhotos() {
    const number = ++this.#readingNumber;
    let next = 0;
    while (next < this.about.overview.length) {
      const batch = await ask(`api/photos?from=${next}`).catch(() => null);
      if (!batch || number !== this.#readingNumber) return;
      for (const photo of batch) this.photos[photo.index] = photo;
      next += batch.length;
      this.readCount = Math.max(this.readCount, next);
      this.#onChange();
    }
  }
}
