// The sky from the station, north up and east to the right: the pass, the satellite and the rotator.

import { clock, seconds } from "../format.js";

const RADIANS = Math.PI / 180;

export function projection(pen) {
  const centre = [pen.width / 2, pen.height / 2];
  const radius = Math.min(pen.width, pen.height) / 2 - 19;
  // A rotator that has flipped over the zenith has an elevation above 90, which lands where it points.
  function place(azimuthDeg, elevationDeg) {
    const reach = radius * (1 - elevationDeg / 90);
    return [centre[0] + reach * Math.sin(azimuthDeg * RADIANS), centre[1] - reach * Math.cos(azimuthDeg * RADIANS)];
  }
  return { centre, radius, place };
}

export function drawGrid(pen) {
  const { centre, radius, place } = projection(pen);
  const beyond = (pixels) => (-90 * pixels) / radius;
  for (let azimuth = 0; azimuth < 360; azimuth += 10) {
    pen.line([place(azimuth, 0), place(azimuth, azimuth % 90 ? -beyond(azimuth % 30 ? 3 : 6) : 90)], azimuth % 90 ? "edge" : "line");
  }
  pen.ring(centre, radius, "edge");
  for (const elevation of [30, 60]) {
    pen.ring(centre, radius * (1 - elevation / 90), "line");
    pen.text(`${elevation}°`, [place(270, elevation)[0] + 3, centre[1] - 7], "dim", "left");
  }
  [..."NESW"].forEach((letter, index) => pen.text(letter, place(90 * index, beyond(10))));
}

export function drawSky(pen, path, track, rotatorDeg, timeS) {
  const { centre, radius, place } = projection(pen);
  pen.dot(centre, radius, "well");
  drawGrid(pen);

  const points = path.map((point) => place(point.azimuth_deg, point.elevation_deg));
  const satellite = track?.elevation_deg >= 0 ? place(track.azimuth_deg, track.elevation_deg) : null;
  const flown = path.filter((point) => seconds(point.time) < timeS).length;
  pen.line([...points.slice(0, flown), satellite], "accent", { width: 2, alpha: 0.35 });
  pen.line([satellite, ...points.slice(flown)], "accent", { width: 2 });
  if (path.length) {
    pen.dot(points[0], 2.5, "accent");
    pen.text(`rise ${clock(seconds(path[0].time)).slice(0, 5)}`, [12, pen.height - 12], "dim", "left");
    pen.text(`set ${clock(seconds(path.at(-1).time)).slice(0, 5)}`, [pen.width - 12, pen.height - 12], "dim", "right");
  }
  if (rotatorDeg) {
    pen.ring(place(...rotatorDeg), 9, "second", { width: 1.5 });
    pen.text("○ rotator", [10, 12], "second", "left");
  }
  if (satellite) drawSatellite(pen, satellite);
}

export function drawSatellite(pen, point) {
  pen.dot(point, 9, "good", 0.2);
  pen.dot(point, 4, "good");
}
