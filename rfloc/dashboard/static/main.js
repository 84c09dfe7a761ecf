// The page's loop: ask for the status, show it, and say so loudly when it no longer comes.

import { CalibrationPanel } from "./calibration.js";
import { Coverage } from "./coverage.js";
import { byId } from "./dom.js";
import { get, Trails } from "./feed.js";
import { extentOf } from "./geometry.js";
import { showLink, showSite, showTotals } from "./header.js";
import { FloorMap } from "./map.js";
import { Player } from "./player.js";
import { ApTable, UeTable } from "./tables.js";
import { showTroubles } from "./troubles.js";

const POLL_MS = 80; // after each answer, so a slow link gets fewer requests and never a backlog
const RETRY_MS = 1000;
const STALL_MS = 3000; // the CPU node makes a status at least once a second
const WIDE_ASPECT = 1.9; // a longer floor gets the page's whole width, with the tables below it

class Page {
  trails = new Trails();
  changed_ms = performance.now();

  constructor(site) {
    this.site = site;
    const { width, height } = extentOf(site);
    document.body.dataset.shape = width / height > WIDE_ASPECT ? "wide" : "compact";
    byId("floor").style.setProperty("--slope", height / width);
    showSite(site);
    this.map = new FloorMap(byId("map"), site);
    this.coverage = new Coverage(site, this.map);
    this.tables = [new ApTable(byId("aps"), site), new UeTable(byId("ues"), site)];
    this.calibration = site.calibrates ? new CalibrationPanel(site, this.map) : null;
    this.player = site.playback && new Player();
  }

  async refresh({ playback }) {
    const query = playback?.span_s ? { at: this.player.advance(playback.span_s) } : {};
    const status = await get("status", query);
    if (status.time_s !== this.time_s) await this.show(status);
    await this.coverage.refresh(status.time_s);
    await this.calibration?.refresh(this.coverage.next_m);
    if (playback) showLink("playback");
    else if (performance.now() - this.changed_ms < STALL_MS) showLink("live");
    else this.showLost("The CPU node answers, but has stopped working. Look at its log, and restart it.");
  }

  async show(status) {
    await this.trails.moveTo(status.time_s);
    this.map.show(status, this.trails.byUe);
    for (const table of this.tables) table.show(status);
    showTroubles(status, this.site.file);
    showTotals(status);
    this.time_s = status.time_s;
    this.changed_ms = performance.now();
  }

  showLost(why) {
    const age_s = Math.round((performance.now() - this.changed_ms) / 1000);
    showLink("lost", `${why} What you see is ${age_s} s old.`);
  }
}

function showFailure(error, page) {
  if (error.code === 503) showLink("starting");
  else if (error.code === 401) location.reload(); // which asks for the new token
  else if (!page) showLink("lost", "The server does not answer.");
  else if (page.player) page.showLost("The player does not answer. Start rfloc play again.");
  else page.showLost("The CPU node does not answer. Check that it runs, and the network to it.");
}

const identity = (site) => JSON.stringify({ ...site, playback: site.playback?.name });
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

for (let page, site; ; ) {
  try {
    // A replay's span grows, and a server that was lost may be back with another site.
    if (!site || site.playback) site = await get("site");
    page ??= new Page(site);
    if (identity(site) === identity(page.site)) await page.refresh(site);
    else location.reload();
    await sleep(document.hidden ? RETRY_MS : POLL_MS);
  } catch (error) {
    console.warn(error);
    site = undefined;
    showFailure(error, page);
    await sleep(RETRY_MS);
  }
}
