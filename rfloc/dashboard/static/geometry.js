// The arithmetic of drawing: error ellipses, grid steps, and metres to pixels.

const CHI_SQUARED_95 = -2 * Math.log(0.05); // with two degrees of freedom
const MARGIN_PX = 46; // room for the axes' numbers and the APs' names
const MAX_ZOOM = 200;

/** The ellipse that holds 95% of errors. Its angle runs counter-clockwise from +x. */
export function errorEllipse([[xx, xy], [, yy]]) {
  const mean = (xx + yy) / 2;
  const spread = Math.hypot((xx - yy) / 2, xy);
  return {
    major_m: Math.sqrt(CHI_SQUARED_95 * (mean + spread)),
    minor_m: Math.sqrt(CHI_SQUARED_95 * Math.max(mean - spread, 0)),
    angle_deg: (Math.atan2(2 * xy, xx - yy) * 90) / Math.PI,
  };
}

/** The least of 1, 2 or 5 times a power of ten that is at least `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

/** The multiples of `step` from `low` to `high`. */
export function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  const length = Math.max(Math.floor(high / step) - first + 1, 0);
  return Array.from({ length }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

/** The rectangle that holds the area and every fixed node. */
export function extentOf(site) {
  const places = [...site.aps, ...site.beacons].map((node) => node.position_m);
  const range = (values) => [Math.min(...values), Math.max(...values)];
  const [left, right] = range([...site.area.x_m, ...places.map(([x]) => x)]);
  const [bottom, top] = range([...site.area.y_m, ...places.map(([, y]) => y)]);
  return { x: (left + right) / 2, y: (bottom + top) / 2, width: right - left, height: top - bottom };
}

/** Which part of the floor is on screen. Both axes have one scale, and y points up. */
export class View {
  constructor(extent) {
    this.extent = extent;
    this.width = this.height = 0;
    this.fit();
  }

  fit() {
    this.zoom = 1;
    this.centre = [this.extent.x, this.extent.y];
  }

  /** Pixels per metre. */
  get scale() {
    const room = (pixels) => Math.max(pixels - 2 * MARGIN_PX, 1);
    const { width, height } = this.extent;
    return this.zoom * Math.min(room(this.width) / width, room(this.height) / height);
  }

  toPixels(x_m, y_m) {
    const [x, y] = this.centre;
    return [this.width / 2 + (x_m - x) * this.scale, this.height / 2 - (y_m - y) * this.scale];
  }

  toMetres(left, top) {
    const [x, y] = this.centre;
    return [x + (left - this.width / 2) / this.scale, y - (top - this.height / 2) / this.scale];
  }

  pan(right, down) {
    this.centre = this.toMetres(this.width / 2 - right, this.height / 2 - down);
  }

  /** Zoom, keeping the point under that pixel where it is. */
  zoomAt(left, top, factor) {
    const held = this.toMetres(left, top);
    this.zoom = Math.min(Math.max(this.zoom * factor, 0.5), MAX_ZOOM);
    const [movedLeft, movedTop] = this.toPixels(...held);
    this.pan(left - movedLeft, top - movedTop);
  }
}
