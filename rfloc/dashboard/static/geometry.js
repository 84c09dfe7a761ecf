// The arithmetic of drawing: error ellipses, grid steps, and metres to pixels.

const CHI_SQUARED_95 = -2 * Math.log(0.05); // with two degrees of freedom
const MARGIN_PX = 46; // room for the axes' numbers and the APs' names
const LEAST_ROOM = 0.65; // of a small window, which cannot spare those margins
const MAX_ZOOM = 200;
const FOLLOWED_SHARE = 0.25; // of the window, that is kept between a followed UE and each edge
const WORTH_TURNING = 1.2; // times larger; a floor that is nearly square stays upright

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

/**
 * Which part of the floor is on screen. Both axes have one scale. y points up, unless the floor is
 * turned counter-clockwise by `turn_deg` = 90: then x does.
 */
export class View {
  constructor(extent) {
    this.extent = extent;
    this.turn_deg = 0;
    this.resize(0, 0);
    this.fit();
  }

  turnFor(width, height, mayTurn) {
    const [upright, turned] = [0, 90].map((turn_deg) => this.#scaleIn(width, height, turn_deg));
    this.turn_deg = mayTurn && turned > WORTH_TURNING * upright ? 90 : 0;
  }

  resize(width, height) {
    Object.assign(this, { width, height, fittingScale: this.#scaleIn(width, height, this.turn_deg) });
  }

  #scaleIn(width, height, turn_deg) {
    const room = (pixels) => Math.max(pixels - 2 * MARGIN_PX, LEAST_ROOM * pixels, 1);
    const sides_m = [this.extent.width, this.extent.height];
    const [across_m, up_m] = turn_deg ? sides_m.reverse() : sides_m;
    return Math.min(room(width) / across_m, room(height) / up_m);
  }

  fit() {
    this.zoom = 1;
    this.centre = [this.extent.x, this.extent.y];
  }

  /** Pixels per metre. */
  get scale() {
    return this.zoom * this.fittingScale;
  }

  toPixels(x_m, y_m) {
    const [x, y] = [(x_m - this.centre[0]) * this.scale, (y_m - this.centre[1]) * this.scale];
    const [right, up] = this.turn_deg ? [-y, x] : [x, y];
    return [this.width / 2 + right, this.height / 2 - up];
  }

  toMetres(left, top) {
    const [right, up] = [(left - this.width / 2) / this.scale, (this.height / 2 - top) / this.scale];
    const [x, y] = this.turn_deg ? [up, -right] : [right, up];
    return [this.centre[0] + x, this.centre[1] + y];
  }

  pan(right, down) {
    this.centre = this.toMetres(this.width / 2 - right, this.height / 2 - down);
  }

  holds(x_m, y_m) {
    const [left, top] = this.toPixels(x_m, y_m);
    return left >= 0 && left <= this.width && top >= 0 && top <= this.height;
  }

  /** Pan no more than it takes to keep that place well within the window. Returns whether it did. */
  follow(x_m, y_m) {
    const steps = this.toPixels(x_m, y_m).map((at, axis) => {
      const size = axis ? this.height : this.width;
      return Math.min(Math.max(at, FOLLOWED_SHARE * size), (1 - FOLLOWED_SHARE) * size) - at;
    });
    this.pan(...steps);
    return steps.some(Boolean);
  }

  /** Zoom, keeping the point under that pixel where it is. */
  zoomAt(left, top, factor) {
    const held = this.toMetres(left, top);
    this.zoom = Math.min(Math.max(this.zoom * factor, 0.5), MAX_ZOOM);
    const [movedLeft, movedTop] = this.toPixels(...held);
    this.pan(left - movedLeft, top - movedTop);
  }
}
