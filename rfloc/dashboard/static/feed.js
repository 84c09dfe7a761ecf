// Asking the server, and keeping each UE's trail from its answers.

const TRAIL_S = 15;
const PATIENCE_MS = 3000;

class Refusal extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

export const get = (route, query = {}) => ask(`${route}?${new URLSearchParams(query)}`);

export function post(route, content) {
  const headers = { "Content-Type": "application/json" };
  // With no referrer, some browsers would also hide our origin from the server.
  return ask(route, { method: "POST", headers, body: JSON.stringify(content), referrerPolicy: "same-origin" });
}

async function ask(target, options) {
  const response = await fetch(`v1/${target}`, { ...options, signal: AbortSignal.timeout(PATIENCE_MS) });
  const content = await response.json();
  if (!response.ok) throw new Refusal(response.status, content.error);
  return content;
}

export class Trails {
  byUe = new Map();
  #at_s = -Infinity;
  #newest_s = -Infinity;

  /** Bring the trails to that time, asking only for the fixes that are not here yet. */
  async moveTo(at_s) {
    if (at_s === this.#at_s) return;
    if (at_s < this.#at_s) {
      this.byUe = new Map();
      this.#newest_s = -Infinity;
    }
    const oldest_s = at_s - TRAIL_S;
    const { fixes } = await get("fixes", { after: Math.max(this.#newest_s, oldest_s), at: at_s });
    for (const fix of fixes) {
      if (!this.byUe.has(fix.ue)) this.byUe.set(fix.ue, []);
      this.byUe.get(fix.ue).push(fix);
    }
    for (const trail of this.byUe.values()) {
      while (trail.length && trail[0].time_s <= oldest_s) trail.shift();
    }
    this.#newest_s = fixes.at(-1)?.time_s ?? this.#newest_s;
    this.#at_s = at_s;
  }
}
