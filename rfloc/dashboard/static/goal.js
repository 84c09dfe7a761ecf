// Where the walker is to go: a gap in the covered floor, or a survey's marks.

import { svg } from "./dom.js";

/** `fix` is the carried UE's. A dashed line leads from there, also to a goal beyond the window. */
export function drawGoal({ next_m, activity }, fix, view) {
  const [first, ...later] = next_m ? [next_m] : (activity?.marks_m ?? []);
  if (!first) return [];
  const [x, y] = view.toPixels(...first);
  const dots = later.map((mark_m) => {
    const [cx, cy] = view.toPixels(...mark_m);
    return svg("circle", { class: "later", cx, cy, r: 3 });
  });
  const way = fix ? [svg("path", { class: "way", d: `M${view.toPixels(fix.x_m, fix.y_m)}L${x} ${y}` })] : [];
  const name = svg("text", { x, y: y - 17 }, next_m ? "next" : activity.mark);
  return [...dots, ...way, svg("circle", { class: "next", cx: x, cy: y, r: 12 }), name];
}
