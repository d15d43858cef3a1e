// The side panel: the tube, the regions, the marks, the clock, and what the readers had to say.

import { $, Refusal, ask, figure, fill, make, oneAtATime, rounded, say, showRows, swatch, withKey } from "./common.js";
import { hasLog } from "./history.js";
import { IF_FOUND, branchName, regionOf, remove, reversed, shapeOf, tubeKind, tubes, withRegion, withShape } from "./shapes.js";
import { brief, commit, editsOf, knownStart, on, regionColour, set, state } from "./state.js";
import { chooseTool } from "./tools.js";

const KINDS = { auto: "found automatically", path: "a path", paths: "branches in parallel", ends: "a coil's two ends", listed: "listed pixels" };
const warning = (sentence) => make("p", { className: "warning" }, brief(sentence));
const numberIn = ({ target }) => (Number.isFinite(target.valueAsNumber) ? target.valueAsNumber : null);
/** Why Run would refuse these keys. */
const problems = (...keys) => keys.flatMap((key) => state.reading?.problems[key] ?? []);
/** The tube or the branch that the panel's buttons act on. */
const chosenTube = () => tubes().find((which) => which === state.chosen || which === "tube");

const read = oneAtATime(async () => {
  const { drawing, index } = state, about = { index, rois: drawing.rois, kind: tubeKind() };
  try {
    set({ reading: { ...(await ask("reading", { drawing: editsOf(), index })), ...about } });
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    set({ reading: { ...about, tube: { warnings: [error.message] }, regions: [], problems: {} } });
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
  if (kind === "paths") detail += " Click a branch to change it.";
  $("#tube-detail").textContent = detail;

  const notes = [...problems("registration.sets"), ...(tube?.warnings ?? [])];
  if (tube?.refusal && !isNone) notes.push(tube.refusal);
  if (isNone && tube.refusal && drawing.rois !== null && drawing.rois !== IF_FOUND && drawing.regions.length && !info.has_own_sets) {
    notes.push("Run will refuse while it looks for a coil. For regions alone, press Delete here.");
  }
  if (tube?.moved_px > 1) notes.push(`By this frame the tube has moved ${figure(tube.moved_px, 1)} px. Its points belong where it lay at first, so draw them on an early frame.`);
  const why = isNone && tube.refusal ? tube.refusal : "", content = JSON.stringify([notes, why]);
  if ($("#tube-notes").content !== content) {
    const details = why && make("details", { className: "quiet" }, make("summary", {}, "Why"), brief(why));
    Object.assign($("#tube-notes"), { content }).replaceChildren(details, ...notes.map(warning));
  }

  // A value is never hidden, since it may be the one that has to be taken out.
  const sets = drawing["registration.sets"], shape = shapeOf(chosenTube());
  $("#sets-field").hidden = sets === null && (info.has_own_sets || kind === "listed" || (kind === "auto" && !isPlaced));
  fill($("#sets"), sets);
  $("#sets").placeholder = tube?.sets ?? "";
  $("#width-field").hidden = $("#snap-field").hidden = $("#trace-field").hidden = !kind.startsWith("path");
  fill($("#width"), drawing.rois?.width_px);
  $("#snap").checked = drawing.rois?.snap !== false;
  $("#trace").checked = drawing.rois?.trace === true;
  const point = shape?.kind === "path" && state.chosen === chosenTube() && shape.points[state.corner];
  $("#distance-field").hidden = !point;
  if (point) fill($("#distance"), point[2]);
  $("#reverse").hidden = !shape?.points.length;
  $("#find").hidden = kind === "paths" || (kind === "auto" && (!isNone || Boolean(tube.refusal)));
  $("#add-branch").hidden = !kind.startsWith("path");
  $("#delete-tube").hidden = drawing.rois === null || !shape || (kind === "auto" && info.has_own_sets) || (isNone && drawing.rois === IF_FOUND);
  $("#delete-tube").textContent = branchName(state.chosen) === null ? "Delete" : `Delete ${branchName(state.chosen)}`;
}

const setOfTube = (values) => commit({ rois: Object.entries(values).reduce((rois, entry) => withKey(rois, ...entry), state.drawing.rois) });
$("#sets").onchange = (event) => commit({ "registration.sets": numberIn(event) });
$("#width").onchange = (event) => setOfTube({ width_px: numberIn(event) });
$("#snap").onchange = ({ target }) => setOfTube(target.checked ? { snap: null } : { snap: false, trace: null });
$("#trace").onchange = ({ target }) => setOfTube(target.checked ? { trace: true, snap: null } : { trace: null });
$("#distance").onchange = (event) => {
  const { chosen, corner } = state, points = shapeOf(chosen)?.points;
  if (!points?.[corner]) return;
  commit(withShape(chosen, "path", points.with(corner, [...points[corner].slice(0, 2), numberIn(event)].filter((value) => value !== null))));
};
$("#find").onclick = () => commit({ rois: "auto" });
$("#add-branch").onclick = () => {
  chooseTool("path");
  set({ addsBranch: true });
};
$("#delete-tube").onclick = () => remove(chosenTube());
$("#reverse").onclick = () => {
  const { kind, points } = shapeOf(chosenTube()), turned = reversed(points);
  if (!turned) return say("action", "The path's distances count from its inlet. Give the last point's distance first, so that they can be counted from that end.");
  set({ corner: null });
  commit(withShape(chosenTube(), kind, turned));
};

// Every row has one height, and all else is below the list, so no row moves under the pointer.
function regionRow(which) {
  const rename = ({ target }) => {
    if (!regionOf(which)) return;
    const [old, shape] = regionOf(which), name = target.value.replace(/\s+/g, " ").trim();
    const isTaken = name !== old && state.drawing.regions.some(([other]) => other === name);
    target.value = name && !isTaken ? name : old;
    if (isTaken) say("action", `There is a region named ${name} already.`);
    else commit(withRegion(which, target.value, shape));
  };
  const choose = () => state.chosen === which || !regionOf(which) || set({ chosen: which, corner: null });
  return make("li", { onclick: choose },
    swatch(""),
    make("input", { className: "name", maxLength: 60, title: "Rename", ariaLabel: "Name", onchange: rename, onfocus: choose }),
    make("output"),
    make("button", { title: "Delete", ariaLabel: "Delete region", onclick: () => remove(which) }, "×"));
}

function showRegions() {
  const { regions } = state.drawing, figuresOf = (name) => state.reading?.regions.find((one) => one.name === name);
  $("#no-regions").hidden = regions.length > 0;
  $("#regions-unit").hidden = !regions.length;
  $("#regions-unit").textContent = state.info.is_corrected ? "corrected mean, °C" : "mean, °C";
  showRows($("#regions"), regions.map(([, , which]) => which), regionRow).forEach((row, place) => {
    const [name, , which] = regions[place], found = figuresOf(name);
    row.classList.toggle("chosen", state.chosen === which);
    row.firstChild.style.color = regionColour(place);
    fill(row.querySelector(".name"), name);
    row.querySelector("output").textContent = found ? figure(found.mean) : problems(`regions.${name}`).length ? "refused" : "";
  });
  const notes = regions.flatMap(([name]) => [...problems(`regions.${name}`), ...(figuresOf(name)?.warnings ?? [])]);
  $("#region-notes").replaceChildren(...[...notes, ...problems("regions", "calibration.regions")].map(warning));

  const [name, shape] = regionOf(state.chosen) ?? [], found = figuresOf(name);
  $("#region").hidden = !shape;
  if (!shape) return;
  $("#region p").textContent = found?.pixels ? `${figure(found.min)} to ${figure(found.max)} °C, σ ${figure(found.std)} K, ${found.pixels} px` : "\u00a0";
  fill($("#emissivity"), shape.emissivity);
  $("#tube-is").value = shape.tube_is ?? "";
}

function setOfRegion(change) {
  const [name, shape, which] = regionOf(state.chosen) ?? [];
  if (shape) commit(withRegion(which, name, change(shape)));
}

$("#emissivity").onchange = (event) => setOfRegion((shape) => withKey(shape, "emissivity", numberIn(event)));
// Only a sleeve has a diameter.
$("#tube-is").onchange = ({ target }) => setOfRegion((shape) => withKey(withKey(shape, "outer_mm", null), "tube_is", target.value || null));

function markRow(place) {
  const change = (changed) => commit(withShape("marks", "marks", changed(shapeOf("marks").points)));
  const field = (at, axis) => make("label", {}, `${axis} `, make("input", {
    type: "number", step: "any", ariaLabel: `Mark ${place + 1}, ${axis} in mm`,
    onfocus: () => set({ chosen: "marks", corner: place }),
    onchange: (event) => change((marks) => marks.with(place, marks[place].with(at, numberIn(event)))),
  }));
  return make("li", {}, make("span", {}, `mark ${place + 1}`), field(2, "x"), field(3, "y"),
    make("button", { title: "Delete", ariaLabel: "Delete mark", onclick: () => change((marks) => marks.toSpliced(place, 1)) }, "×"));
}

function showMarks() {
  const marks = state.drawing["scale.points"] ?? [];
  $("#scale").hidden = !marks.length;
  showRows($("#marks"), [...marks.keys()], markRow).forEach((row, place) => {
    row.classList.toggle("chosen", state.chosen === "marks" && state.corner === place);
    row.querySelectorAll("input").forEach((input, axis) => fill(input, marks[place][2 + axis]));
  });
  const needsSecond = marks.length === 1 && !marks[0].includes(null);
  const notes = needsSecond ? ["A scale needs a second mark."] : problems("scale.points");
  $("#scale div").replaceChildren(...notes.map(warning));
}

function showClock() {
  const { drawing, info, times } = state, start = knownStart();
  $("#rate-field").hidden = info.has_own_times && drawing["frames.rate_hz"] === null;
  $("#start-field").hidden = !hasLog() && drawing["frames.start_s"] === null;
  $("#clock").hidden = $("#rate-field").hidden && $("#start-field").hidden;
  fill($("#rate"), drawing["frames.rate_hz"]);
  fill($("#start"), drawing["frames.start_s"]);
  let detail = "";
  if (!times) detail = "The frames carry no times. Run needs their rate.";
  else if (hasLog() && start === null) detail = `The start is not ${drawing["frames.start_s"] ? "known until Run finds it" : "given"}, so the frames are drawn from 0 s.`;
  else if (hasLog() && start !== drawing["frames.start_s"]) detail = `The run put the first frame at ${rounded(start, 2)} s.`;
  const [problem] = problems("frames.rate_hz", "frames.start_s");
  Object.assign($("#clock-detail"), { textContent: brief(problem ?? detail), className: times && !problem ? "quiet" : "warning" });
}

$("#rate").onchange = (event) => commit({ "frames.rate_hz": numberIn(event) });
$("#start").onchange = ({ target }) => {
  const text = target.value.trim().toLowerCase().replace(",", ".");
  if (text === "" || text === "auto") commit({ "frames.start_s": text || null });
  else if (Number.isFinite(Number(text))) commit({ "frames.start_s": Number(text) });
  else say("action", "Start is the log's time at the first frame: give seconds, or auto.");
  target.value = state.drawing["frames.start_s"] ?? "";
};

on("drawing index", read);
on("drawing reading chosen corner", showTube);
on("drawing reading chosen corner", showMarks);
on("drawing reading chosen", showRegions);
on("drawing reading times log results", showClock);
on("info log", () => {
  const notes = [...state.info.warnings, ...(state.log?.warnings ?? [])];
  $("#notes").replaceChildren(notes.length ? make("h2", {}, "About the files") : "", ...notes.map(warning));
});
