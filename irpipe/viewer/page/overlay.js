// Draws the ROIs, the regions and their handles over the picture.

import { $, document, same } from "./common.js";
import { toScreen } from "./picture.js";
import { FEWEST_POINTS, regionOf, shapeOf, tubeKind, tubes } from "./shapes.js";
import { on, regionColour, state } from "./state.js";

const overlay = $("#overlay");
let sketch = null;

/** `hit` is what the pointer takes hold of there. */
function add(tag, attributes, hit) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.hit = hit;
  return overlay.appendChild(element);
}

const line = (points) => `M${points.map((point) => toScreen(point).map((v) => v.toFixed(1))).join("L")}`;

function label(text, [x, y], color = "#fff") {
  add("text", { x, y, color }).textContent = text;
}

function guide(points) {
  for (const kind of ["halo thin guide", "guide"]) add("path", { d: line(points), class: kind });
}

function dot(point, r, kind, hit) {
  const [cx, cy] = toScreen(point);
  add("circle", { cx, cy, r, class: kind });
  if (hit) add("circle", { cx, cy, r: r + 4, class: "grip" }, hit);
}

function handles(which, { kind, points }) {
  const isChosen = state.chosen === which;
  if (isChosen && kind in FEWEST_POINTS && state.tool === "select") {
    points.forEach(([x, y], at) => {
      const next = points[at + 1] ?? (kind === "polygon" && points[0]);
      if (!next || Math.hypot(next[0] - x, next[1] - y) * state.view.zoom < 36) return;
      dot([(x + next[0]) / 2, (y + next[1]) / 2], 3, "between", { which, corner: at + 1, isNew: true });
    });
  }
  points.forEach((point, corner) => {
    const hit = kind === "circle" && corner === 0 ? { which } : { which, corner };
    dot(point, isChosen ? 4.5 : 3.5, isChosen && state.corner === corner ? "handle chosen" : "handle", hit);
    const [x, y] = toScreen(point);
    if (kind === "marks") label(`mark ${corner + 1}`, [x, y - 9], "#ffc266");
    else if (point.length > 2) label(`${point[2]} mm`, [x, y + 19]);
  });
}

function drawSets(tube, isStale) {
  const stale = isStale ? " stale" : "";
  const d = tube.outlines.map((corners) => `${line(corners)}Z`).join("");
  add("path", { d, class: `halo thin${stale}` });
  add("path", { d, class: `set${stale}` });
  if (tubeKind() === "path") add("path", { d: line(tube.centreline), class: `centre${stale}` });
  tube.branches.forEach(({ name, centreline }, at) => {
    add("path", { d: line(centreline), class: `centre${stale}` });
    // Near the inlet, at three heights in turn, so that close branches do not hide each other's names.
    label(name, toScreen(centreline[Math.floor((centreline.length * (1 + 2 * (at % 3))) / 24)]));
  });
  if (tube.branches.length) return;
  const every = Math.ceil(24 / ((tube.along_px.at(-1) / tube.sets) * state.view.zoom));
  tube.outlines.forEach((corners, at) => {
    if (tube.sets === 1 || at % every) return;
    // Beside the middle of the side that is on the left, going with the flow.
    const side = corners.slice(0, corners.length / 2).map(toScreen), half = (side.length - 1) / 2;
    const [a, b] = [side[Math.ceil(half - 1)], side[Math.floor(half + 1)]], length = Math.hypot(b[0] - a[0], b[1] - a[1]) || 1;
    const out = [(b[1] - a[1]) / length, (a[0] - b[0]) / length];
    label(at + 1, [(a[0] + b[0]) / 2 + 10 * out[0], (a[1] + b[1]) / 2 + 9 * out[1] + 4], "#5ff");
  });
}

function drawTube(which) {
  const { points } = shapeOf(which);
  if (!points.length) return;
  if (state.chosen === which || !state.reading?.tube.outlines) guide(points);
  add("path", { d: line(points), class: "line" }, { which });
  for (const [name, end, next] of [["in", 0, 1], ["out", -1, -2]]) {
    const [a, b] = [toScreen(points.at(end)), toScreen(points.at(next))], length = Math.hypot(b[0] - a[0], b[1] - a[1]) || 1;
    label(name, [a[0] - (18 * (b[0] - a[0])) / length, a[1] - (14 * (b[1] - a[1])) / length + 4]);
  }
}

function drawRegion([name, { tube_is }, which], place) {
  const { kind, points } = shapeOf(which), color = regionColour(place), corners = points.map(toScreen);
  let tag = "path", form = { d: `${line(points)}Z` };
  const xs = corners.map(([x]) => x);
  let top = [(Math.min(...xs) + Math.max(...xs)) / 2, Math.min(...corners.map(([, y]) => y))];
  if (kind === "circle") {
    const [cx, cy] = corners[0], r = xs[1] - cx;
    [tag, form, top] = ["circle", { cx, cy, r }, [cx, cy - r]];
  }
  add(tag, { ...form, class: "halo" });
  add(tag, { ...form, color, class: `shape area${state.chosen === which ? " chosen" : ""}` }, { which });
  label(tube_is ? `${name} (${tube_is})` : name, [top[0], top[1] - 6], color);
}

function draw() {
  overlay.replaceChildren();
  overlay.classList.toggle("selecting", state.tool === "select");
  if (state.outlines) {
    const { reading, drawing } = state;
    if (reading?.tube.outlines && reading.kind === tubeKind()) drawSets(reading.tube, !same(reading.rois, drawing.rois));
    tubes().forEach(drawTube);
    drawing.regions.forEach(drawRegion);
    for (const which of [...tubes(), "marks", regionOf(state.chosen)?.[2]]) if (shapeOf(which)) handles(which, shapeOf(which));
  }
  if (state.pixel) {
    const [x, y] = toScreen(state.pixel), gap = Math.max(state.view.zoom / 2, 2.5);
    const d = [[1, 0], [-1, 0], [0, 1], [0, -1]].map(([a, b]) => `M${x + a * gap} ${y + b * gap}l${6 * a} ${6 * b}`).join("");
    add("path", { d, class: "halo" });
    add("path", { d, class: "shape", color: "#fff" });
  }
  if (state.mark) dot(state.mark, 5, "handle chosen");
  if (sketch) {
    guide(sketch);
    for (const point of sketch.slice(0, -1)) dot(point, 3.5, "handle");
  }
}

/** The points clicked so far and then the pointer, or null. */
export function showSketch(points) {
  sketch = points;
  draw();
}

on("drawing reading view chosen corner pixel mark tool outlines", draw);
