// Numbers as people read them. What is unknown shows as a dash, never as zero.

const UNKNOWN = "–";
const TIME_UNITS = [["s", 1], ["ms", 1e-3], ["µs", 1e-6], ["ns", 1e-9]];
const EARLIEST_UNIX_S = 1e9; // recordings may count their seconds from anywhere

export function decimal(value, digits) {
  return value == null ? UNKNOWN : value.toFixed(digits).replace("-", "−");
}

export function offset(seconds) {
  if (seconds == null) return UNKNOWN;
  const [unit, size] = TIME_UNITS.find(([, s]) => Math.abs(seconds) >= s) ?? TIME_UNITS.at(-1);
  return `${seconds > 0 ? "+" : ""}${decimal(seconds / size, 1)} ${unit}`;
}

export function timeOfDay(seconds) {
  if (seconds < EARLIEST_UNIX_S) return `${seconds.toFixed(1)} s`;
  return new Date(seconds * 1000).toLocaleTimeString([], { hourCycle: "h23" });
}

export function duration(seconds) {
  const tenths = Math.round(seconds * 10);
  return `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
}

export function minutes(seconds) {
  const whole = Math.ceil(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

/** Such as "today at 14:05". */
export function moment(seconds) {
  const then = new Date(seconds * 1000);
  if (seconds < EARLIEST_UNIX_S || isNaN(then)) return "from a recording";
  const time = then.toLocaleTimeString([], { timeStyle: "short", hourCycle: "h23" });
  const isToday = then.toDateString() === new Date().toDateString();
  return `${isToday ? "today" : `on ${then.toLocaleDateString([], { dateStyle: "medium" })}`} at ${time}`;
}
