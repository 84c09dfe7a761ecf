// The floor covered so far. The server remembers the visits; this browser, when to count from.

import { byId, setText } from "./dom.js";
import { get } from "./feed.js";
import { recall, remember } from "./memory.js";

const START_KEY = "coverage-after-s";
const REFRESH_MS = 500;

export class Coverage {
  #after_s;
  #now_s;
  #asked_ms = -Infinity;

  constructor(site, map) {
    this.map = map;
    this.live = !site.playback;
    this.#after_s = this.live ? parseFloat(recall(START_KEY)) || -Infinity : -Infinity;
    byId("afresh").hidden = !this.live;
    byId("afresh").onclick = () => this.#startAfresh();
  }

  async refresh(time_s) {
    this.#now_s = time_s;
    if (this.#after_s > time_s) this.#startAfresh(); // the site's clock has stepped back
    if (performance.now() - this.#asked_ms < REFRESH_MS) return;
    this.#asked_ms = performance.now();
    const query = this.live ? { after: this.#after_s } : { at: time_s };
    if (this.map.isGuiding && this.map.carried) query.ue = this.map.carried;
    const covered = await get("coverage", query);
    this.next_m = query.ue ? covered.next_m : undefined; // null says that no gap is left
    this.map.showCovered(covered);
    setText(byId("covered"), `${Math.round(100 * covered.share)}% covered`);
  }

  #startAfresh() {
    if (this.#now_s === undefined) return;
    this.#after_s = this.#now_s;
    this.#asked_ms = -Infinity;
    remember(START_KEY, this.#after_s);
  }
}
