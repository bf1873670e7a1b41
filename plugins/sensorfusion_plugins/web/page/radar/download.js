// Names the files that the page saves, and makes the targets' GeoJSON file.

import { byId } from "../common/dom.js";

/** Without a link the file is made from the page's own copy: it may be the only one to hand. */
export function offerDownload(feed) {
  const anchor = byId("download");
  anchor.addEventListener("click", () => {
    URL.revokeObjectURL(anchor.href);
    anchor.download = nameWithOrigin("targets.geojson", feed.run?.origin);
    anchor.href = feed.link === "up" ? "targets.geojson" : geoJsonUrl(feed.ofKind("target"));
  });
  for (const link of [byId("download-gpx"), byId("download-caltopo")]) {
    link.addEventListener("click", () => {
      link.download = nameWithOrigin(link.getAttribute("href"), feed.run?.origin);
    });
  }
}

/** A file that is not from a live flight says so in its name, as targets-sim.gpx does. */
export function nameWithOrigin(name, origin = "live") {
  return origin === "live" ? name : name.replace(".", `-${origin}.`);
}

export function geoJsonUrl(targets) {
  const collection = { type: "FeatureCollection", features: targets.map(featureOf) };
  return URL.createObjectURL(new Blob([JSON.stringify(collection)], { type: "application/geo+json" }));
}

/** The same feature as `targets_geojson` in frames.py makes. */
function featureOf({ record, is_over }) {
  const coordinates = [record.lon, record.lat];
  if (record.alt_hae_m !== null) coordinates.push(record.alt_hae_m);
  return {
    type: "Feature",
    geometry: { type: "Point", coordinates },
    properties: { ...record, ended: is_over },
  };
}
