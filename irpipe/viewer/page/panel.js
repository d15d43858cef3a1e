// The side panel: the tube, the regions, the clock, and what the readers had to say.

import { $, Refusal, ask, figure, fill, make, oneAtATime, rounded, say, swatch } from "./common.js";
import { hasLog } from "./history.js";
import { remove, shapeOf, tubeKind, withShape } from "./shapes.js";
import { brief, commit, knownStart, on, regionColour, set, state } from "./state.js";

const KINDS = { auto: "found automatically", path: "a path", paths: "branches in parallel", ends: "a coil's two ends", listed: "listed pixels" };
const warning = (sentence) => make("p", { className: "warning" }, brief(sentence));
const numberIn = ({ target }) => (Number.isFinite(target.valueAsNumber) ? target.valueAsNumber : null);
const withKey = (mapping, key, value) =>
  Object.fromEntries(Object.entries({ ...mapping, [key]: value }).filter(([name]) => name !== key || value !== null));

const read = oneAtATime(async () => {
  const { drawing, index } = state, about = { index, rois: drawing.rois, kind: tubeKind() };
  try {
    set({ reading: { ...(await ask("reading", { drawing, index })), ...about } });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    set({ reading: { ...about, tube: { warnings: [error.message] }, regions: [] } });
  }
});

function showTube() {
  const { drawing, reading, info } = state, kind = tubeKind();
  const tube = reading?.kind === kind ? reading.tube : null, isPlaced = Boolean(tube?.outlines);
  // A scene with no coil in it is no fault, unless session.yaml asks for one.
  const isNone = kind === "auto" && tube && !isPlaced;
  $("#tube-kind").textContent = isNone || !tube ? "" : KINDS[kind];
  let detail = tube ? tube.detail ?? "" : kind === "auto" ? "Looking for a coil…" : "Placing it…";
  if (isNone) detail = `${tube.refusal ? "No coil was found" : "None"}. Draw a Path along the tube, or give a Coil's two ends.`;
  if (kind === "auto" && isPlaced) detail += " Drag an end to correct them.";
  if (kind === "paths") detail += " To change the branches, edit rois.paths in session.yaml.";
  $("#tube-detail").textContent = detail;

  const notes = [...(tube?.warnings ?? [])];
  if (tube?.refusal && !isNone) notes.push(tube.refusal);
  if (isNone && tube.refusal && drawing.rois !== null && drawing.regions.length && !info.has_own_sets) {
    notes.push("Run will refuse while it looks for a coil. For regions alone, press Delete here.");
  }
  if (tube?.moved_px > 1) notes.push(`By this frame the tube has moved ${figure(tube.moved_px, 1)} px. Its points belong where it lay at first, so draw them on an early frame.`);
  const why = isNone && tube.refusal ? tube.refusal : "", content = JSON.stringify([notes, why]);
  if ($("#tube-notes").content !== content) {
    const details = why && make("details", { className: "quiet" }, make("summary", {}, "Why"), brief(why));
    Object.assign($("#tube-notes"), { content }).replaceChildren(details, ...notes.map(warning));
  }

  $("#sets-field").hidden = info.has_own_sets || kind === "listed" || (kind === "auto" && !isPlaced && drawing.sets === null);
  fill($("#sets"), drawing.sets);
  $("#sets").placeholder = tube?.sets ?? "";
  $("#width-field").hidden = $("#snap-field").hidden = kind !== "path";
  fill($("#width"), drawing.rois?.width_px);
  $("#snap").checked = drawing.rois?.snap !== false;
  $("#reverse").hidden = !shapeOf("tube").points.length;
  $("#find").hidden = kind === "paths" || kind === "auto" && (!isNone || Boolean(tube.refusal));
  $("#delete-tube").hidden = drawing.rois === null || kind === "paths" || (kind === "auto" && info.has_own_sets);
}

$("#sets").onchange = (event) => commit({ sets: numberIn(event) });
$("#width").onchange = (event) => commit({ rois: withKey(state.drawing.rois, "width_px", numberIn(event)) });
$("#snap").onchange = ({ target }) => commit({ rois: withKey(state.drawing.rois, "snap", target.checked ? null : false) });
$("#find").onclick = () => commit({ rois: "auto" });
$("#delete-tube").onclick = () => remove("tube");
$("#reverse").onclick = () => {
  const { kind, points } = shapeOf("tube");
  // Distances count from the inlet. Without the last one, they cannot be turned round, and go.
  const whole = points.at(-1)[2];
  const turned = points.map(([x, y, distance], at) => {
    const given = distance ?? (at ? undefined : 0);
    return whole === undefined || given === undefined ? [x, y] : [x, y, whole - given];
  });
  commit(withShape("tube", kind, turned.toReversed()));
};

function regionRow(place) {
  const change = (name, shape) => commit({ regions: state.drawing.regions.with(place, [name, shape]) });
  const rename = ({ target }) => {
    const [old, shape] = state.drawing.regions[place], name = target.value.replace(/\s+/g, " ").trim();
    const isTaken = name !== old && state.drawing.regions.some(([other]) => other === name);
    if (isTaken) say(`There is a region named ${name} already.`);
    target.value = name && !isTaken ? name : old;
    change(target.value, shape);
  };
  const setEmissivity = (event) => {
    const [name, shape] = state.drawing.regions[place];
    change(name, withKey(shape, "emissivity", numberIn(event)));
  };
  const choose = () => state.chosen === place || set({ chosen: place, corner: null });
  const row = make("li", { onpointerdown: choose },
    make("div", {},
      swatch(regionColour(place)),
      make("input", { className: "name", maxLength: 60, title: "Rename", ariaLabel: "Name", onchange: rename, onfocus: choose }),
      make("output"),
      make("button", { title: "Delete", ariaLabel: "Delete region", onclick: () => remove(place) }, "×")),
    make("div", { className: "more quiet" },
      make("p"),
      make("label", { className: "fields" }, "Its own emissivity",
        make("input", { type: "number", step: "any", min: 0, max: 1, onchange: setEmissivity }))),
    make("div"));
  return row;
}

function showRegions() {
  const list = $("#regions"), { regions } = state.drawing;
  $("#no-regions").hidden = regions.length > 0;
  $("#regions-unit").hidden = !regions.length;
  while (list.children.length > regions.length) list.lastChild.remove();
  regions.forEach(([name, shape], place) => {
    const row = list.children[place] ?? list.appendChild(regionRow(place));
    const found = state.reading?.regions.find((one) => one.name === name);
    row.classList.toggle("chosen", state.chosen === place);
    fill(row.querySelector(".name"), name);
    fill(row.querySelector("label input"), shape.emissivity);
    row.querySelector("output").textContent = found ? figure(found.mean) : "";
    row.querySelector(".more p").textContent = found?.pixels
      ? `${figure(found.min)} to ${figure(found.max)} °C, σ ${figure(found.std)} K, ${found.pixels} px` : "";
    row.lastChild.replaceChildren(...(found?.warnings ?? []).map(warning));
  });
}

function showClock() {
  const { drawing, info, times } = state, start = knownStart();
  $("#rate-field").hidden = info.has_own_times && drawing.rate_hz === null;
  $("#start-field").hidden = !hasLog() && drawing.start_s === null;
  $("#clock").hidden = $("#rate-field").hidden && $("#start-field").hidden;
  fill($("#rate"), drawing.rate_hz);
  fill($("#start"), drawing.start_s);
  let detail = "";
  if (!times) detail = "The frames carry no times. Run needs their rate.";
  else if (hasLog() && start === null) detail = `The start is not ${drawing.start_s ? "known until Run finds it" : "given"}, so the frames are drawn from 0 s.`;
  else if (hasLog() && start !== drawing.start_s) detail = `The run put the first frame at ${rounded(start, 2)} s.`;
  Object.assign($("#clock-detail"), { textContent: detail, className: times ? "quiet" : "warning" });
}

$("#rate").onchange = (event) => commit({ rate_hz: numberIn(event) });
$("#start").onchange = ({ target }) => {
  const text = target.value.trim().toLowerCase().replace(",", ".");
  if (text === "" || text === "auto") commit({ start_s: text || null });
  else if (Number.isFinite(Number(text))) commit({ start_s: Number(text) });
  else say("Start is the log's time at the first frame: give seconds, or auto.");
  target.value = state.drawing.start_s ?? "";
};

on("drawing index", read);
on("drawing reading", showTube);
on("drawing reading chosen", showRegions);
on("drawing times log results", showClock);
on("info log", () => {
  const notes = [...state.info.warnings, ...(state.log?.warnings ?? [])];
  $("#notes").replaceChildren(notes.length ? make("h2", {}, "About the files") : "", ...notes.map(warning));
});
