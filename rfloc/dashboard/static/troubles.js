// The list of troubles: each cause and remedy once, with the nodes that have it. Dead APs lead.

import { byId, html, setProse, setText } from "./dom.js";

const NAMED_NODES = 12; // more would bury the cause; the rest are in the tooltip

export function showTroubles(status, file) {
  const down = new Set(status.aps.filter((ap) => ap.state === "down").map((ap) => ap.id));
  const groups = new Map();
  const worstFirst = [...status.troubles].sort((a, b) => down.has(b.node) - down.has(a.node));
  for (const { node, cause, remedy } of worstFirst) {
    const key = JSON.stringify([cause, remedy]);
    if (!groups.has(key)) groups.set(key, { nodes: [], cause, remedy });
    groups.get(key).nodes.push(node);
  }
  const list = byId("troubles").querySelector("ul");
  while (list.children.length > groups.size) list.lastChild.remove();
  [...groups.values()].forEach(({ nodes, cause, remedy }, index) => {
    const item = list.children[index] ?? list.appendChild(newItem());
    const more = nodes.length > NAMED_NODES ? ` and ${nodes.length - NAMED_NODES} more` : "";
    setText(item.firstChild, nodes.slice(0, NAMED_NODES).join(", ") + more);
    [cause, remedy].forEach((text, part) => setProse(item.children[part + 1], text, file, nodes[0]));
    item.firstChild.title = nodes.join(", ");
    item.dataset.state = nodes.some((node) => down.has(node)) ? "down" : "degraded";
  });
  byId("troubles").hidden = groups.size === 0;
  setText(byId("total-troubles"), groups.size);
  byId("total-troubles").dataset.state = down.size ? "down" : groups.size ? "degraded" : "ok";
}

function newItem() {
  const part = (name) => html("span", { class: name });
  return html("li", {}, part("nodes"), " ", part("cause"), " ", part("remedy"));
}
