// What the parts of the page share, and the drawing's undo history.

import { same, say } from "./common.js";

export const state = {
  info: null, // What the server said on opening the session.
  footage: null, // It changes when the frames have been opened anew.
  drawing: null, // Values by their dotted keys in session.yaml. Each region is [name, shape, identity].
  saved: null, // The same, as the file had them at `version`.
  version: "",
  times: null, // Seconds since the first frame, if they are known.
  index: 0,
  mode: "corrected",
  picture: null,
  reading: null, // The tube and the regions in one frame, with the drawing that they are of.
  log: null,
  results: {},
  tool: "select",
  addsBranch: false, // Whether the next path goes beside the one that is there, and not in its place.
  chosen: null, // A shape, as shapes.js names them.
  corner: null,
  pixel: null,
  mark: null, // A place on the centreline, under the pointer in the profile.
  outlines: true,
  view: { x: 0, y: 0, zoom: 1 },
};

const listeners = [];

/** Calls the listener once after any of these keys are set. */
export function on(keys, listener) {
  listeners.push([keys.split(" "), listener]);
}

export function set(changes) {
  Object.assign(state, changes);
  for (const [keys, listener] of listeners) {
    if (state.info && keys.some((key) => key in changes)) listener();
  }
}

let settled = null, past = [], future = [];

/** The drawing without any change that is still being made. */
export const settledDrawing = () => settled;

/** Changes the drawing, and makes no step to undo. */
export function amend(changes) {
  settled = { ...settled, ...changes };
  set({ drawing: { ...state.drawing, ...changes } });
}

/** A drawing as the server takes it: each region has its name in the file in place of its identity. */
export function editsOf(drawing = state.drawing) {
  const inFile = new Map(state.saved.regions.map(([name, , identity]) => [identity, name]));
  return { ...drawing, regions: drawing.regions.map(([name, shape, identity]) => [name, shape, inFile.get(identity) ?? null]) };
}

let identities = 0;
export const newIdentity = () => `region ${++identities}`;

/** Shows a change that is still being made. */
export function preview(changes) {
  const drawing = { ...state.drawing, ...changes };
  if (!same(drawing, state.drawing)) set({ drawing });
}

/** Makes all since the last commit one step to undo. `besides` is set at the same moment. */
export function commit(changes = {}, besides = {}) {
  const drawing = { ...state.drawing, ...changes };
  if (settled && !same(drawing, settled)) {
    [past, future] = [[...past, settled], []];
    say("action", "");
  }
  settled = drawing;
  set({ drawing, ...besides });
}

export const cancel = () => preview(settled);
export const canUndo = () => past.length > 0;
export const canRedo = () => future.length > 0;
export const undo = () => travel(past, future);
export const redo = () => travel(future, past);
export const isUnsaved = () => !same(state.drawing, state.saved);

function travel(from, to) {
  if (!from.length) return;
  to.push(settled);
  settled = from.pop();
  say("action", "");
  set({ drawing: settled, chosen: null, corner: null });
}

/** The log's time at the first frame: as given, or as a run of these frames and this log found it. */
export function knownStart() {
  const given = state.drawing["frames.start_s"];
  if (typeof given === "number") return given;
  const isAsRun = ["frames.start_s", "frames.rate_hz"].every((key) => state.drawing[key] === state.saved[key]);
  return isAsRun ? state.results.start_s ?? null : null;
}

export const timeOf = (index) => (state.times ? state.times[index] + (knownStart() ?? 0) : index + 1);

/** To as many decimals as tell one frame from the next. */
export function clock(index) {
  if (!state.times) return `frame ${index + 1}`;
  const places = Math.ceil(Math.log10(state.times.length / (state.times.at(-1) || 1))) + 1;
  return `${timeOf(index).toFixed(Math.min(Math.max(places, 1), 6))} s`;
}

/** The last frame that was taken by then. */
export function frameAt(time) {
  let [low, high] = [0, state.info.count - 1];
  while (low < high) {
    const middle = Math.ceil((low + high) / 2);
    [low, high] = timeOf(middle) <= time ? [middle, high] : [low, middle - 1];
  }
  return low;
}

/** A message without the session's folder, which is long and says nothing here. */
export const brief = (sentence) => (state.info ? sentence.replaceAll(state.info.folder, "") : sentence);

const COLOURS = ["#7dff8a", "#ff9ff3", "#fff176", "#9db8ff", "#ffb38a", "#b9f6e4"];
export const regionColour = (place) => COLOURS[place % COLOURS.length];
