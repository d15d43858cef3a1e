// What the pointer and the keys do in the picture.

import { $, document, drag, say } from "./common.js";
import { showSketch } from "./overlay.js";
import { look, pixelAt, toPixel } from "./picture.js";
import { FEWEST_POINTS, inPicture, nextTube, remove, reshaped, shapeOf, shifted, tubeKind, tubes, withShape } from "./shapes.js";
import { cancel, commit, newIdentity, on, preview, set, state } from "./state.js";

const stage = $("#stage");
// On the screen: a pointer that moves less than this has clicked.
const CLICK_PX = 4;
const HINTS = {
  path: "Click along the tube from its inlet. The line follows the pipe between clicks. Double-click or Enter ends it.",
  ends: "Click the coil's inlet end, on its centreline, and then its outlet end.",
  box: "Drag from one corner to the other.",
  circle: "Drag from the centre outwards.",
  polygon: "Click each corner. Double-click or Enter closes it.",
  mark: "Click a point whose true place you know, and type that place in the panel. Two marks give the scale, and four the perspective.",
};
// The shape that is being drawn: which it is, the points clicked so far, and the pointer.
let draft = null;

const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]) * state.view.zoom;
const hasCorners = () => state.tool in FEWEST_POINTS;
const hasEnough = (points) => points.length >= (FEWEST_POINTS[state.tool] ?? 2);
export const isDrawing = () => draft !== null;

export function chooseTool(tool) {
  finish();
  if (tool === "ends" && tubeKind() === "paths") return say("action", "A coil cannot be a branch. Delete the branches first.");
  set({ tool, outlines: true, addsBranch: false });
}

/** Whether some of the rectangle round these points is in the picture, or within a click of it. */
function touchesPicture(...points) {
  const spare = 0.5 + (points.length > 1 ? 0 : CLICK_PX / state.view.zoom);
  return [0, 1].every((axis) => {
    const values = points.map((point) => point[axis]);
    return Math.max(...values) > -spare && Math.min(...values) < state.info.shape[1 - axis] - 1 + spare;
  });
}

const refuseOutside = () => say("action", "That is outside the picture. Draw on the picture itself.");

/** The changes that make the draft a shape with these points, or null if they make none. */
function drafted(points) {
  if (!hasEnough(points) || !touchesPicture(...points) || (!hasCorners() && apart(...points) < CLICK_PX)) return null;
  // A circle's second point only gives its radius.
  return withShape(draft.which, state.tool, points.map((point, at) => (at && state.tool === "circle" ? point : inPicture(point))));
}

function showDraft(pointer) {
  draft.pointer = pointer;
  const changes = drafted(hasCorners() ? draft.points : [draft.points[0], pointer]);
  if (changes) preview(changes);
  else cancel();
  showSketch(hasCorners() || state.tool === "ends" ? [...draft.points, pointer] : null);
}

function addPoint(point) {
  // A box may be dragged from outside, and a circle may reach there.
  const mayBeOutside = state.tool === "box" || (state.tool === "circle" && draft);
  if (!mayBeOutside && !touchesPicture(point)) return refuseOutside();
  if (state.tool === "mark") return addMark(point);
  draft ??= { which: { path: nextTube, ends: () => "tube" }[state.tool]?.() ?? newIdentity(), points: [] };
  const { points } = draft, isRepeat = points.length > 0 && apart(points.at(-1), point) < CLICK_PX;
  const closes = state.tool === "polygon" && points.length > 2 && apart(points[0], point) < 2 * CLICK_PX;
  if (!isRepeat && !closes) points.push(point);
  showDraft(point);
  if (hasEnough(points) && (isRepeat || closes || !hasCorners())) finish();
}

function addMark(point) {
  const marks = shapeOf("marks")?.points ?? [], known = marks.findIndex((mark) => apart(mark, point) < CLICK_PX);
  if (known < 0) commit(withShape("marks", "marks", [...marks, [...inPicture(point), null, null]]));
  set({ chosen: "marks", corner: known < 0 ? marks.length : known });
  $("#marks").children[state.corner].querySelector("input").focus();
}

/** Keeps the shape that is being drawn, if its points make one. */
export function finish(keep = true) {
  if (!draft) return;
  const { which, points } = draft, changes = keep ? drafted(points) : null;
  draft = null;
  showSketch(null);
  if (changes) commit(changes);
  else cancel();
  if (keep && !touchesPicture(...points) && points.length > 1) refuseOutside();
  set({ tool: "select", chosen: changes ? which : null, corner: null });
}

/** Before the drawing is used: a draft that makes a shape is finished, and any other waits. */
export function settle() {
  if (draft && hasEnough(draft.points)) finish();
  else if (draft) cancel();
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
  if (corner === null || !(kind === "marks" || points.length > FEWEST_POINTS[kind])) return remove(chosen);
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
  if (which === null || (tubes().includes(which) && corner === null && !wasChosen)) return pan(down, pick);
  const shape = shapeOf(which);
  set({ chosen: which, corner: isNew ? null : corner });
  if (isNew) shape.points = shape.points.toSpliced(corner, 0, inPicture(from));
  const move = (event) => {
    const by = toPixel(event).map((value, axis) => value - from[axis]);
    if (corner === null) return preview(shifted(which, shape, by));
    preview(reshaped(which, shape, corner, by.map((value, axis) => value + shape.points[corner][axis])));
  };
  press(down, move, () => commit(), (corner === null && wasChosen) || isNew ? pick : null);
}

stage.addEventListener("pointerdown", (down) => {
  if (!state.info || down.target.closest("#zoom")) return;
  // A name that was being typed is taken before the click changes what is chosen.
  document.activeElement.blur();
  if (down.button) return pan(down);
  if (state.tool === "select") return select(down);
  if (hasCorners() || state.tool === "mark") return pan(down, () => addPoint(toPixel(down)));
  if (!draft) addPoint(toPixel(down));
  drag(stage, down, () => {}, (up) => draft && addPoint(toPixel(up)));
});
stage.addEventListener("pointermove", (event) => draft && showDraft(toPixel(event)));
$("aside").addEventListener("pointerdown", settle, true);
stage.addEventListener("contextmenu", (event) => event.preventDefault());

for (const button of document.querySelectorAll("[data-tool]")) {
  button.onclick = () => chooseTool(button.dataset.tool);
  on("tool info", () => button.setAttribute("aria-pressed", state.tool === button.dataset.tool));
}
$("#outlines").onchange = ({ target }) => set({ outlines: target.checked });
on("outlines info", () => { $("#outlines").checked = state.outlines; });
// The file was read anew, and the draft is laid over what it brought.
on("info", () => draft && queueMicrotask(() => draft && showDraft(draft.pointer)));
on("tool chosen drawing", () => {
  const isBendy = shapeOf(state.chosen)?.kind in FEWEST_POINTS;
  const editing = "Drag a point to move it, or a small dot to add one. Delete removes the chosen point.";
  $("#hint").textContent = HINTS[state.tool] ?? (isBendy ? editing : "");
});
