// Choosing the frame and what is shown of it, and playing.

import { $, clamp, document, fill, make, pause } from "./common.js";
import { frameShown } from "./picture.js";
import { clock, frameAt, on, set, state, timeOf } from "./state.js";

let playing = null;

/** Times real time, or 0 for every frame. */
export const speed = () => Number($("#speed").value);

/** When every frame is shown: the camera's own rate, if that can be watched. */
export function frameRate() {
  const { times } = state;
  return times?.at(-1) ? clamp((times.length - 1) / times.at(-1), 4, 30) : 10;
}

export function goTo(index) {
  if (Number.isFinite(index)) set({ index: clamp(Math.round(index), 0, state.info.count - 1) });
}

export function stop() {
  playing = null;
  $("#play").textContent = "Play";
}

export async function playOrPause() {
  if (playing) return stop();
  const mine = (playing = {}), last = state.info.count - 1;
  $("#play").textContent = "Pause";
  if (state.mode === "range") set({ mode: state.info.is_corrected ? "corrected" : "exported" });
  if (state.index === last) goTo(0);
  let [time, then] = [timeOf(state.index), performance.now()];
  while (state.index < last) {
    const turn = performance.now();
    await pause(Math.max(1000 / (speed() ? 30 : frameRate()) - (turn - then), 0));
    if (playing !== mine) return;
    // It may have been scrubbed meanwhile.
    if (frameAt(time) !== state.index) time = timeOf(state.index);
    const now = performance.now();
    [time, then] = [time + (speed() * Math.min(now - then, 1000)) / 1000, now];
    const next = speed() ? frameAt(time) : Math.min(state.index + 1, last);
    if (next === state.index) continue;
    set({ index: next });
    await frameShown();
    // The server did not answer.
    if (state.index === next && state.picture?.index !== next) break;
  }
  if (playing === mine) stop();
}

$("#play").onclick = playOrPause;
$("#back").onclick = () => goTo(state.index - 1);
$("#forward").onclick = () => goTo(state.index + 1);
$("#scrub").oninput = ({ target }) => goTo(target.valueAsNumber);
$("#number").onchange = ({ target }) => goTo(target.valueAsNumber - 1);

for (const button of document.querySelectorAll("[data-mode]")) {
  const { mode } = button.dataset;
  button.onclick = () => set({ mode });
  on("mode", () => button.setAttribute("aria-pressed", state.mode === mode));
  on("info", () => {
    button.hidden = mode === "corrected" ? !state.info.is_corrected : mode !== "exported" && state.info.count === 1;
  });
}

on("footage", () => {
  const { count } = state.info;
  stop();
  $("#transport").hidden = $("#film").hidden = $("#history").hidden = count === 1;
  $("#scrub").max = count - 1;
  $("#count").textContent = `of ${count}`;
});
on("times", () => {
  // Only speeds at which the recording lasts between a second and an hour.
  const length = state.times?.at(-1) ?? 0;
  const speeds = [0.01, 0.1, 1, 5, 20, 100, 1000, 10000].filter((times) => length / times >= 1 && length / times <= 3600);
  const options = speeds.map((value) => make("option", { value }, value === 1 ? "real time" : `${value} × real time`));
  const chosen = speed();
  $("#speed").replaceChildren(make("option", { value: 0 }, "every frame"), ...options);
  if (speeds.includes(chosen)) $("#speed").value = chosen;
});
on("index times drawing results", () => {
  $("#scrub").value = state.index;
  fill($("#number"), state.index + 1);
  $("#time").textContent = state.times ? clock(state.index) : "";
});
on("picture", () => { $("#number").title = $("#scrub").title = state.picture?.name ?? ""; });
