// What the user has chosen, a target or a spot on the map, and where the photos saw it.

const MARK_RADIUS_PX = 60; // How much of a photo is of interest around a mark.

export class Selection {
  spot = null;
  /** The spot's coordinates in each notation, once the server has given them. */
  spotCoordinates = null;
  // A target is held by its marks, since renaming, joining and undoing all change its name.
  #markIds = [];
  #predicted = [];
  #asked = "";
  #inFrame = [];
  #askedOfFrame = "";
  #session;
  #onChange;

  constructor(session, onChange) {
    this.#session = session;
    this.#onChange = onChange;
  }

  get target() {
    return this.#markIds.map((id) => this.#session.targetOfMark(id)).find(Boolean);
  }

  /** The target's own marks, and then the other photos that saw it, the closest view first. */
  get appearances() {
    const marked = (this.target?.marks ?? []).map(({ photo, pixel }) => {
      return { photo, pixel, radius_px: MARK_RADIUS_PX, isMarked: true };
    });
    const isUnmarked = ({ photo }) => !marked.some((mark) => mark.photo === photo);
    return [...marked, ...this.#predicted.filter(isUnmarked)];
  }

  appearanceIn(index) {
    const chosenKey = this.target?.key;
    const listed = this.appearances.find(({ photo }) => photo === index);
    return listed ?? this.targetsIn(index).find(({ key }) => key === chosenKey);
  }

  /** Where each target should be in a video's frame. Only the open frame is known. */
  targetsIn(index) {
    return this.#inFrame.filter(({ photo }) => photo === index);
  }

  async refreshFrame(index) {
    const question = JSON.stringify([index, this.#session.state.revision]);
    if (question === this.#askedOfFrame) return;
    this.#askedOfFrame = question;
    const answer = await this.#session.appearancesIn(index).catch(() => []);
    if (question !== this.#askedOfFrame) return;
    this.#inFrame = answer;
    this.#onChange();
  }

  chooseMark(markId) {
    const target = this.#session.targetOfMark(markId);
    if (!target || target !== this.target) this.#clear();
    if (target) this.#markIds = [markId, ...target.marks.map((mark) => mark.id)];
    this.#onChange();
  }

  chooseSpot(lat, lon) {
    this.#clear();
    this.spot = { lat, lon };
    this.#onChange();
  }

  /** Asks where the photos saw it, unless nothing has changed since it last asked. */
  async refresh() {
    const { state, arePhotosRead } = this.#session;
    const subject = this.spot ?? (this.target && { target: this.target.key });
    const question = JSON.stringify([subject, state.revision, arePhotosRead]);
    if (question === this.#asked) return;
    this.#asked = question;
    if (!subject) this.#predicted = [];
    const answer = subject && (await this.#session.appearances(subject).catch(() => null));
    if (!answer || question !== this.#asked) return;
    this.#predicted = answer.appearances;
    this.spotCoordinates = answer.coordinates;
    this.#onChange();
  }

  #clear() {
    this.spot = null;
    this.spotCoordinates = null;
    this.#markIds = [];
    this.#predicted = [];
    this.#asked = "";
  }
}

/** Whether a pixel lies inside a polygon, by counting the edges that a line to its right crosses. */
export function encloses(outline, [u, v]) {
  const crossed = outline.filter(([u0, v0], index) => {
    const [u1, v1] = outline.at(index - 1);
    return v0 > v !== v1 > v && u < u0 + ((v - v0) * (u1 - u0)) / (v1 - v0);
  });
  return crossed.length % 2 === 1;
}
