// Keep the screen on. Browsers allow that only over HTTPS or loopback, and while the page is seen.

let lock; // a promise of the one that is held, or has been asked for
let isRefused = !navigator.wakeLock;

/** Call it again and again, as the lock goes whenever the page is hidden. Returns whether it works. */
export function keepAwake(wanted) {
  if (!wanted) {
    lock?.then((held) => held?.release());
    lock = undefined;
  } else if (!lock && navigator.wakeLock && !document.hidden) {
    lock = request();
  }
  return !isRefused;
}

async function request() {
  try {
    const held = await navigator.wakeLock.request("screen");
    held.onrelease = () => (lock = undefined);
    isRefused = false;
    return held;
  } catch {
    isRefused = true; // as on a low battery
  }
}
