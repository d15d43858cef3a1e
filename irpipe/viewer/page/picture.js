// The frame: its colours, zoom and pan, and the value under the pointer.

import { $, ask, clamp, drag, figure, fill, make, oneAtATime, rounded, ticks } from "./common.js";
import { brief, on, set, state } from "./state.js";

const stage = $("#stage"), canvas = $("#picture");
// For each mode: low, high, palette, and whether the range follows each frame or is the user's own.
const scales = {};
let pointer = null, isFitted = true, loading = null;

const unitOf = (mode) => (mode === "change" || mode === "range" ? "K" : "°C");
export const scale = () => scales[state.mode];
export const frameShown = () => loading;

const showFrame = oneAtATime(async () => {
  const { index, mode, footage } = state;
  const answer = await ask("picture", { index, mode });
  if (mode !== state.mode || footage !== state.footage) return;
  set({ picture: { ...answer, index, mode, values: new Float32Array(answer.bytes) } });
  if (answer.seen < 1) showFrame();
});

function colour() {
  const { picture, info } = state, chosen = scale();
  if (picture?.mode !== state.mode) return;
  if (chosen.auto) [chosen.low, chosen.high] = picture.range;
  const packed = (rgb) => new Uint32Array(new Uint8Array([...rgb, 255]).buffer)[0];
  const colours = Uint32Array.from(info.palettes[chosen.palette], packed), none = packed(info.no_value);
  const image = new ImageData(canvas.width, canvas.height), out = new Uint32Array(image.data.buffer);
  const { values } = picture, { low } = chosen, gain = 255 / (chosen.high - low);
  for (let at = 0; at < values.length; at++) {
    const level = (values[at] - low) * gain;
    out[at] = level >= 255 ? colours[255] : level > 0 ? colours[Math.round(level)] : level <= 0 ? colours[0] : none;
  }
  canvas.getContext("2d").putImageData(image, 0, 0);
  canvas.dataset.frame = picture.index;
  const progress = picture.seen < 1 ? [`Reading every frame: ${Math.floor(100 * picture.seen)} %`] : [];
  $("#problem").textContent = brief([...picture.problems, ...progress].join(" "));
  showBar(chosen, colours);
  showReadout();
}

function showBar({ low, high, palette, auto }, colours) {
  const strip = new ImageData(new Uint8ClampedArray(colours.slice().reverse().buffer), 1);
  $("#bar canvas").getContext("2d").putImageData(strip, 0, 0);
  $("#bar div").replaceChildren(...ticks(low, high, $("#bar").clientHeight / 30).map(([value, label]) => {
    const tick = make("span", {}, label);
    tick.style.top = `${(100 * (high - value)) / (high - low)}%`;
    return tick;
  }));
  const places = Math.max(2 - Math.floor(Math.log10(high - low)), 1);
  fill($("#low"), rounded(low, places));
  fill($("#high"), rounded(high, places));
  $("#unit").textContent = unitOf(state.mode);
  $("#palette").value = palette;
  $("#auto").checked = auto;
}

function rescale(changes) {
  const wanted = { ...scale(), ...changes };
  wanted.isOwn ||= "auto" in changes;
  // An end that is put past the other takes it along.
  const span = scale().high - scale().low;
  if (wanted.low >= wanted.high) Object.assign(wanted, "low" in changes ? { high: wanted.low + span } : { low: wanted.high - span });
  if (wanted.low < wanted.high) Object.assign(scale(), wanted);
  colour();
}

for (const end of ["low", "high"]) {
  $(`#${end}`).onchange = ({ target }) => rescale({ [end]: target.valueAsNumber, auto: false });
}
$("#auto").onchange = ({ target }) => rescale({ auto: target.checked });
$("#palette").onchange = ({ target }) => rescale({ palette: target.value });
$("#bar").onpointerdown = (down) => {
  const box = $("#bar").getBoundingClientRect(), { low, high } = scale();
  const upper = down.clientY < box.top + box.height / 2;
  drag($("#bar"), down, ({ clientY }) => {
    const span = (high - low) * Math.exp(((upper ? 2 : -2) * (clientY - down.clientY)) / box.height);
    rescale({ auto: false, ...(upper ? { high: low + span } : { low: high - span }) });
  });
};

// Pixel centres are at whole numbers, as in session.yaml.
export function toPixel({ clientX, clientY }) {
  const box = stage.getBoundingClientRect(), { x, y, zoom } = state.view;
  return [(clientX - box.left - x) / zoom - 0.5, (clientY - box.top - y) / zoom - 0.5];
}

export function toScreen([column, row]) {
  const { x, y, zoom } = state.view;
  return [x + (column + 0.5) * zoom, y + (row + 0.5) * zoom];
}

/** The pixel under the pointer, or null outside the picture. */
export function pixelAt(event) {
  const [x, y] = toPixel(event).map((value) => Math.round(value) + 0);
  return x >= 0 && y >= 0 && x < canvas.width && y < canvas.height ? [x, y] : null;
}

/** The first column and row that are in view, and those just past the last. */
export function inView() {
  const { x, y, zoom } = state.view, sizes = [canvas.width, canvas.height];
  const first = [-x, -y].map((edge) => Math.floor(edge / zoom)), past = [stage.clientWidth - x, stage.clientHeight - y].map((edge) => Math.ceil(edge / zoom));
  return [...first, ...past].map((value, at) => clamp(value, 0, sizes[at % 2]) + 0);
}

export function look(view) {
  isFitted = false;
  set({ view });
}

function fittingZoom() {
  return Math.max(Math.min((stage.clientWidth - 32) / canvas.width, (stage.clientHeight - 16) / canvas.height), 0.01);
}

export function fit() {
  const zoom = fittingZoom();
  look({ zoom, x: (stage.clientWidth - zoom * canvas.width) / 2, y: (stage.clientHeight - zoom * canvas.height) / 2 });
  isFitted = true;
}

export function zoomBy(factor, left = stage.clientWidth / 2, top = stage.clientHeight / 2) {
  const { x, y, zoom } = state.view, least = fittingZoom();
  const by = clamp(zoom * factor, least / 2, Math.max(80, least)) / zoom;
  look({ zoom: zoom * by, x: left - (left - x) * by, y: top - (top - y) * by });
}

function showReadout() {
  const pixel = pointer && state.picture && pixelAt(pointer);
  if (!pixel) return $("#readout").replaceChildren();
  const value = state.picture.values[pixel[1] * canvas.width + pixel[0]];
  const unit = Number.isFinite(value) ? ` ${unitOf(state.picture.mode)}` : "";
  $("#readout").replaceChildren(make("b", {}, figure(value) + unit), `   x ${pixel[0]}   y ${pixel[1]}`);
}

stage.addEventListener("wheel", (event) => {
  event.preventDefault();
  const box = stage.getBoundingClientRect();
  // A touchpad's pinch comes as small steps with Ctrl held.
  const steps = clamp(event.deltaY * (event.deltaMode ? 40 : event.ctrlKey ? 5 : 1), -150, 150);
  if (state.info) zoomBy(Math.exp(-steps / 450), event.clientX - box.left, event.clientY - box.top);
}, { passive: false });
stage.addEventListener("pointermove", (event) => { pointer = event; showReadout(); });
stage.addEventListener("pointerleave", () => { pointer = null; showReadout(); });
$("#zoom-in").onclick = () => zoomBy(1.5);
$("#zoom-out").onclick = () => zoomBy(1 / 1.5);
$("#zoom-fit").onclick = fit;
new globalThis.ResizeObserver(() => state.info && isFitted && fit()).observe(stage);

on("footage", () => {
  const { shape, ranges, palettes } = state.info;
  for (const [mode, palette] of Object.entries({ exported: "inferno", corrected: "inferno", change: "blue-red", range: "viridis" })) {
    const [low, high] = ranges[mode] ?? [0, 1];
    if (!scales[mode]?.isOwn) scales[mode] = { low, high, palette: scales[mode]?.palette ?? palette, auto: mode === "range" };
  }
  $("#palette").replaceChildren(...Object.keys(palettes).map((name) => make("option", {}, name)));
  if (canvas.height === shape[0] && canvas.width === shape[1]) return;
  [canvas.height, canvas.width] = shape;
  fit();
});
on("view", () => {
  const { x, y, zoom } = state.view;
  canvas.style.transform = `translate(${x}px, ${y}px) scale(${zoom})`;
  canvas.classList.toggle("shrunk", zoom * globalThis.devicePixelRatio < 1);
  showReadout();
});
on("index mode", () => { loading = showFrame(); });
on("picture", colour);
