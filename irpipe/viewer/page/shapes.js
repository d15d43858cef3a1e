// Each shape as the points by which it is held, and back again as session.yaml writes it.

import { clamp, rounded } from "./common.js";
import { commit, set, state } from "./state.js";

export const FEWEST_POINTS = { path: 2, polygon: 3 };

export function tubeKind() {
  const { rois } = state.drawing;
  if (rois === null || typeof rois === "string") return "auto";
  return Array.isArray(rois) ? "listed" : rois.paths ? "paths" : rois.path ? "path" : "ends";
}

/** The ROIs that were found by themselves, if they are the ones in use. */
export function foundTube() {
  const { reading } = state;
  return tubeKind() === "auto" && reading?.kind === "auto" && reading.tube.ends ? reading.tube : null;
}

/** The kind and points of "tube" or of a region. Found ROIs are held by their ends. */
export function shapeOf(which) {
  if (which === "tube") {
    const { rois } = state.drawing, kind = tubeKind();
    if (kind === "path") return { kind, points: rois.path };
    return { kind: "ends", points: kind === "ends" ? [rois.inlet, rois.outlet] : foundTube()?.ends ?? [] };
  }
  const { box, circle, polygon } = state.drawing.regions[which][1];
  if (circle) return { kind: "circle", points: [circle.slice(0, 2), [circle[0] + circle[2], circle[1]]] };
  if (polygon) return { kind: "polygon", points: polygon };
  // Round the outside of the pixels that count.
  const sides = (a, b) => [Math.ceil(Math.min(a, b)) - 0.5, Math.floor(Math.max(a, b)) + 0.5];
  const [left, right] = sides(box[0], box[2]), [top, bottom] = sides(box[1], box[3]);
  return { kind: "box", points: [[left, top], [right, top], [right, bottom], [left, bottom]] };
}

export function inPicture([x, y]) {
  const [rows, columns] = state.info.shape;
  return [clamp(x, 0, columns - 1), clamp(y, 0, rows - 1)];
}

/** The changes to the drawing that give a shape these points. A box takes two corner pixels. */
export function withShape(which, kind, given) {
  const { drawing } = state;
  const points = given.map((point) => point.map((value) => rounded(value, kind === "box" ? 0 : 1) + 0));
  const [[x0, y0], [x1, y1]] = points;
  // One stray click must not replace every branch.
  if (which === "tube" && tubeKind() === "paths") return {};
  if (kind === "path") return { rois: { ...(tubeKind() === "path" && drawing.rois), path: points } };
  if (kind === "ends") {
    const counted = state.info.has_own_sets ? null : foundTube()?.sets ?? null;
    return { rois: { inlet: points[0], outlet: points[1] }, sets: drawing.sets ?? counted };
  }
  const numbers = {
    box: [Math.min(x0, x1), Math.min(y0, y1), Math.max(x0, x1), Math.max(y0, y1)],
    circle: [x0, y0, Math.max(rounded(Math.hypot(x1 - x0, y1 - y0), 1), 0.8)],
    polygon: points,
  }[kind];
  const regions = [...drawing.regions], [name, old] = regions[which] ?? [freeName(kind), {}];
  regions[which] = [name, { ...old, [kind]: numbers }];
  // Regions alone would mean that no coil is looked for.
  const keepsCoil = drawing.rois === null && !drawing.regions.length && !state.info.has_own_sets && foundTube();
  return keepsCoil ? { regions, rois: "auto" } : { regions };
}

function freeName(kind) {
  const names = new Set(state.drawing.regions.map(([name]) => name));
  for (let number = 1; ; number++) if (!names.has(`${kind} ${number}`)) return `${kind} ${number}`;
}

/** The changes that move a whole shape, as far as the picture's edge allows. */
export function shifted(which, { kind, points }, by) {
  const held = { box: () => [points[0].map((v) => v + 0.5), points[2].map((v) => v - 0.5)] }[kind]?.() ?? points;
  const inside = kind === "circle" ? held.slice(0, 1) : held;
  const step = by.map((wanted, axis) => {
    const values = inside.map((point) => point[axis]), last = state.info.shape[1 - axis] - 1;
    const allowed = clamp(wanted, Math.min(-Math.min(...values), 0), Math.max(last - Math.max(...values), 0));
    return rounded(allowed, kind === "box" ? 0 : 1);
  });
  return withShape(which, kind, held.map(([x, y, ...distance]) => [x + step[0], y + step[1], ...distance]));
}

/** The changes that take one of a shape's points to a place. */
export function reshaped(which, { kind, points }, corner, place) {
  // A point of a path keeps its distance from the inlet.
  const moved = [...inPicture(place.slice(0, 2)), ...points[corner].slice(2)];
  if (kind !== "box") return withShape(which, kind, points.with(corner, moved));
  const fixed = points[(corner + 2) % 4], inwards = (from, to) => from + (to < from ? -0.5 : 0.5);
  const first = fixed.map((value, axis) => inwards(value, points[corner][axis]));
  return withShape(which, kind, [first, inPicture(place.map((value, axis) => inwards(value, first[axis])))]);
}

export function remove(which) {
  set({ chosen: null, corner: null });
  commit(which === "tube" ? { rois: null, sets: null } : { regions: state.drawing.regions.toSpliced(which, 1) });
}
