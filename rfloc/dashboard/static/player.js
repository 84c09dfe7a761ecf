// Playback's controls and clock. Each viewer has their own, and the server keeps no position.

import { byId, setText } from "./dom.js";
import { duration } from "./format.js";

export class Player {
  #elapsed_s = 0;
  #length_s = 0;
  #playing = true;
  #last_ms = performance.now();

  constructor() {
    byId("playback").hidden = false;
    byId("play").onclick = () => this.#toggle();
    byId("seek").oninput = (event) => (this.#elapsed_s = event.target.valueAsNumber);
    document.onkeydown = (event) => {
      if (event.code !== "Space" || event.target.matches("button, select")) return;
      event.preventDefault();
      this.#toggle();
    };
  }

  /** Move on by the time since the last call, and give the time to show. */
  advance([first_s, last_s]) {
    const now_ms = performance.now();
    const step_s = this.#playing ? (byId("speed").value * (now_ms - this.#last_ms)) / 1000 : 0;
    this.#last_ms = now_ms;
    // The span grows while the replay is being worked out, so reaching its end is no pause.
    this.#length_s = last_s - first_s;
    this.#elapsed_s = Math.min(this.#elapsed_s + step_s, this.#length_s);
    Object.assign(byId("seek"), { max: this.#length_s, value: this.#elapsed_s });
    setText(byId("elapsed"), `${duration(this.#elapsed_s)} / ${duration(this.#length_s)}`);
    setText(byId("play"), this.#atEnd ? "Replay" : this.#playing ? "Pause" : "Play");
    return this.#atEnd ? last_s : first_s + this.#elapsed_s;
  }

  get #atEnd() {
    return this.#elapsed_s >= this.#length_s;
  }

  #toggle() {
    this.#playing = this.#atEnd || !this.#playing;
    if (this.#atEnd) this.#elapsed_s = 0;
  }
}
