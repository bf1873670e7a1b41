// A map with the server's layers, and with targets and their ellipses on it.

import { html, setText, svg } from "./dom.js";
import { ellipseOffsetsM } from "./ellipse.js";
import { shortened, WARNING_SIGN } from "./format.js";
import L from "./leaflet.js";

export const MAX_ZOOM = 22; // The same as in maps/tiles.py.
const MAX_ONLINE_ZOOM = 19; // Few tile servers go closer, so their last tiles are enlarged.
const MAX_FIT_ZOOM = 19;
const ELLIPSE_POINTS = 48;
const METRES_PER_DEGREE = 111_195;

/** Keeps one layer on a map for each item, and redraws only the items that have changed. */
export class KeyedLayers {
  #leaflet;
  #drawn = new Map(); // By key: the layer, and the signature of the item that it shows.

  constructor(leaflet) {
    this.#leaflet = leaflet;
  }

  /** Each item has a `key`. `signatureOf` gives a text that changes when the item must be redrawn. */
  show(items, signatureOf, layerOf) {
    const former = this.#drawn;
    this.#drawn = new Map();
    for (const item of items) {
      const signature = signatureOf(item);
      let drawn = former.get(item.key);
      if (drawn?.signature === signature) former.delete(item.key);
      else drawn = { signature, layer: layerOf(item).addTo(this.#leaflet) };
      this.#drawn.set(item.key, drawn);
    }
    for (const { layer } of former.values()) layer.remove();
  }
}

export class TargetMap {
  #targets;
  #onChoose;
  #homeLon = null;
  #resizes = new ResizeObserver(() => this.leaflet.invalidateSize());

  /** `layers` are as maps/routes.py describes them. `onChoose` gets a clicked target's key. */
  constructor(element, layers, onChoose) {
    this.#onChoose = onChoose;
    this.leaflet = L.map(element, {
      zoomControl: false,
      attributionControl: false,
      keyboard: false,
      zoomSnap: 0.25,
      maxZoom: MAX_ZOOM,
    });
    this.leaflet.setView([0, 0], 1);
    this.#targets = new KeyedLayers(this.leaflet);
    L.control.scale({ imperial: false }).addTo(this.leaflet);
    this.#addLayers(element.parentElement, layers);
    this.#resizes.observe(element);
  }

  remove() {
    const frame = this.leaflet.getContainer().parentElement;
    for (const part of frame.querySelectorAll(".credits, .layers")) part.remove();
    this.#resizes.disconnect();
    this.leaflet.remove();
  }

  /** A place for Leaflet. Places either side of the antimeridian stay side by side. */
  latLng(lat, lon) {
    this.#homeLon ??= lon;
    return L.latLng(lat, lon - 360 * Math.round((lon - this.#homeLon) / 360));
  }

  fit(latLngs) {
    if (!latLngs.length) return;
    this.leaflet.fitBounds(latLngs, { padding: [12, 12], maxZoom: MAX_FIT_ZOOM, animate: false });
  }

  /**
   * Each target has a `key`, a `name`, a `shape`, and a `record` with its place and ellipse.
   * `symbol` may give its path more attributes.
   */
  showTargets(targets, chosenKey) {
    this.#targets.show(
      targets,
      (target) => targetSignature(target, target.key === chosenKey),
      (target) => this.#targetLayer(target, target.key === chosenKey),
    );
  }

  #targetLayer({ key, name, shape, symbol, record }, isChosen) {
    const centre = this.latLng(record.lat, record.lon);
    const text = record.warnings.length ? `${WARNING_SIGN} ${name}` : name;
    const icon = labelledIcon(svg("path", { d: shape, class: "marker", ...symbol }), text, isChosen ? "chosen" : "");
    const marker = L.marker(centre, { icon, keyboard: false, zIndexOffset: isChosen ? 1000 : 0 });
    marker.on("click", () => this.#onChoose(key));
    const outline = ellipseOutline(centre, record.ellipse);
    return L.layerGroup([L.polygon(outline, { className: "map-ellipse", interactive: false }), marker]);
  }

  #addLayers(frame, layers) {
    const credits = html("p", { class: "credits" });
    const switches = html("div", { class: "layers", role: "group", "aria-label": "Map layers" });
    const shown = new Set(layers);
    const showCredits = () => {
      setText(credits, [...shown].map((layer) => layer.credit).filter(Boolean).join(" · "));
    };
    layers.forEach((layer, zIndex) => {
      const isOnline = layer.url.startsWith("http");
      const tiles = L.tileLayer(layer.url, {
        zIndex,
        maxZoom: MAX_ZOOM,
        maxNativeZoom: isOnline ? MAX_ONLINE_ZOOM : MAX_ZOOM,
        referrerPolicy: isOnline && "origin", // OpenStreetMap's servers refuse a request without one.
        className: layer.is_relief ? "relief" : "",
      }).addTo(this.leaflet);
      const box = html("input", { type: "checkbox", checked: "" });
      box.addEventListener("change", () => {
        if (box.checked) {
          shown.add(layer);
          tiles.addTo(this.leaflet);
        } else {
          shown.delete(layer);
          tiles.remove();
        }
        showCredits();
      });
      switches.append(html("label", {}, box, shortened(layer.name)));
    });
    showCredits();
    frame.append(credits);
    if (layers.length > 1) frame.append(switches);
  }
}

/** A marker's icon: a symbol that is drawn about the origin, and a name beside it. */
export function labelledIcon(symbol, name, className) {
  const picture = svg("svg", { viewBox: "-20 -20 40 40", "aria-hidden": true }, symbol);
  const content = html("div", {}, picture, html("span", {}, shortened(name)));
  return L.divIcon({ html: content, className: `pin ${className}`, iconSize: [40, 40] });
}

function targetSignature({ name, shape, symbol, record: { lat, lon, ellipse, warnings } }, isChosen) {
  const axes = Object.values(ellipse).map((value) => value.toFixed(1));
  return JSON.stringify([name, shape, symbol, lat.toFixed(7), lon.toFixed(7), axes, warnings, isChosen]);
}

function ellipseOutline(centre, ellipse) {
  const eastMetresPerDegree = METRES_PER_DEGREE * Math.cos((centre.lat * Math.PI) / 180);
  return ellipseOffsetsM(ellipse, ELLIPSE_POINTS).map(([eastM, northM]) => {
    return [centre.lat + northM / METRES_PER_DEGREE, centre.lng + eastM / eastMetresPerDegree];
  });
}
