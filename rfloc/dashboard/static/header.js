// The top of the page: what is shown, whether to believe it, and the totals.

import { byId, setNotice, setText } from "./dom.js";
import { timeOfDay } from "./format.js";

const LINK_NAMES = { starting: "Connecting", live: "Live", playback: "Playback", lost: "No connection" };

export function showSite(site) {
  const nodes = site.aps.length + site.ues.length + site.beacons.length;
  const some = site.simulated.length < nodes ? `${site.simulated.length} of ${nodes} radios simulated` : "";
  setNotice(byId("simulated"), site.simulated.length ? some || "Simulated radios" : "");
  const facts = [
    site.playback?.name,
    `${Number((site.carrier_hz / 1e9).toFixed(3))} GHz`,
    `${Number((site.bandwidth_hz / 1e6).toFixed(1))} MHz wide`,
    `clock mode ${site.clock_mode}`,
  ];
  setText(byId("signal"), facts.filter(Boolean).join(" · "));
}

export function showTotals(status) {
  const share = (nodes, test) => (nodes.length ? `${nodes.filter(test).length}/${nodes.length}` : "–");
  const drops = Object.entries(status.drops).filter(([, count]) => count > 0);
  setText(byId("total-aps"), share(status.aps, (ap) => ap.state === "ok"));
  setText(byId("total-ues"), share(status.ues, (ue) => ue.fix && !ue.reason));
  setText(byId("total-fixes"), status.fixes.toLocaleString());
  setText(byId("total-drops"), drops.reduce((sum, [, count]) => sum + count, 0).toLocaleString());
  setText(byId("time"), timeOfDay(status.time_s));
  const causes = drops.map(([cause, count]) => `${count.toLocaleString()} ${cause}`).join(" · ");
  setNotice(byId("drops"), causes && `Messages dropped: ${causes}`);
}

/** `link` is a key of LINK_NAMES. */
export function showLink(link, alarm) {
  document.body.dataset.link = link;
  document.title = `rfloc · ${LINK_NAMES[link]}`;
  setText(byId("link"), LINK_NAMES[link]);
  setNotice(byId("alarm"), alarm);
}
