// What stands still on the map: the area with its picture and grid, the APs and the beacons.

import { setAttributes, svg } from "./dom.js";
import { decimal } from "./format.js";
import { roundStep, ticks } from "./geometry.js";

const GRID_PX = 44; // at least, so that the numbers fit
const LOBE = "M0 0L13 -15A20 20 0 0 1 13 15Z"; // points to +x, like a facing of 0

// Made once: a new element would fetch the picture again at every step of a drag.
const picture = svg("image", { preserveAspectRatio: "none" });

export function drawArea(area, view) {
  const [left, top] = view.toPixels(area.x_m[0], area.y_m[1]);
  const [right, bottom] = view.toPixels(area.x_m[1], area.y_m[0]);
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  const group = svg("g", {}, svg("rect", { class: "area", ...box }));
  if (area.image) {
    setAttributes(picture, { href: "v1/image", ...box });
    group.append(picture);
  }
  group.append(drawGrid(area, view, [left, top, right, bottom]));
  return group;
}

function drawGrid(area, view, [left, top, right, bottom]) {
  const group = svg("g", {});
  const [lowX, lowY] = view.toMetres(0, view.height);
  const [highX, highY] = view.toMetres(view.width, 0);
  const longest = Math.max(...[...area.x_m, ...area.y_m].map((m) => m.toFixed().length));
  const step = roundStep(Math.max(GRID_PX, 10 * longest) / view.scale);
  const label = (m) => String(m).replace("-", "−");
  // The numbers keep to the window's edge once the area's has left it.
  const axisLeft = Math.max(left - 20, 7 * longest + 8);
  const axisBottom = Math.min(bottom + 38, view.height - 5);
  for (const x_m of ticks(Math.max(area.x_m[0], lowX), Math.min(area.x_m[1], highX), step)) {
    const [x] = view.toPixels(x_m, 0);
    group.append(
      svg("path", { class: "grid", d: `M${x} ${top}V${bottom}` }),
      svg("text", { class: "tick", x, y: axisBottom }, label(x_m)),
    );
  }
  for (const y_m of ticks(Math.max(area.y_m[0], lowY), Math.min(area.y_m[1], highY), step)) {
    const [, y] = view.toPixels(0, y_m);
    group.append(
      svg("path", { class: "grid", d: `M${left} ${y}H${right}` }),
      svg("text", { class: "tick side", x: axisLeft, y: y + 4 }, label(y_m)),
    );
  }
  group.append(svg("text", { class: "tick", x: right + 26, y: axisBottom }, "m"));
  return group;
}

export function drawAp(ap, view) {
  const nameAbove = Math.sin((ap.facing_deg * Math.PI) / 180) < 0.5; // clear of the lobe
  const group = marker("ap", ap, view, nameAbove ? -11 : 20);
  if (ap.antennas > 1) {
    group.append(svg("path", { class: "lobe", d: LOBE, transform: `rotate(${-ap.facing_deg})` }));
  }
  group.append(svg("rect", { x: -5, y: -5, width: 10, height: 10, rx: 2 }));
  return group;
}

export function drawBeacon(beacon, view) {
  const group = marker("beacon", beacon, view, 21);
  group.append(svg("path", { d: "M0 -7L7 0L0 7L-7 0Z" }));
  return group;
}

function marker(kind, node, view, nameY) {
  const [x, y] = view.toPixels(...node.position_m);
  const place = node.position_m.map((m) => decimal(m, 2)).join(", ");
  return svg(
    "g",
    { class: kind, transform: `translate(${x} ${y})` },
    svg("title", {}, `${node.id} at ${place} m`),
    svg("text", { y: nameY }, node.id),
  );
}
