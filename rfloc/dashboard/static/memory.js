// What this browser keeps over a reload. One that stores nothing keeps it until then.

const kept = new Map();

export function remember(key, text) {
  kept.set(key, String(text));
  try {
    localStorage.setItem(`rfloc-${key}`, text);
  } catch {}
}

export function recall(key) {
  try {
    return kept.get(key) ?? localStorage.getItem(`rfloc-${key}`);
  } catch {
    return null;
  }
}
