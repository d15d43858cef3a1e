// What the pointer and the keys do in the picture.

import { $, drag } from "./common.js";
import { showSketch } from "./overlay.js";
import { look, pixelAt, toPixel } from "./picture.js";
import { FEWEST_POINTS, inPicture, remove, reshaped, shapeOf, shifted, withShape } from "./shapes.js";
import { cancel, commit, on, preview, set, state } from "./state.js";

const stage = $("#stage");
// On the screen: a pointer that moves less than this has clicked.
const CLICK_PX = 4;
const HINTS = {
  path: "Click along the tube from its inlet: both ends, and three points to a bend. Double-click or Enter ends it.",
  ends: "Click the coil's inlet end, on its centreline, and then its outlet end.",
  box: "Drag from one corner to the other.",
  circle: "Drag from the centre outwards.",
  polygon: "Click each corner. Double-click or Enter closes it.",
};
// The shape that is being drawn: which it is, and the points clicked so far.
let draft = null;

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) * state.view.zoom;
const hasCorners = () => state.tool in FEWEST_POINTS;
export const isDrawing = () => draft !== null;

export function chooseTool(tool) {
  finish();
  set({ tool, outlines: true });
}

function showDraft(pointer) {
  const points = hasCorners() ? draft.points : [draft.points[0], pointer];
  if (points.length >= (FEWEST_POINTS[state.tool] ?? 2) && (hasCorners() || apart(...points) >= CLICK_PX)) {
    preview(withShape(draft.which, state.tool, points));
  } else cancel();
  showSketch(hasCorners() || state.tool === "ends" ? [...draft.points, pointer] : null);
}

function addPoint(point) {
  const isTube = state.tool === "path" || state.tool === "ends";
  draft ??= { which: isTube ? "tube" : state.drawing.regions.length, points: [] };
  const { points } = draft, isRepeat = points.length > 0 && apart(points.at(-1), point) < CLICK_PX;
  const closes = state.tool === "polygon" && points.length > 2 && apart(points[0], point) < 2 * CLICK_PX;
  if (!isRepeat && !closes) points.push(point);
  showDraft(point);
  const isEnough = points.length >= (FEWEST_POINTS[state.tool] ?? 2);
  if (isEnough && (isRepeat || closes || !hasCorners())) finish();
}

/** Keeps the shape that is being drawn, if it has enough points. */
export function finish(keep = true) {
  if (!draft) return;
  const { which, points } = draft, kept = keep && points.length >= (FEWEST_POINTS[state.tool] ?? 2);
  draft = null;
  showSketch(null);
  (kept ? commit : cancel)();
  set({ tool: "select", chosen: kept ? which : null, corner: null });
}

export function escape() {
  finish(false);
  set({ tool: "select", chosen: null, corner: null });
}

/** Takes back the last point of the draft; else deletes the chosen point or shape. */
export function erase() {
  if (draft) {
    const point = draft.points.pop();
    return draft.points.length ? showDraft(point) : finish(false);
  }
  if (state.chosen === null) return;
  const { chosen, corner } = state, { kind, points } = shapeOf(chosen);
  if (corner === null || !(points.length > FEWEST_POINTS[kind])) return remove(chosen);
  set({ corner: null });
  commit(withShape(chosen, kind, points.toSpliced(corner, 1)));
}

/** Calls `move` once the pointer has really moved, and then `dropped`; or else `clicked`. */
function press(down, move, dropped, clicked) {
  let hasMoved = false;
  drag(stage, down, (event) => {
    hasMoved ||= Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) >= CLICK_PX;
    if (hasMoved) move(event);
  }, (event) => (hasMoved ? dropped : clicked)?.(event));
}

function pan(down, clicked) {
  const { x, y, zoom } = state.view;
  press(down, (event) => look({ zoom, x: x + event.clientX - down.clientX, y: y + event.clientY - down.clientY }), null, clicked);
}

function select(down) {
  const { which = null, corner = null, isNew } = down.target.hit ?? {};
  const wasChosen = state.chosen === which, from = toPixel(down);
  const pick = () => set({ chosen: which, corner: null, pixel: pixelAt(down) });
  // The whole tube moves only once it is chosen, so that looking around cannot shift it.
  if (which === null || (which === "tube" && corner === null && !wasChosen)) return pan(down, pick);
  const shape = shapeOf(which);
  set({ chosen: which, corner: isNew ? null : corner });
  if (isNew) shape.points = shape.points.toSpliced(corner, 0, from);
  const move = (event) => {
    const by = toPixel(event).map((value, axis) => value - from[axis]);
    if (corner === null) return preview(shifted(which, shape, by));
    preview(reshaped(which, shape, corner, shape.points[corner].map((value, axis) => value + by[axis])));
  };
  press(down, move, () => commit(), (corner === null && wasChosen) || isNew ? pick : null);
}

stage.addEventListener("pointerdown", (down) => {
  if (!state.info || down.target.closest("#zoom")) return;
  // A name that was being typed is taken before the click changes what is chosen.
  document.activeElement.blur();
  const place = (event) => inPicture(toPixel(event));
  if (down.button) return pan(down);
  if (state.tool === "select") return select(down);
  if (hasCorners()) return pan(down, () => addPoint(place(down)));
  if (!draft) addPoint(place(down));
  drag(stage, down, () => {}, (up) => draft && addPoint(place(up)));
});
stage.addEventListener("pointermove", (event) => draft && showDraft(inPicture(toPixel(event))));
// The panel may delete a region, and so change the place of the one being drawn.
$("aside").addEventListener("pointerdown", () => finish(), true);
stage.addEventListener("contextmenu", (event) => event.preventDefault());

for (const button of document.querySelectorAll("[data-tool]")) {
  button.onclick = () => chooseTool(button.dataset.tool);
  on("tool", () => button.setAttribute("aria-pressed", state.tool === button.dataset.tool));
}
$("#outlines").onchange = ({ target }) => set({ outlines: target.checked });
on("outlines", () => { $("#outlines").checked = state.outlines; });
on("tool chosen", () => {
  const isBendy = state.chosen !== null && shapeOf(state.chosen).kind in FEWEST_POINTS;
  const editing = "Drag a point to move it, or a small dot to add one. Delete removes the chosen point.";
  $("#hint").textContent = HINTS[state.tool] ?? (isBendy ? editing : "");
});
