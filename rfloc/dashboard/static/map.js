// The map: UEs with their trails and error ellipses over the floor and what is covered of it.

import { byId, setAttributes, svg, tint } from "./dom.js";
import { drawAp, drawArea, drawBeacon } from "./floor.js";
import { errorEllipse, extentOf, View } from "./geometry.js";
import { followGestures } from "./gestures.js";

const GAP_EPOCHS = 10; // a trail does not bridge an outage longer than this

export class FloorMap {
  constructor(root, site) {
    this.site = site;
    this.view = new View(extentOf(site));
    this.floor = svg("g", {});
    this.covered = svg("path", { class: "covered" });
    this.apMarks = this.beaconMarks = new Map();
    this.ueMarks = new Map(site.ues.map((ue, index) => [ue.id, ueMark(ue.id, index)]));
    root.replaceChildren(this.floor, ...[...this.ueMarks.values()].map((mark) => mark.group));
    this.listen(root);
  }

  /** `trails` holds each UE's recent fixes, oldest first. */
  show(status, trails) {
    this.shown = [status, trails];
    for (const ap of status.aps) this.apMarks.get(ap.id)?.setAttribute("data-state", ap.state);
    const troubled = new Set(status.troubles.map((trouble) => trouble.node));
    for (const [id, mark] of this.beaconMarks) mark.classList.toggle("troubled", troubled.has(id));
    for (const ue of status.ues) this.drawUe(ue, trails.get(ue.id) ?? []);
  }

  showCovered({ tile_m: [width, height], tiles }) {
    const tile = ([column, row]) => `M${column * width} ${row * height}h${width}v${height}h${-width}Z`;
    setAttributes(this.covered, { d: tiles.map(tile).join("") });
  }

  drawUe({ id, fix, reason }, fixes) {
    const { group, trail, body, ellipse } = this.ueMarks.get(id);
    group.dataset.state = !fix ? "unseen" : reason ? "stale" : "fixed";
    if (!fix) return;
    const [x, y] = this.view.toPixels(fix.x_m, fix.y_m);
    const { major_m, minor_m, angle_deg } = errorEllipse(fix.covariance_m2);
    const [rx, ry] = [major_m * this.view.scale, minor_m * this.view.scale];
    setAttributes(body, { transform: `translate(${x} ${y})` });
    setAttributes(ellipse, { rx, ry, transform: `rotate(${-angle_deg - this.view.turn_deg})` });
    setAttributes(trail, { d: this.pathOf(fixes) });
  }

  pathOf(fixes) {
    const gap_s = GAP_EPOCHS / this.site.epoch_rate_hz;
    const steps = fixes.map((fix, index) => {
      const joined = index > 0 && fix.time_s - fixes[index - 1].time_s <= gap_s;
      const [x, y] = this.view.toPixels(fix.x_m, fix.y_m);
      return `${joined ? "L" : "M"}${x.toFixed(1)} ${y.toFixed(1)}`;
    });
    return steps.join("");
  }

  redraw() {
    const { site, view } = this;
    this.apMarks = new Map(site.aps.map((ap) => [ap.id, drawAp(ap, view)]));
    this.beaconMarks = new Map(site.beacons.map((beacon) => [beacon.id, drawBeacon(beacon, view)]));
    const marks = [...this.apMarks.values(), ...this.beaconMarks.values()];
    this.floor.replaceChildren(drawArea(site.area, view, this.covered), ...marks);
    if (this.shown) this.show(...this.shown);
  }

  listen(root) {
    followGestures(root, this.view, () => this.redraw());
    byId("fit").onclick = root.ondblclick;
    new ResizeObserver(([{ contentRect }]) => {
      const mayTurn = getComputedStyle(root).getPropertyValue("--may-turn") !== "";
      this.view.resize(contentRect.width, contentRect.height, mayTurn);
      this.redraw();
    }).observe(root);
  }
}

function ueMark(id, index) {
  const trail = svg("path", { class: "trail" });
  const ellipse = svg("ellipse", {});
  const body = svg("g", {}, ellipse, svg("circle", { r: 4.5 }), svg("text", { y: -12 }, id));
  const group = tint(svg("g", { class: "ue", "data-state": "unseen" }, trail, body), index);
  return { group, trail, body, ellipse };
}
