// The map: UEs with their trails and error ellipses over the floor and what is covered of it.

import { byId, html, setAttributes, svg, tint } from "./dom.js";
import { drawAp, drawArea, drawBeacon } from "./floor.js";
import { errorEllipse, extentOf, View } from "./geometry.js";
import { followGestures } from "./gestures.js";
import { drawGoal } from "./goal.js";
import { boxAround, placeLabel, shortNames } from "./labels.js";
import { recall, remember } from "./memory.js";

const GAP_EPOCHS = 10; // a trail does not bridge an outage longer than this
const HEADER_PX = 150;
const ZOOMED = 1.1;
const MARK_PX = 7; // from a mark's middle to its edge
const UE_FONT = "bold 12px system-ui, sans-serif";

export class FloorMap {
  goal = {};
  isFollowing = true;
  taken = []; // the boxes of the marks and words that stand still

  constructor(root, site) {
    this.site = site;
    this.view = new View(extentOf(site));
    this.floor = svg("g", {});
    this.covered = svg("path", { class: "covered" });
    this.apMarks = this.beaconMarks = new Map();
    const groups = [site.aps, site.beacons, site.ues].map((nodes) => nodes.map((node) => node.id));
    this.names = new Map(groups.flatMap((ids) => [...shortNames(ids)]));
    this.ueMarks = new Map(site.ues.map(({ id }, index) => [id, ueMark(id, this.names.get(id), index)]));
    this.goalMarks = svg("g", { class: "goal" });
    root.replaceChildren(this.floor, this.goalMarks, ...[...this.ueMarks.values()].map((mark) => mark.group));
    byId("carried").replaceChildren(...site.ues.map(({ id }) => html("option", { value: id }, this.names.get(id))));
    this.listen(root);
  }

  /** The id of the UE to follow: a survey's, or the chosen one, or else the first that has a fix. */
  get carried() {
    const fixed = this.shown?.[0].ues.find((ue) => ue.fix && !ue.reason);
    const chosen = this.ueMarks.has(recall("carried")) ? recall("carried") : null;
    return this.goal.activity?.ue ?? chosen ?? fixed?.id ?? this.site.ues[0]?.id;
  }

  get carriedFix() {
    const id = this.carried;
    return this.shown?.[0].ues.find((ue) => ue.id === id)?.fix;
  }

  get isGuiding() {
    return Boolean(this.goal.activity);
  }

  /** `trails` holds each UE's recent fixes, oldest first. */
  show(status, trails) {
    const before = this.carriedFix;
    this.shown = [status, trails];
    const fix = this.carriedFix;
    const follows = this.isFollowing && this.view.zoom > ZOOMED && !this.pointers.size;
    if (follows && fix && fix.time_s !== before?.time_s && this.view.follow(fix.x_m, fix.y_m)) this.redraw();
    else this.drawMoving();
  }

  /** `activity` is a walk or a survey that is under way. */
  showGoal(next_m, activity) {
    this.goal = { next_m, activity };
    this.goalMarks.replaceChildren(...drawGoal(this.goal, this.carriedFix, this.view));
  }

  drawMoving() {
    const [status, trails] = this.shown;
    for (const ap of status.aps) this.apMarks.get(ap.id)?.setAttribute("data-state", ap.state);
    const troubled = new Set(status.troubles.map((trouble) => trouble.node));
    for (const [id, mark] of this.beaconMarks) mark.classList.toggle("troubled", troubled.has(id));
    const taken = [...this.taken];
    for (const ue of status.ues) this.drawUe(ue, trails.get(ue.id) ?? [], taken);
    this.showGoal(this.goal.next_m, this.goal.activity);
    const isZoomed = this.view.zoom > ZOOMED;
    byId("follow").hidden = !isZoomed || this.isFollowing || !this.carriedFix;
    byId("carried").hidden = this.site.ues.length < 2 || !(isZoomed || this.isGuiding);
    if (document.activeElement !== byId("carried")) byId("carried").value = this.carried;
  }

  showCovered({ tile_m: [width, height], tiles }) {
    const tile = ([column, row]) => `M${column * width} ${row * height}h${width}v${height}h${-width}Z`;
    setAttributes(this.covered, { d: tiles.map(tile).join("") });
  }

  drawUe({ id, fix, reason }, fixes, taken) {
    const { group, trail, body, ellipse, name } = this.ueMarks.get(id);
    group.dataset.state = !fix ? "unseen" : reason ? "stale" : "fixed";
    if (!fix) return;
    const [x, y] = this.view.toPixels(fix.x_m, fix.y_m);
    const { major_m, minor_m, angle_deg } = errorEllipse(fix.covariance_m2);
    const [rx, ry] = [major_m * this.view.scale, minor_m * this.view.scale];
    setAttributes(body, { transform: `translate(${x} ${y})` });
    setAttributes(ellipse, { rx, ry, transform: `rotate(${-angle_deg - this.view.turn_deg})` });
    setAttributes(trail, { d: this.pathOf(fixes) });
    name.classList.toggle("crowded", !placeLabel(name, [x, y], -12, taken, this.view, UE_FONT));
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
    const { site, view, names } = this;
    this.apMarks = new Map(site.aps.map((ap) => [ap.id, drawAp(ap, names.get(ap.id), view)]));
    this.beaconMarks = new Map(site.beacons.map((b) => [b.id, drawBeacon(b, names.get(b.id), view)]));
    const marks = [...this.apMarks.values(), ...this.beaconMarks.values()];
    this.floor.replaceChildren(drawArea(site.area, view, this.covered), ...marks);
    this.placeNames([...site.aps, ...site.beacons], marks);
    if (this.shown) this.drawMoving();
  }

  /** A name with no room is left out until a zoom makes some. */
  placeNames(nodes, marks) {
    const places = nodes.map((node) => this.view.toPixels(...node.position_m));
    const numbers = [...this.floor.querySelectorAll(".tick")].map((tick) => tick.getBBox());
    this.taken = [
      ...places.map(([x, y]) => boxAround(x, y, MARK_PX)),
      ...numbers.map(({ x, y, width, height }) => [x, y, x + width, y + height]),
    ];
    marks.forEach((mark, index) => {
      const name = mark.querySelector("text");
      const below = Number(name.getAttribute("y"));
      name.classList.toggle("crowded", !placeLabel(name, places[index], below, this.taken, this.view));
    });
  }

  listen(root) {
    // Whoever moves the UE out of the window wants to see something else.
    this.pointers = followGestures(root, this.view, () => {
      const fix = this.carriedFix;
      this.isFollowing = !fix || this.view.holds(fix.x_m, fix.y_m);
      this.redraw();
    });
    byId("follow").onclick = () => {
      const fix = this.carriedFix;
      if (fix && this.view.zoom > ZOOMED) this.view.centre = [fix.x_m, fix.y_m];
      this.isFollowing = true;
      this.redraw();
    };
    byId("carried").onchange = (event) => {
      remember("carried", event.target.value);
      byId("follow").onclick();
    };
    byId("fit").onclick = root.ondblclick;
    new ResizeObserver(([{ contentRect }]) => {
      const mayTurn = getComputedStyle(root).getPropertyValue("--may-turn") !== "";
      // By the screen's shape alone: a panel or a keyboard that comes and goes must not turn the floor.
      if (innerWidth !== this.turnedAt) this.view.turnFor(innerWidth, innerHeight - HEADER_PX, mayTurn);
      this.turnedAt = innerWidth;
      this.view.resize(contentRect.width, contentRect.height);
      this.redraw();
    }).observe(root);
  }
}

function ueMark(id, short, index) {
  const trail = svg("path", { class: "trail" });
  const ellipse = svg("ellipse", {});
  const name = svg("text", {}, short);
  const body = svg("g", {}, svg("title", {}, id), ellipse, svg("circle", { r: 4.5 }), name);
  const group = tint(svg("g", { class: "ue", "data-state": "unseen" }, trail, body), index);
  return { group, trail, body, ellipse, name };
}
