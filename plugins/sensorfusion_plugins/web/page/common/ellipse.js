// The outline of an error ellipse, for the map and the scope.

/** Points around the ellipse, each as [east, north] in metres from its centre. */
export function ellipseOffsetsM({ major_m, minor_m, bearing_deg }, count) {
  const bearing = (bearing_deg * Math.PI) / 180;
  const sin = Math.sin(bearing);
  const cos = Math.cos(bearing);
  return Array.from({ length: count }, (_, index) => {
    const angle = (2 * Math.PI * index) / count;
    const alongM = major_m * Math.cos(angle);
    const acrossM = minor_m * Math.sin(angle);
    return [alongM * sin + acrossM * cos, alongM * cos - acrossM * sin];
  });
}
