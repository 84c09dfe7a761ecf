// Names on the map: short enough to fit, and placed where they cover nothing.

const LONGEST = 12; // letters
const HEIGHT_PX = 13;
const ruler = document.createElement("canvas").getContext("2d");

/** By id. Long ids lose words that they all begin with, and then their middle. */
export function shortNames(ids) {
  const forms = [ids];
  if (ids.some((id) => id.length > LONGEST)) {
    const shared = sharedStart(ids);
    forms.unshift(ids.map((id) => (shared ? `…${id.slice(shared)}` : id)));
    forms.unshift(forms[0].map((n) => (n.length > LONGEST ? `${n.slice(0, 6)}…${n.slice(-5)}` : n)));
  }
  const names = forms.find((form) => new Set(form).size === ids.length);
  return new Map(ids.map((id, index) => [id, names[index]]));
}

/** How many letters to drop: whole words that all share, and no more of them than it takes. */
function sharedStart(ids) {
  const words = [...ids[0].matchAll(/(\p{Lu}?\p{Ll}+|\p{Lu}+)\p{N}*|\p{N}+/gu)];
  const isShared = (start) => ids.every((id) => id.length > start && id.startsWith(ids[0].slice(0, start)));
  const starts = words.map((word) => word.index).filter(isShared);
  return starts.find((start) => ids.every((id) => id.length - start < LONGEST)) ?? starts.at(-1) ?? 0;
}

export const boxAround = (x, y, half) => [x - half, y - half, x + half, y + half];

/** Of centred text whose baseline is at that height. */
export function textBox(x, y, text, font = "11px system-ui, sans-serif") {
  ruler.font = font;
  const half = ruler.measureText(text).width / 2 + 1;
  return [x - half, y - HEIGHT_PX + 3, x + half, y + 3];
}

/**
 * Move `text` to the first free place around its mark at (x, y), which it then takes.
 * `below` is where it would rather be. Returns whether there was a place.
 */
export function placeLabel(text, [x, y], below, taken, view, font) {
  const [left, top, right, bottom] = textBox(x, y, text.textContent, font);
  const aside = (right - left) / 2 + 10;
  // Slid along an edge of the window, where it would be cut off.
  const inward = x < 0 || x > view.width ? 0 : Math.max(-left, 0) + Math.min(view.width - right, 0);
  const heights = [below, below > 0 ? -11 : 20, -24, 33];
  const offsets = [...heights.slice(0, 2).map((dy) => [inward, dy]), [aside, 4], [-aside, 4]];
  for (const [dx, dy] of [...offsets, ...heights.slice(2).map((dy) => [inward, dy])]) {
    const box = [left + dx, top + dy, right + dx, bottom + dy];
    const isCut = dx !== inward && (box[0] < 0 || box[2] > view.width);
    if (isCut || taken.some((other) => overlap(box, other))) continue;
    taken.push(box);
    text.setAttribute("x", dx);
    text.setAttribute("y", dy);
    return true;
  }
  return false;
}

const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
