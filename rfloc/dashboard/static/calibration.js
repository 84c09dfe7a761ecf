// The panel of the calibration: how it stands, where to go, and the taps that steer it.

import { keepAwake } from "./awake.js";
import { byId, html, setProse, setText } from "./dom.js";
import { get, post } from "./feed.js";
import { decimal, minutes, moment } from "./format.js";
import { recall, remember } from "./memory.js";

const REFRESH_MS = 250;
const REFUSAL_MS = 6000;
const SHORT_WALK_S = 20; // as `rfloc calibrate --walk` warns
const STARTS = ["walk", "survey", "resume"];
const ON_THE_FLOOR = ["walking", "waiting"];
const OVER = ["done", "stopped", "failed"];
const CLOSED_KEY = "closed-result";
const LABELS = {
  walk: "Start a walk",
  survey: "Start a survey",
  resume: "Resume survey",
  take: "The UE is here",
  extend: "+30 s",
  skip: "Skip",
  redo: "Redo",
  finish: "Finish",
  stop: "Cancel",
};

export class CalibrationPanel {
  activity = null;
  #state;
  #asked_ms = -Infinity;
  #tapped; // the turn of a tap that has not been followed yet
  #posts = 0;
  #refusal = {};

  constructor(site, map) {
    Object.assign(this, { site, map, root: byId("calibration") });
    this.buttons = new Map(Object.keys(LABELS).map((action) => [action, this.#button(action)]));
    byId("actions").prepend(...this.buttons.values());
    byId("close").onclick = () => this.#close();
    new ResizeObserver(() => {
      document.body.style.setProperty("--panel-height", `${this.root.offsetHeight}px`);
    }).observe(this.root);
  }

  get isBusy() {
    return Boolean(this.activity) && !OVER.includes(this.activity.phase);
  }

  /** `next_m` is where a walk should go next. */
  async refresh(next_m) {
    this.next_m = next_m;
    if (performance.now() - this.#asked_ms < REFRESH_MS) return;
    this.#asked_ms = performance.now();
    const posts = this.#posts;
    const state = await get("calibration");
    if (posts === this.#posts) this.#show(state); // or it may be older than a tap's answer
  }

  #show(state) {
    this.#state = state;
    const isClosed = OVER.includes(state.activity?.phase) && recall(CLOSED_KEY) === keyOf(state.activity);
    const [before, wasBusy] = [this.activity, this.isBusy];
    const activity = (this.activity = isClosed ? null : state.activity);
    if (this.isBusy && !wasBusy) scrollTo(0, 0); // to the map
    if (activity?.mark !== before?.mark) {
      byId("place").value = ""; // not sooner, as a place that is refused needs mending
      byId("elsewhere").open = false;
    }
    if (activity?.turn !== this.#tapped || !this.isBusy) this.#tapped = undefined;
    this.root.hidden = false;
    this.root.dataset.phase = activity?.phase ?? (state.made_s === null ? "none" : "idle");
    document.body.dataset.busy = this.isBusy;
    const [headline, detail] = activity ? this.#words(activity, state) : standing(state);
    setText(byId("headline"), headline);
    setProse(byId("detail"), detail, this.site.file);
    const fault = ON_THE_FLOOR.includes(activity?.phase) && activity.text ? sentence(activity.text) : "";
    const refusal = performance.now() < this.#refusal.until_ms ? this.#refusal.text : fault;
    setProse(byId("refused"), refusal, this.site.file);
    byId("refused").hidden = !refusal;
    showNotes(activity?.notes ?? [], this.site.file);
    this.#showButtons(state);
    this.map.showGoal(activity?.phase === "walking" ? this.next_m : null, this.isBusy ? activity : null);
    byId("may-sleep").hidden = keepAwake(this.isBusy) || !this.isBusy;
  }

  #words({ kind, phase, text, left_s, ue, mark, marks, marks_m, accuracy_m }, state) {
    if (phase === "starting") return [`Starting the ${kind}`, "Checking that every AP hears the UE."];
    if (phase === "walking") {
      const isCovered = this.next_m === null && this.map.carriedFix;
      const on = isCovered ? "The floor is covered. Keep walking, or finish." : "Keep walking.";
      const rest = this.next_m ? `Go to ${this.#wayTo(this.next_m)}.` : on;
      return [`${minutes(left_s)} left`, rest];
    }
    if (phase === "fitting") {
      const step = this.#tapped === undefined ? text && sentence(text) : "It stops after this step.";
      return ["Fitting", `${step} Positioning goes on meanwhile.`];
    }
    if (phase === "failed") return [`The ${kind} failed`, `${sentence(text)} ${standing(state)[0]}.`];
    if (phase === "stopped") return [`The ${kind} is stopped`, sentence(text)];
    if (phase === "done") {
      const [median, p90] = (accuracy_m ?? []).map((m) => decimal(m, 2));
      const measured = `Accuracy: median ${median}\u00a0m, 90%\u00a0within\u00a0${p90}\u00a0m`;
      const made = standing(state)[0];
      return accuracy_m ? [measured, `${made}: ${text}.`] : [made, sentence(text)];
    }
    if (!marks_m.length) return ["That was the last mark", "Finish at the terminal."];
    const headline = `Mark ${mark} of ${marks}`;
    if (phase === "measuring") return [headline, "Measuring: hold still."];
    return [headline, `Put ${ue} at ${this.#wayTo(marks_m[0])}, and step aside.`];
  }

  #wayTo(place_m) {
    const exact = (m) => String(Number(m.toFixed(3))).replace("-", "−");
    const place = place_m.map((m, axis) => `${"xyz"[axis]}\u00a0${exact(m)}`).join(", ");
    const fix = this.map.carriedFix;
    const away_m = fix && Math.hypot(fix.x_m - place_m[0], fix.y_m - place_m[1]);
    return fix ? `${place} (about\u00a0${away_m.toFixed()}\u00a0m\u00a0away)` : place;
  }

  #showButtons({ actions, forbidden }) {
    // They stay while a mark is measured, so that the next tap finds them where they were.
    if (this.activity?.phase !== "measuring") {
      for (const [action, button] of this.buttons) button.hidden = forbidden || !actions.includes(action);
      byId("elsewhere").hidden = this.buttons.get("take").hidden;
    }
    setText(this.buttons.get("stop"), this.activity?.marks ? "Pause" : LABELS.stop);
    for (const [action, button] of this.buttons) {
      button.disabled = this.#tapped !== undefined || !actions.includes(action);
    }
    byId("close").hidden = !this.activity || this.isBusy;
    byId("forbidden").hidden = !forbidden || !actions.length;
    setProse(byId("why"), forbidden ? sentence(forbidden) : "", this.site.file);
    byId("sign-in").hidden = !forbidden?.includes("sign in");
  }

  #button(action) {
    const button = html("button", { type: "button", id: `do-${action}` }, LABELS[action]);
    button.onclick = () => this.#isMeant(action) && this.#ask(action);
    return button;
  }

  /** A stray tap must not cost a walk or a survey, nor replace a good calibration with a poor one. */
  #isMeant(action) {
    if (action === "survey" && this.#state.actions.includes("resume")) return confirm("Start anew, and not resume the last survey?");
    if (this.activity?.kind !== "walk" || !this.isBusy || this.activity.phase === "starting") return true;
    if (action === "stop") return confirm("Throw this walk away?");
    if (action !== "finish" || this.activity.walked_s >= SHORT_WALK_S) return true;
    return confirm("So short a walk may do no better than no calibration. Finish all the same?");
  }

  async #ask(action) {
    const wish = { action };
    if (this.isBusy) wish.turn = this.#tapped = this.activity.turn;
    if (action === "take") wish.place = byId("place").value;
    for (const button of this.buttons.values()) button.disabled = true;
    this.#posts += 1;
    try {
      this.#state = await post("calibration", wish);
      this.#refusal = {};
    } catch (error) {
      this.#tapped = undefined;
      let text = error.code ? sentence(error.message) : "That tap got no answer. Look, and tap again.";
      if (error.code === 409 && !STARTS.includes(action)) text = "That tap came too late, and did nothing.";
      this.#refusal = { text, until_ms: performance.now() + REFUSAL_MS };
    }
    this.#posts += 1;
    this.#show(this.#state);
  }

  #close() {
    remember(CLOSED_KEY, keyOf(this.activity));
    this.#show(this.#state);
  }
}

const keyOf = ({ turn, text }) => `${turn} ${text}`;

function standing({ made_s }) {
  if (made_s !== null) return [`Calibrated ${moment(made_s)}`, ""];
  return ["Not calibrated", "Walk the floor with a UE for a minute, or survey marks to learn the accuracy too."];
}

/** An id at its start keeps its case. */
const sentence = (text) => `${text.replace(/^[a-z]+(?= )/, (word) => word[0].toUpperCase() + word.slice(1))}.`;

function showNotes(notes, file) {
  const list = byId("notes");
  while (list.children.length > notes.length) list.lastChild.remove();
  notes.forEach((note, index) => setProse(list.children[index] ?? list.appendChild(html("li", {})), note, file));
}
