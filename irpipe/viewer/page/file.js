// Keeps the page and session.yaml in step: opening it, taking in outside changes, and saving.

import { $, Refusal, ask, document, isDragging, pause, same, say, telling } from "./common.js";
import { frameShown } from "./picture.js";
import { IF_FOUND } from "./shapes.js";
import { amend, brief, commit, editsOf, newIdentity, on, set, settledDrawing, state, undo } from "./state.js";
import { settle } from "./tools.js";

const WATCH_MS = 1500;
// `passedOver` is a version of the file that could not be taken in, and is not tried again unasked.
let queue = Promise.resolve(), passedOver = null, toldOf = null;

/** One after another, or a second save would find the file changed by the first. */
const inTurn = (work) => (queue = queue.then(work, work));

/** Reads session.yaml into the page. False if it cannot be, and then the page says why. */
async function takeIn(anew) {
  let info;
  const reload = ["Reload", telling(open)];
  try {
    info = await ask("open", { anew });
  } catch (error) {
    if (!state.info) $("#hint").textContent = "";
    say("file", brief(error.message), reload);
    return false;
  }
  const first = { ...info.drawing, regions: info.drawing.regions.map(([name, shape]) => [name, shape, newIdentity()]) };
  const merged = state.info ? await mergedWith(info.drawing) : { drawing: first, saved: first };
  if (!merged) {
    say("file", `${info.file} has changed, and you have not chosen which values to keep. Nothing can be saved until you do.`, reload);
    return false;
  }
  say("file", "");
  say("action", "");
  const before = state.info, isNew = before?.footage !== info.footage;
  const changes = { info, saved: merged.saved, version: info.version };
  document.body.classList.remove("closed");
  commit(merged.drawing, isNew ? { ...changes, ...viewOf(info) } : changes);
  if (before) tellOf(merged);
  readAround(isNew);
  return true;
}

/** What is on show stays so, wherever the frames still allow it. */
function viewOf(info) {
  const isSame = String(state.info?.shape) === String(info.shape), usual = info.is_corrected ? "corrected" : "exported";
  const keepsMode = ["change", "range"].includes(state.mode) ? info.count > 1 : state.info?.is_corrected === info.is_corrected;
  return {
    footage: info.footage, times: info.times_s, mode: keepsMode ? state.mode : usual, picture: null, reading: null,
    index: isSame && state.index < info.count ? state.index : info.index, pixel: isSame ? state.pixel : null,
  };
}

const readAround = telling(async (isNew) => {
  await frameShown();
  if (isNew) set({ log: await ask("log") });
  set({ results: await ask("results") });
});

/** The page's drawing with the file's changes in it, or null if the user would not choose. */
async function mergedWith(file) {
  const choices = {};
  for (;;) {
    while (isDragging()) await pause(50);
    const page = settledDrawing(), merged = await ask("merge", { base: state.saved, page, file, choices });
    if (isDragging() || page !== settledDrawing()) continue;
    const [conflict] = merged.conflicts;
    if (!conflict) return merged;
    if (!(choices[conflict.key] = await choose(conflict))) return null;
  }
}

function choose(conflict) {
  const dialog = $("#conflict");
  $("#conflict p").textContent = `${conflict.key} was changed both in this page and in ${state.info.file}. Which do you want to keep? All the other changes are kept.`;
  for (const side of ["page", "file"]) {
    const value = conflict[side];
    $(`#conflict [data-side=${side}]`).textContent = value === null ? "(deleted)" : JSON.stringify(value).replaceAll('"', "").replace(/[,:]/g, "$& ");
    $(`#keep-${side}`).onclick = () => dialog.close(side);
  }
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => { dialog.onclose = () => resolve(dialog.returnValue); });
}

function tellOf({ removed, changed, renamed }) {
  const sentences = [
    removed.length ? `It no longer has ${removed.join(", ")}.` : "",
    changed.length ? `It has new values for ${changed.join(", ")}.` : "",
    ...renamed.map(([old, name]) => `It has a ${old} of its own, so the one that you drew is now ${name}.`),
  ].filter(Boolean);
  if (!sentences.length) return;
  say("outside", "");
  say("outside", `${state.info.file} was changed outside this page. ${sentences.join(" ")}`, ["Undo", undo]);
  toldOf = settledDrawing();
}

// The notice's button undoes that step alone, so it goes with the next one.
on("drawing", () => same(toldOf, settledDrawing()) || say("outside", ""));

const versionNow = async () => (await ask("version")).version;

export const open = () => inTurn(() => takeIn(true));

/** Takes in any outside change, and then saves. False if nothing could be saved. */
export const save = () => inTurn(async () => {
  document.activeElement.blur();
  settle();
  if ((await versionNow()) !== state.version && !(await takeIn(false))) return false;
  const drawing = settledDrawing();
  try {
    const { version, rois } = await ask("save", { edits: editsOf(drawing), version: state.version });
    const isChanged = version !== state.version;
    set({ version, saved: { ...drawing, rois } });
    if (settledDrawing().rois === IF_FOUND && drawing.rois === IF_FOUND) amend({ rois });
    if (isChanged) {
      set({ results: { ...state.results, is_current: false } });
      readAround(false);
    }
  } catch (error) {
    throw error instanceof Refusal ? new Refusal(brief(error.message)) : error;
  }
  return true;
});

// Someone who comes back from their editor expects to see what they wrote.
const watch = telling(() => inTurn(async () => {
  if (!state.info || document.hidden || $("dialog[open]")) return;
  const version = await versionNow();
  if (version === state.version) {
    passedOver = null;
    return say("file", "");
  }
  // An editor may empty the file before it writes it.
  await pause(100);
  if (version !== passedOver && version === (await versionNow())) passedOver = (await takeIn(false)) ? null : version;
}));
addEventListener("focus", watch);

export async function keepWatching() {
  for (;;) {
    await pause(WATCH_MS);
    await watch();
  }
}
