// Asking the server, and making elements. Users' words only ever become text nodes.

export const $ = (selector) => document.querySelector(selector);
export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const same = (a, b) => JSON.stringify(a) === JSON.stringify(b);
export const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
export const rounded = (value, places) => Number(value.toFixed(clamp(places, 0, 9)));
export const figure = (value, places = 2) => (Number.isFinite(value) ? value.toFixed(places) : "no value");

export class Refusal extends Error {}

/** The answer is a line of JSON, and then any bytes. */
export async function ask(action, given = {}) {
  let response, bytes;
  try {
    response = await fetch(action, { method: "POST", body: JSON.stringify(given) });
    bytes = new Uint8Array(await response.arrayBuffer());
  } catch {
    throw new Refusal("irpipe view does not answer. Is it still running, and the SSH tunnel, if there is one?");
  }
  const end = bytes.indexOf(10), decoder = new TextDecoder();
  if (end < 0 || bytes[0] !== 123) throw new Refusal(decoder.decode(bytes));
  const answer = JSON.parse(decoder.decode(bytes.subarray(0, end)));
  if (answer.refusal) throw new Refusal(answer.refusal);
  return { ...answer, bytes: bytes.slice(end + 1).buffer };
}

export function say(text, offerReload = false) {
  $("#message").hidden = !text;
  $("#message p").textContent = text;
  $("#reload").hidden = !offerReload;
}

/** The same work, with its refusal shown on the page. */
export const telling = (work) => async (...given) => {
  try {
    await work(...given);
  } catch (error) {
    say(error.message);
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

/** Calls `move` with each later place of the pointer that went down, and then `end`. */
export function drag(element, down, move, end = () => {}) {
  element.setPointerCapture(down.pointerId);
  const over = new AbortController(), options = { signal: over.signal };
  element.addEventListener("pointermove", move, options);
  for (const kind of ["pointerup", "pointercancel"]) {
    element.addEventListener(kind, (event) => { over.abort(); end(event); }, options);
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
