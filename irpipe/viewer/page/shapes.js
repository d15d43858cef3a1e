// Each shape as the points by which it is held, and back again as session.yaml writes it.
// A shape is named "tube", "marks", "branch " and its name, or by a region's identity.
// Whatever else a shape's entry or one of its points holds is carried along untouched.

import { clamp, rounded, withKey } from "./common.js";
import { commit, on, set, state } from "./state.js";

export const FEWEST_POINTS = { path: 2, polygon: 3 };
// Regions alone would mean that no coil is looked for. The server settles this when it saves.
export const IF_FOUND = "auto, if there is a coil";
const BRANCH = "branch ";

export function tubeKind() {
  const { rois } = state.drawing;
  if (rois === null || typeof rois === "string") return "auto";
  return Array.isArray(rois) ? "listed" : rois.paths ? "paths" : rois.path ? "path" : "ends";
}

/** The tube, or each of its branches. */
export const tubes = () => (tubeKind() === "paths" ? Object.keys(state.drawing.rois.paths).map((name) => BRANCH + name) : ["tube"]);
export const branchName = (which) => (which?.startsWith(BRANCH) ? which.slice(BRANCH.length) : null);
export const regionOf = (which) => state.drawing.regions.find(([, , identity]) => identity === which);

/** The shape that a path is drawn as: the tube, or one more branch. */
export function nextTube() {
  if (tubeKind() !== "paths" && !(state.addsBranch && tubeKind() === "path")) return "tube";
  return BRANCH + freeName("branch", Object.keys(asBranches().paths));
}

/** `rois` with `paths`, of which a single path becomes the first. */
function asBranches() {
  const { path, ...rest } = state.drawing.rois ?? {};
  return tubeKind() === "paths" ? rest : tubeKind() === "path" ? { paths: { "branch 1": path }, ...rest } : { paths: {} };
}

/** The ROIs that were found by themselves, if they are the ones in use. */
export function foundTube() {
  const { reading } = state;
  return tubeKind() === "auto" && reading?.kind === "auto" && reading.tube.ends ? reading.tube : null;
}

/** A shape's kind and points, or null if it is not there. Found ROIs are held by their ends. */
export function shapeOf(which) {
  const { rois, "scale.points": marks } = state.drawing;
  if (which === "marks") return marks && { kind: "marks", points: marks };
  if (tubes().includes(which)) {
    const kind = tubeKind(), branch = rois?.paths?.[branchName(which)];
    if (branch || kind === "path") return { kind: "path", points: branch?.path ?? branch ?? rois.path };
    return { kind: "ends", points: kind === "ends" ? [rois.inlet, rois.outlet] : foundTube()?.ends ?? [] };
  }
  if (!regionOf(which)) return null;
  const { box, circle, polygon } = regionOf(which)[1];
  if (circle) return { kind: "circle", points: [circle.slice(0, 2), [circle[0] + circle[2], circle[1]]] };
  if (polygon) return { kind: "polygon", points: polygon };
  // Round the outside of the pixels that count.
  const sides = (a, b) => [Math.ceil(Math.min(a, b)) - 0.5, Math.floor(Math.max(a, b)) + 0.5];
  const [left, right] = sides(box[0], box[2]), [top, bottom] = sides(box[1], box[3]);
  return { kind: "box", points: [[left, top], [right, top], [right, bottom], [left, bottom]] };
}

/** The nearest place in the picture, to a tenth of a pixel. */
export function inPicture([x, y]) {
  const [rows, columns] = state.info.shape;
  return [clamp(x, 0, columns - 1), clamp(y, 0, rows - 1)].map((value) => rounded(value, 1) + 0);
}

/** The changes to the drawing that give a shape these points. A box takes two corner pixels. */
export function withShape(which, kind, points) {
  const { drawing } = state, { rois } = drawing;
  if (kind === "marks") return { "scale.points": points.length ? points : null };
  if (kind === "path") {
    const name = branchName(which);
    if (name === null) return { rois: tubeKind() === "path" ? { ...rois, path: points } : { path: points, trace: true } };
    const all = asBranches(), old = all.paths[name];
    return { rois: { ...all, paths: { ...all.paths, [name]: old?.path ? { ...old, path: points } : points } } };
  }
  if (kind === "ends") {
    const [inlet, outlet] = tubeKind() === "ends" ? points : points.map(inPicture);
    const counted = state.info.has_own_sets ? null : foundTube()?.sets ?? null;
    return { rois: { ...(tubeKind() === "ends" && rois), inlet, outlet }, "registration.sets": drawing["registration.sets"] ?? counted };
  }
  const [[x0, y0], [x1, y1]] = points;
  const [name, old] = regionOf(which) ?? [freeName(kind, drawing.regions.map(([taken]) => taken)), {}];
  const radius = Math.hypot(x1 - x0, y1 - y0);
  const numbers = {
    box: [Math.min(x0, x1), Math.min(y0, y1), Math.max(x0, x1), Math.max(y0, y1)].map((value) => Math.round(value) + 0),
    circle: [x0, y0, Math.abs(radius - old.circle?.[2]) < 1e-5 ? old.circle[2] : Math.max(rounded(radius, 1), 0.8)],
    polygon: points,
  }[kind];
  const isFirst = rois === null && !drawing.regions.length && !state.info.has_own_sets;
  return { ...withRegion(which, name, { ...old, [kind]: numbers }), ...(isFirst && { rois: IF_FOUND }) };
}

export function withRegion(which, name, shape) {
  const { regions } = state.drawing, region = [name, shape, which];
  return { regions: regionOf(which) ? regions.map((one) => (one[2] === which ? region : one)) : [...regions, region] };
}

function freeName(stem, taken) {
  for (let number = 1; ; number++) if (!taken.includes(`${stem} ${number}`)) return `${stem} ${number}`;
}

/** The changes that move a whole shape, as far as the picture's edge allows. */
export function shifted(which, { kind, points }, by) {
  const held = kind === "box" ? [points[0].map((v) => v + 0.5), points[2].map((v) => v - 0.5)] : points;
  const inside = kind === "circle" ? held.slice(0, 1) : held;
  const step = by.map((wanted, axis) => {
    const values = inside.map((point) => point[axis]), last = state.info.shape[1 - axis] - 1;
    const allowed = clamp(wanted, Math.min(-Math.min(...values), 0), Math.max(last - Math.max(...values), 0));
    return rounded(allowed, kind === "box" ? 0 : 1);
  });
  return withShape(which, kind, held.map(([x, y, ...rest]) => [rounded(x + step[0], 6), rounded(y + step[1], 6), ...rest]));
}

/** The changes that take one of a shape's points to a place. */
export function reshaped(which, { kind, points }, corner, place) {
  if (kind === "circle") return withShape(which, kind, points.with(corner, place));
  if (kind !== "box") return withShape(which, kind, points.with(corner, [...inPicture(place), ...points[corner].slice(2)]));
  const fixed = points[(corner + 2) % 4], inwards = (from, to) => from + (to < from ? -0.5 : 0.5);
  const first = fixed.map((value, axis) => inwards(value, points[corner][axis]));
  return withShape(which, kind, [first, inPicture(place.map((value, axis) => inwards(value, first[axis])))]);
}

/** A path's points from its other end, or null if its distances cannot be counted from there. */
export function reversed(points) {
  if (points.every((point) => point.length < 3)) return points.toReversed();
  const whole = points.at(-1)[2];
  if (whole === undefined) return null;
  const turned = ([x, y, distance], at) => (distance === undefined && at ? [x, y] : [x, y, rounded(whole - (distance ?? 0), 6)]);
  return points.map(turned).toReversed();
}

export function remove(which) {
  const { rois, regions } = state.drawing;
  set({ chosen: null, corner: null });
  if (regionOf(which)) commit({ regions: regions.filter(([, , identity]) => identity !== which) });
  else if (which === "marks") commit({ "scale.points": null });
  else if (branchName(which) !== null && tubes().length > 1) commit({ rois: { ...rois, paths: withKey(rois.paths, branchName(which), null) } });
  else commit({ rois: null, "registration.sets": null });
}

// Before anything is drawn, since an outside change may have taken away what was chosen.
on("drawing", () => {
  const shape = shapeOf(state.chosen);
  if (!shape) state.chosen = null;
  if (!shape?.points[state.corner]) state.corner = null;
});
