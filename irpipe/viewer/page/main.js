// Running and exporting, the header's buttons, and the keyboard.

import { $, Refusal, ask, document, make, oneAtATime, pause, telling } from "./common.js";
import { keepWatching, open, save } from "./file.js";
import { fit, inView, scale, zoomBy } from "./picture.js";
import { frameRate, goTo, playOrPause, speed, stop } from "./player.js";
import { brief, canRedo, canUndo, editsOf, isUnsaved, knownStart, on, redo, set, state, undo } from "./state.js";
import { chooseTool, erase, escape, finish, isDrawing } from "./tools.js";
import "./history.js";
import "./panel.js";
import "./profile.js";

let timedAt = null, isTyping = false;

const doing = (work) => telling(work, "action");

/** Shows a long task's progress, once `start` has started it. False if it was stopped. */
async function follow(start) {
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
    await start?.();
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

const AFTERWARDS = {
  film: () => download("film.webm", ".webm"),
  async run() {
    set({ results: await ask("results") });
    showReport();
  },
};

async function run() {
  if ((await save()) && (await follow(() => ask("run")))) await AFTERWARDS.run();
}

function showReport() {
  const isCurrent = state.results.is_current && !isUnsaved();
  $("#report-place").textContent = isCurrent ? `The results are in ${state.info.folder}results` : "This report is of an earlier run: the settings or the files have changed since.";
  $("#report-place").className = isCurrent ? "quiet" : "warning";
  $("#report").append(make("iframe", { src: "report.html", title: "Report" }));
  $("#report").showModal();
}

function look() {
  const { low, high, palette, auto } = scale();
  return { mode: state.mode, scale: [low, high, palette], is_auto: auto, window: inView(), start_s: knownStart() ?? 0, outlines: state.outlines };
}

const download = (href, ending) => make("a", { href, download: `${state.info.name}${ending}` }).click();

async function exportFrame() {
  const { index, mode } = state;
  const { bytes } = await ask("png", { drawing: editsOf(), index, look: look() });
  const address = URL.createObjectURL(new Blob([bytes], { type: "image/png" }));
  download(address, mode === "range" ? "-range.png" : `-frame-${index + 1}.png`);
  setTimeout(() => URL.revokeObjectURL(address), 60000);
}

async function exportFilm() {
  const given = { drawing: editsOf(), look: look(), speed: speed(), rate_hz: frameRate() };
  if (await follow(() => ask("film", given))) AFTERWARDS.film();
}

const stepBack = () => (isDrawing() ? erase() : undo());
const stepOn = () => isDrawing() || redo();
$("#undo").onclick = stepBack;
$("#redo").onclick = stepOn;
$("#save").onclick = doing(save);
$("#run").onclick = doing(run);
$("#png").onclick = doing(exportFrame);
$("#film").onclick = doing(exportFilm);
$("#show-report").onclick = showReport;
$("#report button").onclick = () => $("#report").close();
$("#report").onclose = () => $("#report iframe").remove();

on("info", () => {
  document.title = `${state.info.name} – irpipe view`;
  $("#name").textContent = $("#name").title = state.info.name;
});
on("footage", () => { timedAt = state.saved["frames.rate_hz"]; });
on("drawing saved results mode tool", () => {
  const needsSaving = isUnsaved() || !state.version;
  $("#undo").disabled = !canUndo() && state.tool === "select";
  $("#redo").disabled = !canRedo();
  Object.assign($("#save"), { textContent: needsSaving ? "Save" : "Saved", className: isUnsaved() ? "unsaved" : "" });
  $("#show-report").hidden = !state.results.has_report;
  $("#film").disabled = state.mode === "range";
});
on("drawing", oneAtATime(async () => {
  if (state.drawing["frames.rate_hz"] === timedAt) return;
  timedAt = state.drawing["frames.rate_hz"];
  // The panel says what is wrong with a rate of 0 or less.
  if (timedAt === null || timedAt > 0) set({ times: (await ask("times", { drawing: editsOf() })).times_s });
}));

// A half-drawn shape and a half-typed name are unsaved work too.
addEventListener("input", ({ target }) => { isTyping = target.matches("aside input:not([type=checkbox])"); });
addEventListener("focusout", () => { isTyping = false; });
addEventListener("beforeunload", (event) => state.info && (isUnsaved() || isDrawing() || isTyping) && event.preventDefault());
// A button of the panel may go when it is pressed, and the second click would fall on another.
addEventListener("click", (event) => event.detail > 1 && event.target.closest("aside button") && event.stopPropagation(), true);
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
  const act = isCommand ? { s: doing(save), z: shiftKey ? stepOn : stepBack, y: stepOn }[key] : {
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

on("footage", async () => {
  // A run or a film may have been started before the page was reloaded.
  const { task } = state.info;
  if (task) await doing(async () => (await follow()) && AFTERWARDS[task]())();
});

await telling(open)();
keepWatching();
