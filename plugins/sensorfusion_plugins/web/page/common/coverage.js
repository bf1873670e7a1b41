// Searched ground: an overlay and the gaps on a map, and a panel with the area seen.

import { html, setText, svg } from "./dom.js";
import L from "./leaflet.js";
import { labelledIcon, MAX_ZOOM } from "./map.js";
import { ask } from "./requests.js";

const ABOVE_OTHER_TILES = 100;
const SHOWN_GAPS = 5;
const GAP_SHAPE = "M-5-5H5V5H-5Z";

export class CoverageView {
  #map;
  #panel;
  #layers = L.layerGroup();
  #gaps = L.layerGroup().addTo(this.#layers);
  #overlay = null;
  #version = null;
  #gapsText = null;
  #isAsking = false;
  #isStale = false;
  #sentence = html("p", { class: "seen-sentence" });
  #legend = html("ul", { class: "seen-legend", "aria-label": "Finest ground resolution" });
  #gapButtons = html("div", { class: "seen-gaps" });
  #caveat = html("p", { class: "quiet" });

  /** `map` is a TargetMap, and `panel` an empty section, which stays hidden until ground is seen. */
  constructor(map, panel) {
    this.#map = map;
    this.#panel = panel;
    this.#layers.addTo(map.leaflet);
    const box = html("input", { type: "checkbox", checked: "" });
    box.addEventListener("change", () => (box.checked ? this.#layers.addTo(map.leaflet) : this.#layers.remove()));
    const title = html("div", { class: "title" }, html("h2", {}, "Ground seen"), html("label", {}, box, " On the map"));
    panel.append(title, this.#sentence, this.#legend, this.#gapButtons, this.#caveat);
  }

  /** Call it when the coverage may have changed. Only one request is under way at a time. */
  async refresh() {
    this.#isStale = true;
    if (this.#isAsking) return;
    this.#isAsking = true;
    while (this.#isStale) {
      this.#isStale = false;
      const summary = await ask("coverage.json").catch(() => null); // The page reports a lost link.
      if (summary) this.#show(summary);
    }
    this.#isAsking = false;
  }

  #show({ version, seen_m2, sentence, caveat, legend, gaps }) {
    this.#panel.hidden = !seen_m2;
    setText(this.#sentence, `${sentence}.`);
    setText(this.#caveat, caveat);
    if (!this.#legend.children.length) this.#legend.append(...legend.map(legendEntry));
    this.#showGaps(gaps.slice(0, SHOWN_GAPS));
    if (version !== this.#version && (seen_m2 || this.#overlay)) this.#replaceOverlay(version);
  }

  /** The old tiles stay until the new ones have come, so that the map does not blink. */
  #replaceOverlay(version) {
    this.#version = version;
    const options = { maxZoom: MAX_ZOOM, zIndex: ABOVE_OTHER_TILES, className: "seen-overlay loading" };
    const overlay = L.tileLayer(`coverage/{z}/{x}/{y}.png?version=${version}`, options);
    if (this.#overlay?.isLoading()) this.#layers.removeLayer(this.#overlay);
    this.#overlay = overlay;
    overlay.on("load", () => {
      overlay.getContainer().classList.remove("loading");
      for (const layer of this.#layers.getLayers()) {
        if (layer !== this.#overlay && layer !== this.#gaps) this.#layers.removeLayer(layer);
      }
    });
    this.#layers.addLayer(overlay);
  }

  #showGaps(gaps) {
    const text = JSON.stringify(gaps);
    if (text === this.#gapsText) return;
    this.#gapsText = text;
    this.#gaps.clearLayers();
    this.#gapButtons.replaceChildren();
    gaps.forEach((gap, index) => {
      const name = `Gap ${index + 1}`;
      const place = this.#map.latLng(gap.lat, gap.lon);
      const icon = labelledIcon(svg("path", { d: GAP_SHAPE }), name, "gap");
      L.marker(place, { icon, interactive: false, keyboard: false, zIndexOffset: -1000 }).addTo(this.#gaps);
      const button = html("button", { type: "button", title: gap.coordinates.dd }, `${name}: ${areaText(gap.area_m2)}`);
      button.addEventListener("click", () => this.#map.leaflet.panTo(place));
      this.#gapButtons.append(button);
    });
  }
}

function legendEntry({ colour, label }) {
  const swatch = svg("svg", { viewBox: "0 0 1 1", "aria-hidden": true }, svg("path", { d: "M0 0H1V1H0Z", fill: colour }));
  return html("li", {}, swatch, label);
}

function areaText(areaM2) {
  if (areaM2 >= 1e6) return `${(areaM2 / 1e6).toFixed(2)} km²`;
  if (areaM2 >= 1e4) return `${(areaM2 / 1e4).toFixed(1)} ha`;
  return `${Math.round(areaM2).toLocaleString("en")} m²`;
}
