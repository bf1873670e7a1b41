// The map of the flight: each photo's footprint, the ground seen, the targets, and the spot that the user clicked.

import { CoverageView } from "../common/coverage.js";
import { byId, svg } from "../common/dom.js";
import L from "../common/leaflet.js";
import { labelledIcon, TargetMap } from "../common/map.js";

const CROWD = 60; // With more photos than this, their outlines are drawn fainter.
const SPOT_SHAPE = "M0-11V-3M0 11V3M-11 0H-3M11 0H3";

export class FlightMap {
  #map;
  #session;
  #coverage;
  #coveredRevision = null;
  #footprints = new Map(); // Each photo's layer and the data that it was drawn from, by index.
  #highlights = L.layerGroup();
  #highlighted = {};
  #isUsersView = false;
  #fittedCount = 0;

  /** `handlers` has onChoose(targetKey) and onClick(lat, lon). */
  constructor(session, handlers) {
    this.#session = session;
    this.#map = new TargetMap(byId("map"), session.about.layers, handlers.onChoose);
    this.#coverage = new CoverageView(this.#map, byId("seen"));
    const { leaflet } = this.#map;
    this.#highlights.addTo(leaflet);
    byId("map-frame").classList.toggle("crowded", session.about.overview.length > CROWD);
    leaflet.on("click", ({ latlng }) => handlers.onClick(latlng.lat, latlng.wrap().lng));
    leaflet.on("resize", () => this.#isUsersView || this.#fitFlight());
    for (const type of ["pointerdown", "wheel"]) {
      byId("map-frame").addEventListener(type, () => (this.#isUsersView = true), { passive: true });
    }
    byId("map-in").addEventListener("click", () => leaflet.zoomIn());
    byId("map-out").addEventListener("click", () => leaflet.zoomOut());
    byId("map-fit").addEventListener("click", () => this.#fitFlight());
    byId("swap").addEventListener("click", () => {
      this.#isUsersView = false;
      document.body.classList.toggle("swapped");
    });
  }

  showFootprints() {
    this.#session.about.overview.forEach((index) => {
      const photo = this.#session.photos[index];
      const drawn = this.#footprints.get(index);
      if (drawn?.photo === photo || !photo?.camera) return;
      drawn?.layer.remove();
      const layer = L.layerGroup([
        L.polygon(this.#outlineOf(photo), { className: "outline", interactive: false }),
        L.circleMarker(this.#map.latLng(...photo.camera), { className: "camera", radius: 2, interactive: false }),
      ]);
      this.#footprints.set(index, { photo, layer: layer.addTo(this.#map.leaflet) });
    });
    // Each fit fetches tiles, so it is not repeated for every batch of photos.
    const count = this.#footprints.size;
    const hasGrown = count > (this.#session.arePhotosRead ? 1 : 4) * this.#fittedCount;
    if (hasGrown && !this.#isUsersView) this.#fitFlight();
  }

  /** It waits until every photo has been read, so as not to slow the page's start. */
  showCoverage() {
    const revision = this.#session.state.pose_revision;
    if (!this.#session.arePhotosRead || revision === this.#coveredRevision) return;
    this.#coveredRevision = revision;
    this.#coverage.refresh();
  }

  showTargets(targets, chosenKey) {
    this.#map.showTargets(targets, chosenKey);
  }

  showHighlights(openPhoto, spot) {
    if (openPhoto === this.#highlighted.openPhoto && spot === this.#highlighted.spot) return;
    this.#highlighted = { openPhoto, spot };
    this.#highlights.clearLayers();
    if (openPhoto?.camera) {
      L.polygon(this.#outlineOf(openPhoto), { className: "open-outline", interactive: false })
        .addTo(this.#highlights);
    }
    if (spot) {
      const icon = labelledIcon(svg("path", { d: SPOT_SHAPE, class: "spot" }), "", "");
      L.marker(this.#map.latLng(spot.lat, spot.lon), { icon, interactive: false, keyboard: false })
        .addTo(this.#highlights);
    }
  }

  reveal({ lat, lon }) {
    this.#map.leaflet.panInside(this.#map.latLng(lat, lon), { padding: [30, 30] });
  }

  #outlineOf(photo) {
    return photo.outline.map((place) => this.#map.latLng(...place));
  }

  #fitFlight() {
    const photos = [...this.#footprints.values()].map(({ photo }) => photo);
    this.#fittedCount = photos.length;
    this.#map.fit(photos.flatMap((photo) => [this.#map.latLng(...photo.camera), ...this.#outlineOf(photo)]));
  }
}
