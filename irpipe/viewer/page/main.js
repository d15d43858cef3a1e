// Opening the session, saving, running and exporting, and the keyboard.

import { $, Refusal, ask, make, oneAtATime, pause, same, say, telling } from "./common.js";
import { fit, frameShown, scale, zoomBy } from "./picture.js";
import { frameRate, goTo, playOrPause, speed, stop } from "./player.js";
import { brief, canRedo, canUndo, commit, forgetEdits, isUnsaved, knownStart, on, redo, set, state, undo } from "./state.js";
import { chooseTool, erase, escape, finish, isDrawing } from "./tools.js";
import "./history.js";
import "./panel.js";
import "./profile.js";

let timedAt = null, saving = Promise.resolve();

/** Reads session.yaml anew, and lays what was drawn and not yet saved over it. */
async function open() {
  stop();
  let info;
  try {
    info = await ask("open");
  } catch (error) {
    $("#hint").textContent = "";
    return say(error.message, true);
  }
  say("");
  const edits = state.info ? unsavedOver(info.drawing) : {}, isSame = same(state.info?.shape, info.shape);
  const mode = state.info && info.count > 1 && ["change", "range"].includes(state.mode) ? state.mode : info.is_corrected ? "corrected" : "exported";
  document.body.classList.remove("closed");
  document.title = `${info.name} – irpipe view`;
  $("#name").textContent = $("#name").title = info.name;
  timedAt = info.drawing.rate_hz;
  forgetEdits(info.drawing);
  set({
    info, mode, drawing: info.drawing, saved: info.drawing, version: info.version, times: info.times_s,
    index: isSame && state.index < info.count ? state.index : info.index, pixel: isSame ? state.pixel : null,
    picture: null, reading: null, log: null, results: {}, tool: "select", chosen: null, corner: null,
  });
  commit(edits);
  await frameShown();
  set({ log: await ask("log") });
  set({ results: await ask("results") });
}

function unsavedOver(theirs) {
  const { drawing, saved } = state;
  const edits = Object.fromEntries(Object.entries(drawing).filter(([key, value]) => !same(value, saved[key])));
  const [before, mine, regions] = [saved, drawing, theirs].map((one) => new Map(one.regions));
  for (const name of before.keys()) if (!mine.has(name)) regions.delete(name);
  for (const [name, shape] of mine) if (!same(shape, before.get(name))) regions.set(name, shape);
  return { ...edits, regions: [...regions] };
}

// One after another, or a second press would find the file changed by the first.
const save = () => (saving = saving.then(saveNow, saveNow));

async function saveNow() {
  document.activeElement.blur();
  finish();
  const { drawing } = state;
  try {
    const { version } = await ask("save", { drawing, version: state.version });
    set({ version, saved: drawing, results: version === state.version ? state.results : { has_report: state.results.has_report } });
  } catch (error) {
    say(brief(error.message), await hasChanged());
    return false;
  }
  say("");
  return true;
}

const hasChanged = async () => (await ask("version")).version !== state.version;

/** Starts a long task and shows its progress. False if it was stopped. */
async function follow(action, given) {
  stop();
  const dialog = $("#progress"), [label, bar, button] = dialog.children;
  if (dialog.open) return false;
  let isStopping = false;
  button.onclick = dialog.oncancel = (event) => {
    event.preventDefault();
    isStopping = true;
  };
  label.textContent = "Starting…";
  bar.removeAttribute("value");
  dialog.showModal();
  try {
    await ask(action, given);
    for (;;) {
      const task = await ask("progress", { stop: isStopping });
      if (task.finished) return !task.stopped;
      label.textContent = isStopping ? "Stopping…" : `${task.label}…`;
      if (task.share === undefined) bar.removeAttribute("value");
      else bar.value = task.share;
      await pause(150);
    }
  } catch (error) {
    throw error instanceof Refusal ? new Refusal(brief(error.message)) : error;
  } finally {
    dialog.close();
  }
}

async function run() {
  if (!(await save()) || !(await follow("run"))) return;
  set({ results: await ask("results") });
  showReport();
}

function showReport() {
  const isCurrent = state.results.is_current && !isUnsaved();
  $("#report-place").textContent = isCurrent ? `The results are in ${state.info.folder}results` : "This report is of an earlier run: the settings or the files have changed since.";
  $("#report-place").className = isCurrent ? "quiet" : "warning";
  $("#report").append(make("iframe", { src: "report.html", title: "Report" }));
  $("#report").showModal();
}

function look() {
  const { low, high, palette } = scale();
  return { mode: state.mode, scale: [low, high, palette], start_s: knownStart() ?? 0, outlines: state.outlines };
}

const download = (href, ending) => make("a", { href, download: `${state.info.name}${ending}` }).click();

async function exportFrame() {
  const { drawing, index, mode } = state;
  const { bytes } = await ask("png", { drawing, index, look: look() });
  const address = URL.createObjectURL(new Blob([bytes], { type: "image/png" }));
  download(address, mode === "range" ? "-range.png" : `-frame-${index + 1}.png`);
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

async function exportFilm() {
  if (await follow("film", { drawing: state.drawing, look: look(), speed: speed(), rate_hz: frameRate() })) download("film.mp4", ".mp4");
}

const stepBack = () => (isDrawing() ? erase() : undo());
const stepOn = () => isDrawing() || redo();
$("#undo").onclick = stepBack;
$("#redo").onclick = stepOn;
$("#save").onclick = telling(save);
$("#run").onclick = telling(run);
$("#png").onclick = telling(exportFrame);
$("#film").onclick = telling(exportFilm);
$("#reload").onclick = telling(open);
$("#dismiss").onclick = () => say("");
$("#show-report").onclick = showReport;
$("#report button").onclick = () => $("#report").close();
$("#report").onclose = () => $("#report iframe").remove();

on("drawing saved results mode tool", () => {
  const needsSaving = isUnsaved() || !state.version;
  $("#undo").disabled = !canUndo() && state.tool === "select";
  $("#redo").disabled = !canRedo();
  Object.assign($("#save"), { textContent: needsSaving ? "Save" : "Saved", className: isUnsaved() ? "unsaved" : "" });
  $("#show-report").hidden = !state.results.has_report;
  $("#film").disabled = state.mode === "range";
});
on("drawing", oneAtATime(async () => {
  if (state.drawing.rate_hz === timedAt) return;
  timedAt = state.drawing.rate_hz;
  set({ times: (await ask("times", { drawing: state.drawing })).times_s });
}));

// Someone who comes back from their editor expects to see what they wrote.
addEventListener("focus", telling(async () => {
  if (!state.info || $("dialog[open]") || !(await hasChanged())) return;
  if (isUnsaved() || isDrawing()) say(`${state.info.file} has changed. Reload it to be able to save. What you have drawn is kept.`, true);
  else await open();
}));
addEventListener("beforeunload", (event) => state.info && isUnsaved() && event.preventDefault());
// Or Space would press the last button again.
addEventListener("click", ({ target, detail }) => detail && target.closest("button, [type=checkbox]")?.blur());

addEventListener("keydown", (event) => {
  if (!state.info || event.altKey || $("dialog[open]")) return;
  const { target, shiftKey } = event, key = event.key.toLowerCase(), isCommand = event.ctrlKey || event.metaKey;
  if (target.matches("select, input:not([type=range])") && !(isCommand && key === "s")) {
    return key === "enter" && target.blur();
  }
  if (target.matches("button, summary") && (key === " " || key === "enter")) return;
  const stride = shiftKey ? 10 : 1, tool = [...$("#tools").children].find((button) => button.dataset.key === key);
  const act = isCommand ? { s: telling(save), z: shiftKey ? stepOn : stepBack, y: stepOn }[key] : {
    " ": playOrPause,
    arrowleft: () => goTo(state.index - stride),
    arrowright: () => goTo(state.index + stride),
    home: () => goTo(0),
    end: () => goTo(state.info.count - 1),
    enter: () => finish(),
    escape,
    delete: erase,
    backspace: erase,
    f: fit,
    o: () => set({ outlines: !state.outlines }),
    "+": () => zoomBy(1.5),
    "-": () => zoomBy(1 / 1.5),
  }[key] ?? (tool && (() => chooseTool(tool.dataset.tool)));
  if (!act) return;
  event.preventDefault();
  act();
});

telling(open)();
