// Moving the map by hand: one pointer pans, two fingers or a wheel zoom, a double click fits.

const WHEEL_PX = 500; // of scrolling, for a zoom by the factor e

/** Let gestures on `root` move `view`, and call `moved` after each step. Returns the pointers that are down. */
export function followGestures(root, view, moved) {
  const pointers = new Map();
  const placeOf = ({ clientX, clientY }) => {
    const { left, top } = root.getBoundingClientRect();
    return [clientX - left, clientY - top];
  };

  root.onpointerdown = (event) => {
    if (event.button !== 0) return;
    root.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, placeOf(event));
  };
  root.onpointerup = root.onpointercancel = (event) => void pointers.delete(event.pointerId);
  root.onpointermove = (event) => {
    if (!pointers.has(event.pointerId)) return;
    const before = gripOf(pointers);
    pointers.set(event.pointerId, placeOf(event));
    const after = gripOf(pointers);
    view.pan(after.left - before.left, after.top - before.top);
    if (before.spread && after.spread) view.zoomAt(after.left, after.top, after.spread / before.spread);
    moved();
  };
  root.onwheel = (event) => {
    event.preventDefault();
    view.zoomAt(...placeOf(event), Math.exp(-event.deltaY / WHEEL_PX));
    moved();
  };
  root.ondblclick = () => {
    view.fit();
    moved();
  };
  return pointers;
}

/** The middle of the first two pointers, and how far apart they are. */
function gripOf(pointers) {
  const [[x0, y0], [x1, y1] = [x0, y0]] = pointers.values();
  return { left: (x0 + x1) / 2, top: (y0 + y1) / 2, spread: Math.hypot(x1 - x0, y1 - y0) };
}
