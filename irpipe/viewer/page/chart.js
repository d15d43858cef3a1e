// A chart of lines on a canvas, with an optional second axis on the right.

import { clamp, ticks } from "./common.js";

const BOTTOM = 22, FONT = "11px system-ui, sans-serif";

/** The least and greatest of the numbers in some lists, or null if there are none. */
export function extent(lists) {
  let [low, high] = [Infinity, -Infinity];
  for (const list of lists) {
    for (const value of list) {
      if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  return low <= high ? [low, high] : null;
}

export function padded([low, high], share) {
  const spare = (high - low) * share || 0.5;
  return [low - spare, high + spare];
}

export class Chart {
  constructor(figure, redraw) {
    [this.canvas, this.cursor, this.remark] = figure.querySelector(".chart").children;
    [this.title, this.legend] = figure.querySelector("figcaption").children;
    // All of the x axis, and the part that the wheel has chosen, if any.
    [this.whole, this.zoomed, this.left] = [[0, 1], null, 0];
    new globalThis.ResizeObserver(redraw).observe(this.canvas);
    this.canvas.parentElement.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.zoom(this.toX(event), clamp(event.deltaY * (event.deltaMode ? 40 : 1), -150, 150));
      redraw();
    }, { passive: false });
  }

  get span() {
    return this.zoomed ?? this.whole;
  }

  zoom(at, steps) {
    const [low, high] = this.span, [first, last] = this.whole;
    const length = Math.max((high - low) * Math.exp(steps / 300), (last - first) / 1e5);
    const start = clamp(at - ((at - low) * length) / (high - low), first, last - length);
    this.zoomed = length < last - first ? [start, start + length] : null;
  }

  /** A line's values that are in view, and one more on each side. */
  inView({ x, y, shift = 0 }) {
    if (!this.zoomed) return y;
    const [low, high] = this.zoomed, after = x.findIndex((value) => value + shift > high);
    return y.slice(Math.max(x.findLastIndex((value) => value + shift < low), 0), after < 0 ? y.length : after + 1);
  }

  toLeft(x) {
    return this.left + ((x - this.span[0]) / (this.span[1] - this.span[0])) * this.width;
  }

  toX({ clientX }) {
    const left = clientX - this.canvas.getBoundingClientRect().left - this.left;
    return this.span[0] + (left / this.width) * (this.span[1] - this.span[0]);
  }

  showCursor(x) {
    this.cursor.hidden = x === null || x < this.span[0] || x > this.span[1];
    this.cursor.style.left = `${this.toLeft(x)}px`;
  }

  /** A line has x, y, colour, and perhaps `shift` of x, `isRight` and `thickness`. A band is two values of x. */
  draw({ lines, whole, xUnit, rightUnit, limits, bands = [], top = 8 }) {
    this.whole = whole;
    const { canvas } = this, pen = canvas.getContext("2d"), bottom = canvas.clientHeight - BOTTOM;
    canvas.width = canvas.clientWidth * globalThis.devicePixelRatio;
    canvas.height = canvas.clientHeight * globalThis.devicePixelRatio;
    pen.scale(globalThis.devicePixelRatio, globalThis.devicePixelRatio);
    const [left, right] = [false, true].map((side) => extent(lines.filter((one) => !!one.isRight === side).map((one) => this.inView(one))));
    const shown = (!this.zoomed && limits) || left;
    const axes = [shown && padded(shown, 0.06), right && padded([Math.min(right[0], 0), right[1]], 0.06)];
    const toTop = (y, [low, high]) => bottom - ((y - low) / (high - low)) * (bottom - top);
    Object.assign(pen, { font: FONT, fillStyle: "#9aa5b3", textBaseline: "middle", lineJoin: "round" });
    const labels = axes.map((axis, isRight) =>
      (axis ? ticks(...axis, (bottom - top) / 22) : []).map(([y, label]) => [y, `${label} ${isRight ? rightUnit : "°C"}`]));
    // Each margin is as wide as its widest label, sign and all.
    const margins = labels.map((side, isRight) => Math.max(isRight ? 26 : 52, ...side.map(([, text]) => pen.measureText(text).width + 10)));
    [this.left, this.width] = [Math.ceil(margins[0]), canvas.clientWidth - Math.ceil(margins[0]) - margins[1]];

    const rule = (...box) => {
      pen.fillStyle = "#2a303a";
      pen.fillRect(...box);
      pen.fillStyle = "#9aa5b3";
    };
    pen.textAlign = "center";
    for (const [x, label] of ticks(...this.span, this.width / 70)) {
      rule(Math.round(this.toLeft(x)), top, 1, bottom - top);
      pen.fillText(xUnit ? `${label} ${xUnit}` : label, this.toLeft(x), bottom + 11);
    }
    axes.forEach((axis, isRight) => {
      pen.textAlign = isRight ? "left" : "right";
      for (const [y, label] of labels[isRight]) {
        if (!isRight) rule(this.left, Math.round(toTop(y, axis)), this.width, 1);
        pen.fillText(label, isRight ? this.left + this.width + 5 : this.left - 5, toTop(y, axis));
      }
    });
    pen.rect(this.left, top, this.width, bottom - top);
    pen.clip();
    pen.fillStyle = "#ffc26655";
    for (const [from, to] of bands) pen.fillRect(this.toLeft(from), top, Math.max(this.toLeft(to) - this.toLeft(from), 2), bottom - top);
    for (const one of lines) {
      const axis = axes[one.isRight ? 1 : 0];
      if (axis) this.stroke(pen, one, (y) => toTop(y, axis));
    }
  }

  // null is a reading with no value, and breaks the line. undefined has not been read yet.
  stroke(pen, { x, y, colour, shift = 0, isRight, thickness = 1.2 }, toTop) {
    Object.assign(pen, { strokeStyle: colour, fillStyle: colour, lineWidth: thickness });
    pen.setLineDash(isRight && y.length < 2000 ? [4, 3] : []);
    pen.beginPath();
    // Many readings in one column of the screen are drawn as their least and greatest.
    let column = null, run = 0;
    const flush = () => {
      if (!column) return;
      pen[run++ ? "lineTo" : "moveTo"](column.left, column.first);
      if (column.low < column.high) for (const top of [column.low, column.high, column.last]) pen.lineTo(column.left, top);
    };
    const end = () => {
      flush();
      if (run === 1) pen.fillRect(column.left - 1.5, column.first - 1.5, 3, 3);
      [column, run] = [null, 0];
    };
    for (let at = 0; at < y.length; at++) {
      if (y[at] === null) end();
      if (y[at] === null || y[at] === undefined) continue;
      const left = this.toLeft(x[at] + shift), top = toTop(y[at]);
      if (column && left - column.left < 0.5) {
        Object.assign(column, { low: Math.min(column.low, top), high: Math.max(column.high, top), last: top });
      } else {
        flush();
        column = { left, first: top, low: top, high: top, last: top };
      }
    }
    end();
    pen.stroke();
  }
}
