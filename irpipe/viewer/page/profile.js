// The temperature along the tube, in the frame on show.

import { Chart, extent } from "./chart.js";
import { $, figure } from "./common.js";
import { clock, on, set, state } from "./state.js";

const chart = new Chart($("#profile"), () => state.info && draw());
// The axis only grows while frames go by, so that the line moves and not the scale.
let limits = null, limitsOf = null;

function draw() {
  const { reading } = state, tube = reading?.tube;
  // A single frame has no history, so this takes its place from the start.
  $("#profile").hidden = !tube?.profile_C && state.info.count > 1;
  chart.canvas.hidden = chart.title.hidden = !tube?.profile_C;
  chart.remark.textContent = tube?.profile_C ? "" : "Draw a path to see its profile.";
  chart.showCursor(null);
  if (!tube?.profile_C) return;
  const key = JSON.stringify(reading.rois);
  if (limitsOf !== key) chart.zoomed = null;
  limits = extent([tube.profile_C, ...tube.branches.map((each) => each.profile_C), (limitsOf === key && limits) || []]);
  limitsOf = key;
  const others = tube.branches.slice(1).map((each) => ({ x: each.along_px, y: each.profile_C, colour: "#9aa", thickness: 1 }));
  const lines = [...others, { x: tube.along_px, y: tube.profile_C, colour: "#5ff", thickness: 1.5 }];
  chart.draw({ lines, limits, whole: [0, Math.max(...lines.map(({ x }) => x.at(-1) + x[0]))], xUnit: "px" });
  const whose = others.length ? ` of ${tube.branches[0].name}, with the others in grey,` : " from the inlet,";
  chart.title.textContent = `Profile${whose} at ${clock(reading.index)}`;
}

chart.canvas.onpointermove = (event) => {
  const { along_px, profile_C, centreline, sets } = state.reading.tube, x = chart.toX(event);
  const at = Math.max(along_px.findLastIndex((along) => along <= x), 0);
  chart.showCursor(along_px[at]);
  chart.legend.textContent = `${figure(profile_C[at])} °C, set ${Math.floor((at * sets) / along_px.length) + 1}`;
  set({ mark: centreline[at] });
};
chart.canvas.onpointerleave = () => {
  chart.showCursor(null);
  chart.legend.textContent = "";
  set({ mark: null });
};

on("footage", () => { limits = null; });
on("reading results times", draw);
