// Asking the server, and making elements. Users' words only ever become text nodes.

// By name, so that the linter can refuse every name that is not declared.
export const { document } = globalThis;
export const $ = (selector) => document.querySelector(selector);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
export const rounded = (value, places) => Number(value.toFixed(clamp(places, 0, 9)));
export const figure = (value, places = 2) => (Number.isFinite(value) ? value.toFixed(places) : "no value");

/** Whether two values of JSON are equal, whatever the order of their keys. */
export function same(a, b) {
  if (!a || !b || typeof a !== "object" || typeof b !== "object") return a === b;
  const keys = Object.keys(a);
  return keys.length === Object.keys(b).length && keys.every((key) => same(a[key], b[key]));
}

/** A copy with the key set, or without it if the value is null. */
export const withKey = (mapping, key, value) =>
  Object.fromEntries(Object.entries({ ...mapping, [key]: value }).filter(([name]) => name !== key || value !== null));

export class Refusal extends Error {}

const NO_ANSWER = "irpipe view does not answer. Is it still running, and the SSH tunnel, if there is one?";

/** The answer is a line of JSON, and then any bytes. */
export async function ask(action, given = {}) {
  let response, bytes;
  try {
    response = await fetch(action, { method: "POST", body: JSON.stringify(given) });
    bytes = new Uint8Array(await response.arrayBuffer());
  } catch {
    throw new Refusal(NO_ANSWER);
  }
  for (const [topic, { text }] of messages) if (text === NO_ANSWER) say(topic, "");
  const end = bytes.indexOf(10), decoder = new TextDecoder();
  if (end < 0 || bytes[0] !== 123) throw new Refusal(decoder.decode(bytes));
  const answer = JSON.parse(decoder.decode(bytes.subarray(0, end)));
  if (answer.refusal) throw new Refusal(answer.refusal);
  return { ...answer, bytes: bytes.slice(end + 1).buffer };
}

const messages = new Map();

/**
 * Shows a topic's message, or takes it away if the text is empty. Each topic's owner takes its
 * message away when it no longer holds. `button` is a label, and what pressing it does.
 */
export function say(topic, text, button = null) {
  if ((messages.get(topic)?.text ?? "") === text) return;
  messages.get(topic)?.element.remove();
  messages.delete(topic);
  if (text && ![...messages.values()].some((other) => other.text === text)) {
    const offer = button ? make("button", { onclick: button[1] }, button[0]) : "";
    const close = make("button", { className: "close", onclick: () => say(topic, "") }, "Close");
    messages.set(topic, { text, element: $("#message").appendChild(make("div", {}, make("p", {}, text), offer, close)) });
  }
  $("#message").hidden = !messages.size;
}

/** The same work, with its refusal shown until it next succeeds, or its topic next comes up. */
export const telling = (work, topic = work) => async (...given) => {
  try {
    if (topic !== work) say(topic, "");
    await work(...given);
    if (topic === work) say(topic, "");
  } catch (error) {
    say(topic, error.message);
    if (!(error instanceof Refusal)) throw error;
  }
};

/** One request at a time: calls made meanwhile come to one more, with the state as it is then. */
export function oneAtATime(work) {
  let running = null, again = false;
  const loop = async () => {
    try {
      while (again) {
        again = false;
        await telling(work)();
      }
    } finally {
      running = null;
    }
  };
  return () => {
    again = true;
    return (running ??= loop());
  };
}

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

export function swatch(colour) {
  const element = make("i");
  element.style.color = colour;
  return element;
}

/** Sets a field, unless it is being typed in. */
export function fill(input, value) {
  if (input !== document.activeElement) input.value = value ?? "";
}

/** Makes a list's rows those of these keys. A row stays for as long as its key does. */
export function showRows(list, keys, newRow) {
  for (const row of [...list.children]) if (!keys.includes(row.key)) row.remove();
  return keys.map((key, place) => {
    const row = [...list.children].find((one) => one.key === key) ?? Object.assign(newRow(key), { key });
    if (list.children[place] !== row) list.insertBefore(row, list.children[place] ?? null);
    return row;
  });
}

const drags = new Set();
export const isDragging = () => drags.size > 0;

/** Calls `move` with each later place of the pointer that went down, and then `end`. */
export function drag(element, down, move, end = () => {}) {
  element.setPointerCapture(down.pointerId);
  const over = new AbortController(), options = { signal: over.signal };
  drags.add(over);
  element.addEventListener("pointermove", move, options);
  for (const kind of ["pointerup", "pointercancel", "lostpointercapture"]) {
    element.addEventListener(kind, (event) => { over.abort(); drags.delete(over); end(event); }, options);
  }
}

/** About `count` round values, each with its label. */
export function ticks(low, high, count) {
  const rough = (high - low) / Math.max(count, 2), power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step), places = clamp(-Math.floor(Math.log10(step)), 0, 9);
  return Array.from({ length: Math.floor(high / step) - first + 1 || 0 }, (_, n) => {
    const value = (first + n) * step;
    return [value, value.toFixed(places)];
  });
}
