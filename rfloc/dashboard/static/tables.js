// The tables of APs and UEs. Columns of the class "extra" are left out on a phone.

import { html, setAttributes, setText, svg, tint } from "./dom.js";
import { decimal, offset } from "./format.js";
import { errorEllipse, roundStep, ticks } from "./geometry.js";

const RESPONSE_DEPTH_DB = 40;
const WORST_FIRST = ["down", "degraded", "ok"];
const ROWS_AT_A_GLANCE = 12; // beyond this, troubled APs move to the top to be seen at all

export class ApTable {
  constructor(section, site) {
    this.table = section.querySelector("table");
    this.rows = new Map(site.aps.map((ap) => [ap.id, apRow(ap.id, site.profile)]));
    this.table.append(...[...this.rows.values()].map((row) => row.body));
    const scale = `${gridStepM(site.profile)} m/div, ${RESPONSE_DEPTH_DB} dB`;
    setText(section.querySelector("#response-scale"), scale);
  }

  show(status) {
    this.table.hidden = status.aps.length === 0; // a table of ranges tells nothing of the APs
    for (const ap of status.aps) {
      const { body, cells, state, curve } = this.rows.get(ap.id);
      setAttributes(body, { "data-state": ap.state });
      setText(state, ap.state);
      const figures = [ap.rate_hz, ap.level_dbfs, ap.snr_db].map((value) => decimal(value, 1));
      [...figures, offset(ap.clock_offset_s), ap.drops].forEach((t, i) => setText(cells[i], t));
      setAttributes(curve, { d: responsePath(ap.profile_db) });
    }
    if (status.aps.length > ROWS_AT_A_GLANCE) this.putWorstFirst(status.aps);
  }

  putWorstFirst(aps) {
    const ordered = WORST_FIRST.flatMap((state) => aps.filter((ap) => ap.state === state));
    const bodies = ordered.map((ap) => this.rows.get(ap.id).body);
    if (bodies.some((body, index) => body !== this.table.tBodies[index])) this.table.append(...bodies);
  }
}

export class UeTable {
  constructor(section, site) {
    this.rows = new Map(site.ues.map((ue, index) => [ue.id, ueRow(ue.id, index)]));
    section.querySelector("table").append(...[...this.rows.values()].map((row) => row.body));
  }

  show(status) {
    for (const { id, fix, reason, rate_hz } of status.ues) {
      const { body, cells, notes } = this.rows.get(id);
      setAttributes(body, { "data-state": fix && !reason ? "fixed" : "stale" });
      const velocity = fix?.velocity_m_per_s;
      const figures = [
        decimal(fix?.x_m, 2),
        decimal(fix?.y_m, 2),
        decimal(fix?.z_m, 2),
        decimal(fix && errorEllipse(fix.covariance_m2).major_m, 2),
        decimal(velocity && Math.hypot(...velocity), 1),
        decimal(rate_hz, 1),
        decimal(fix?.aps.length, 0),
      ];
      figures.forEach((text, index) => setText(cells[index], text));
      setText(notes, reason || !fix ? "no fix" : fix.notes.join(", "));
      setAttributes(notes, { title: reason?.replaceAll("`", "") ?? notes.textContent });
    }
  }
}

function apRow(id, profile) {
  const [state, cells] = [html("span", { class: "state" }), numberCells("extra", "", "", "extra", "extra")];
  const curve = svg("path", { class: "curve" });
  const response = html("td", { class: "response extra" }, responsePlot(profile, curve));
  const row = html("tr", {}, nameCell(id), html("td", {}, state), ...cells, response);
  return { body: html("tbody", {}, row), cells, state, curve };
}

function ueRow(id, index) {
  const cells = numberCells("", "", "extra", "", "extra", "extra", "");
  const notes = html("td", { class: "notes" });
  return { body: tint(html("tbody", {}, html("tr", {}, nameCell(id), ...cells, notes)), index), cells, notes };
}

const nameCell = (id) => html("th", { scope: "row" }, html("span", {}, id));
const numberCells = (...kinds) => kinds.map((kind) => html("td", { class: `number ${kind}` }));
const gridStepM = ({ steps, step_m }) => roundStep((steps * step_m) / 8);

/** Path length runs to the right, with a grid line on the strongest path. */
function responsePlot(profile, curve) {
  const { steps, peak, step_m } = profile;
  const lines = ticks(-peak * step_m, (steps - 1 - peak) * step_m, gridStepM(profile));
  const grid = lines.map((m) => `M${peak + m / step_m} -2V${RESPONSE_DEPTH_DB}`).join("");
  const frame = { viewBox: `0 -2 ${steps - 1} ${RESPONSE_DEPTH_DB + 2}`, preserveAspectRatio: "none" };
  return svg("svg", frame, svg("path", { class: "grid", d: grid }), curve);
}

function responsePath(profile_db) {
  if (!profile_db.length) return "";
  const below = RESPONSE_DEPTH_DB + 9; // the outline closes out of sight
  const points = profile_db.map((db, step) => `L${step} ${Math.min(db, RESPONSE_DEPTH_DB)}`);
  return `M-1 ${below}${points.join("")}L${profile_db.length} ${below}`;
}
