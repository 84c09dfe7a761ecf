// What stands still on the map: the floor with its picture, grid and walls, and the nodes.

import { setAttributes, svg } from "./dom.js";
import { decimal } from "./format.js";
import { roundStep, ticks } from "./geometry.js";

const GRID_PX = 44; // at least, so that the numbers fit
const LOBE = "M0 0L13 -15A20 20 0 0 1 13 15Z"; // points to +x, like a facing of 0

// Made once: a new element would fetch the picture again at every step of a drag.
const picture = svg("image", { preserveAspectRatio: "none" });

/** `covered` is an element to lay over the floor, drawn in metres from its lowest x and y. */
export function drawArea(area, view, covered) {
  const pixels = (corners_m) => corners_m.map((corner) => view.toPixels(...corner)).join(" ");
  const points = pixels(area.corners_m);
  const walls = svg("clipPath", { id: "walls" }, svg("polygon", { points }));
  const group = svg("g", {}, walls, svg("polygon", { class: "area", points }));
  const from = (x_m, y_m) => `translate(${view.toPixels(x_m, y_m)}) rotate(${-view.turn_deg})`;
  if (area.image) {
    const [width, height] = [area.x_m, area.y_m].map(([low, high]) => (high - low) * view.scale);
    const transform = from(area.x_m[0], area.y_m[1]);
    setAttributes(picture, { href: "v1/image", width, height, transform });
    group.append(picture);
  }
  const metres = `${from(area.x_m[0], area.y_m[0])} scale(${view.scale} ${-view.scale})`;
  const { lines, numbers } = drawGrid(area, view);
  const pillars = area.pillars_m.map((m) => svg("polygon", { class: "pillar", points: pixels(m) }));
  const inner = area.walls_m.map((m) => svg("polyline", { class: "wall", points: pixels(m) }));
  const onFloor = [svg("g", { transform: metres }, covered), ...lines, ...pillars, ...inner];
  group.append(svg("g", { "clip-path": "url(#walls)" }, ...onFloor), ...numbers);
  return group;
}

function drawGrid(area, view) {
  const spans = [area.x_m, area.y_m];
  const ends = [0, 1].map((end) => view.toPixels(area.x_m[end], area.y_m[end]));
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => rising(ends.map((end) => end[axis])));
  const seen = [view.toMetres(0, 0), view.toMetres(view.width, view.height)];
  const longest = Math.max(...spans.flat().map((m) => m.toFixed().length));
  const step = roundStep(Math.max(GRID_PX, 10 * longest) / view.scale);
  // The numbers keep to the window's edge once the area's has left it.
  const axisLeft = Math.max(left - 20, 7 * longest + 8);
  const axisBottom = Math.min(bottom + 38, view.height - 5);
  const below = (x, text) => svg("text", { class: "tick", x, y: axisBottom }, text);
  const beside = (y, text) => svg("text", { class: "tick side", x: axisLeft, y: y + 4 }, text);
  const across = view.turn_deg ? 1 : 0; // the axis that runs across the screen
  const lines = [];
  const numbers = [below(right + 30, `${"xy"[across]}, m`), beside(top - 32, `${"yx"[across]}, m`)];
  spans.forEach(([low, high], axis) => {
    const [first, last] = rising(seen.map((corner) => corner[axis]));
    for (const m of ticks(Math.max(low, first), Math.min(high, last), step)) {
      const [x, y] = view.toPixels(m, m);
      const label = String(m).replace("-", "−");
      const d = axis === across ? `M${x} ${top}V${bottom}` : `M${left} ${y}H${right}`;
      lines.push(svg("path", { class: "grid", d }));
      numbers.push(axis === across ? below(x, label) : beside(y, label));
    }
  });
  return { lines, numbers };
}

const rising = (values) => values.sort((a, b) => a - b);

export function drawAp(ap, name, view) {
  const lobe_deg = ap.broadside_deg + view.turn_deg;
  const group = marker("ap", ap, name, view, nameY(ap.shape, (lobe_deg * Math.PI) / 180));
  if (ap.shape === "line") {
    group.append(svg("path", { class: "lobe", d: LOBE, transform: `rotate(${-lobe_deg})` }));
  } else if (ap.shape === "plane") {
    group.append(svg("circle", { class: "lobe", r: 15 }));
  }
  const [x0, y0] = view.toPixels(...ap.position_m);
  for (const array of ap.arrays ?? []) {
    const [x, y] = view.toPixels(...array.position_m);
    const [cx, cy] = [x - x0, y - y0];
    const dot = svg("circle", { class: "antenna", cx, cy, r: 3.5 }, svg("title", {}, array.id));
    group.append(svg("path", { class: "cable", d: `M0 0L${cx} ${cy}` }), dot);
  }
  group.append(svg("rect", { x: -5, y: -5, width: 10, height: 10, rx: 2 }));
  return group;
}

/** How far below an AP its name stands, to be clear of the lobe. */
function nameY(shape, lobe_rad) {
  if (shape !== "line") return shape === "plane" ? -19 : -11;
  if (Math.abs(Math.sin(lobe_rad)) < 0.5) return -19;
  return Math.sin(lobe_rad) > 0 ? 20 : -11;
}

export function drawBeacon(beacon, name, view) {
  const group = marker("beacon", beacon, name, view, 21);
  group.append(svg("path", { d: "M0 -7L7 0L0 7L-7 0Z" }));
  return group;
}

function marker(kind, node, name, view, below) {
  const [x, y] = view.toPixels(...node.position_m);
  const place = node.position_m.map((m) => decimal(m, 2)).join(", ");
  const array = node.antennas > 1 ? `, with ${node.antennas} antennas` : "";
  return svg(
    "g",
    { class: kind, transform: `translate(${x} ${y})` },
    svg("title", {}, `${node.id} at ${place} m${array}`),
    svg("text", { y: below }, name),
  );
}
