// A pixel's and the regions' temperatures over time, with the log on the same axis.

import { Chart, extent, padded } from "./chart.js";
import { $, ask, clamp, drag, figure, make, oneAtATime, rounded, swatch } from "./common.js";
import { commit, frameAt, knownStart, on, preview, regionColour, set, state, timeOf } from "./state.js";

const LOG_COLOURS = ["#56b4e9", "#009e73", "#9aa5b3", "#e69f00", "#d55e00", "#cc79a7"];
const USUAL = ["cold_in_C", "cold_out_C", "flow_lpm", "tc_in_C"];
const chart = new Chart($("#history"), () => state.info && draw()), clip = $("#clip");
// By shape: the means so far, and how many frames of the pass they have had.
const histories = new Map();
// Lines that were turned on or off in the legend.
const toggled = new Set();
let hovered = null, hasOffered = false, frozen = [];

const isAsExported = () => state.mode === "exported";

function followed() {
  const { pixel, drawing } = state;
  const regions = drawing.regions.map(([name, shape], place) => ({ name, shape, colour: regionColour(place) }));
  const picked = pixel ? [{ name: `pixel ${pixel.join(", ")}`, shape: { box: [...pixel, ...pixel] }, colour: "#fff" }] : [];
  return [...picked, ...regions].map((one) => ({ ...one, key: JSON.stringify([one.shape, isAsExported()]) }));
}

const read = oneAtATime(async () => {
  const wanted = followed(), { count, footage } = state.info;
  for (const key of histories.keys()) if (!wanted.some((one) => one.key === key)) histories.delete(key);
  for (const { key, shape } of wanted) if (!histories.has(key)) histories.set(key, { shape, y: new Array(count), done: 0 });
  // The one that is furthest behind goes first, with any that it has caught up with.
  const done = Math.min(count, ...[...histories.values()].map((one) => one.done));
  if (done === count) return;
  const behind = [...histories.values()].filter((one) => one.done < count && one.done - done < 400);
  const answer = await ask("history", { shapes: behind.map((one) => one.shape), done, as_exported: isAsExported() });
  if (footage !== state.footage) return;
  frozen = answer.frozen;
  behind.forEach((one, row) => {
    answer.frames.forEach((index, column) => { one.y[index] = answer.means_C[row][column]; });
    one.done = Math.max(one.done, done + answer.frames.length);
  });
  draw();
  read();
});

// Without a rate, the frames cannot be laid on the log's clock.
export const hasLog = () => Boolean(state.times && state.log?.series.length);

function allLines() {
  const x = state.times ?? Array.from({ length: state.info.count }, (_, index) => index);
  const shift = timeOf(0) - x[0];
  const camera = followed().map((one) => ({ ...one, x, shift, y: histories.get(one.key)?.y ?? [], thickness: 1.8, id: one.name }));
  const logged = (hasLog() ? state.log.series : []).map(({ name, units, values }, place) => ({
    name, units, id: `log ${name}`, isLog: true, x: state.log.times_s, y: values, isRight: units !== "degC",
    colour: LOG_COLOURS[place % LOG_COLOURS.length],
  }));
  return [...camera, ...logged].map((one) => ({ ...one, isOn: (!one.isLog || USUAL.includes(one.name)) !== toggled.has(one.id) }));
}

function wholeSpan() {
  const frames = [timeOf(0), timeOf(state.info.count - 1)];
  return padded(extent(hasLog() ? [frames, state.log.times_s] : [frames]), hasLog() ? 0.03 : 0.005);
}

function draw() {
  const lines = allLines(), { count, is_corrected } = state.info;
  const shown = lines.filter((one) => one.isOn).reverse();
  const rightUnit = [...new Set(shown.filter((one) => one.isRight).map((one) => one.units))].join(" or ");
  const bands = frozen.map((index) => [timeOf(index - 1), timeOf(index)]);
  chart.draw({ lines: shown, bands, whole: wholeSpan(), xUnit: state.times ? "s" : "", rightUnit, top: hasLog() ? 24 : 8 });
  const done = Math.min(count, ...followed().map(({ key }) => histories.get(key)?.done ?? 0));
  const progress = done < count ? ` (${Math.floor((100 * done) / count)} %)` : "";
  const kind = isAsExported() ? ", as exported" : is_corrected ? ", corrected" : "";
  chart.title.textContent = `History${kind}${state.times ? "" : ", by frame"}${frozen.length ? ", frozen frames shaded" : ""}${progress}`;
  chart.remark.textContent = followed().length ? "" : "Click a pixel, or draw a region, to see its history.";
  showLegend(lines);
  clip.hidden = !hasLog();
  const [left, right] = [0, count - 1].map((index) => chart.toLeft(clamp(timeOf(index), ...chart.span)));
  Object.assign(clip.style, { left: `${left}px`, width: `${right - left}px` });
  const start = knownStart();
  clip.textContent = `◂  frames${start === null ? "" : `, from ${rounded(start, 3)} s`}: drag to line them up with the log  ▸`;
  chart.showCursor(timeOf(state.index));
}

function showLegend(lines = allLines()) {
  const entries = lines.map((one) => {
    const at = hovered === null || !one.isOn ? -1 : one.x.findLastIndex((x) => x + (one.shift ?? 0) <= hovered);
    const isBeyond = at === one.x.length - 1 && at > 0;
    return [one, at < 0 || isBeyond || one.y[at] === undefined ? one.name : `${one.name} ${figure(one.y[at])}`];
  });
  // Buttons that were replaced under the pointer would lose their click.
  const content = JSON.stringify(entries.map(([one, text]) => [text, one.isOn, one.colour]));
  if (chart.legend.content === content) return;
  chart.legend.content = content;
  const toggle = (id) => {
    if (!toggled.delete(id)) toggled.add(id);
    draw();
  };
  const buttons = entries.filter(([one]) => one.isOn).map(([one, text]) =>
    make("button", { onclick: () => toggle(one.id), title: "Hide this line" }, swatch(one.colour), text));
  const others = lines.filter((one) => !one.isOn).map((one) => make("option", { value: one.id }, one.name));
  const more = make("select", { ariaLabel: "Show another line", onchange: ({ target }) => toggle(target.value) }, make("option", {}, "more…"), ...others);
  chart.legend.replaceChildren(...buttons, others.length ? more : "");
}

chart.canvas.onpointerdown = (down) => {
  const scrub = (event) => set({ index: frameAt(chart.toX(event)) });
  scrub(down);
  drag(chart.canvas, down, scrub);
};
chart.canvas.onpointermove = (event) => { hovered = chart.toX(event); showLegend(); };
chart.canvas.onpointerleave = () => { hovered = null; showLegend(); };

clip.onpointerdown = (down) => {
  const [from, start, before] = [chart.toX(down), knownStart() ?? 0, chart.zoomed];
  const places = -Math.floor(Math.log10((chart.span[1] - chart.span[0]) / chart.width));
  // The axis holds still under the pointer.
  chart.zoomed = chart.span;
  drag(clip, down, (event) => preview({ "frames.start_s": rounded(start + chart.toX(event) - from, places) }), () => {
    chart.zoomed = before;
    commit();
  });
};

on("footage", () => {
  histories.clear();
  frozen = [];
});
// To judge the clock by, something must be drawn beside the log: at first, the middle of set 1.
on("reading log", () => {
  const tube = state.reading?.tube;
  if (hasOffered || !hasLog() || !tube?.centreline) return;
  hasOffered = true;
  if (!followed().length) set({ pixel: tube.centreline[Math.floor(tube.centreline.length / tube.sets / 2)].map(Math.round) });
});
on("times", () => { chart.zoomed = null; });
on("drawing pixel mode", read);
on("drawing pixel mode log times results", draw);
on("index", () => chart.showCursor(timeOf(state.index)));
