"use strict";

// From -1 to +1. A high r is blue, since red on this page means that a station is failing.
const COLOURS = [[178, 24, 43], [244, 165, 130], [247, 247, 247], [146, 197, 222], [33, 102, 172]];

function colour(r) {
  const at = (r + 1) / 2 * (COLOURS.length - 1);
  const below = Math.min(Math.floor(at), COLOURS.length - 2);
  const mixed = COLOURS[below].map((c, i) => c + (COLOURS[below + 1][i] - c) * (at - below));
  return `rgb(${mixed.map(Math.round)})`;
}

function draw(svg, tag, attributes, text = "") {
  const shape = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  shape.textContent = text;
  svg.append(shape);
}

// The ticks of an axis of r, which never passes 1. They are the multiples of `step` between the ends.
function correlationAxis(least, most) {
  const step = [0.01, 0.02, 0.05, 0.1, 0.2].find(s => most - least < 4 * s) ?? 0.5;
  const floor = Math.min(Math.floor(least / step), Math.round(1 / step) - 1);
  return { step, floor, ceiling: Math.max(Math.ceil(most / step), floor + 1) };
}

// The same for a value in any units.
function openAxis(least, most) {
  const range = Math.max(most - least, 1e-6 * Math.abs(most)) || 1;
  const decade = 10 ** Math.floor(Math.log10(range / 4));
  const step = decade * [1, 2, 5, 10].find(factor => factor === 10 || range <= 4 * decade * factor);
  const floor = Math.floor(least / step);
  return { step, floor, ceiling: Math.max(Math.ceil(most / step), floor + 1) };
}

// Draws runs of points {x, y, low, high}: a line for each run, and a band if it has an interval.
function chart(svg, runs, label, axis = correlationAxis) {
  svg.replaceChildren();
  const points = runs.flat();
  if (!points.length) return;
  const least = Math.min(...points.map(p => p.low ?? p.y));
  const most = Math.max(...points.map(p => p.high ?? p.y));
  const { step, floor, ceiling } = axis(least, most);
  const digits = Math.min(Math.max(-Math.floor(Math.log10(step) + 1e-9), 0), 20);
  const widest = Math.max(...[floor, ceiling].map(tick => decimal(tick * step, digits).length));
  const { width, height } = svg.getBoundingClientRect();
  const [left, right, top, bottom] = [Math.max(46, 8 * widest + 6), width - 8, 8, height - 24];
  const [first, last] = [points[0].x, points.at(-1).x];
  const x = v => left + (right - left) * (last > first ? (v - first) / (last - first) : 0.5);
  const y = v => bottom - (bottom - top) * (v / step - floor) / (ceiling - floor);

  for (let tick = floor; tick <= ceiling; tick++) {
    const at = y(tick * step);
    draw(svg, "line", { class: "grid", x1: left, x2: right, y1: at, y2: at });
    const text = decimal(tick * step, digits);
    draw(svg, "text", { x: left - 6, y: at + 4, "text-anchor": "end" }, text);
  }
  const marks = last === first ? [0.5] : width < 480 ? [0, 1] : [0, 0.5, 1];
  for (const share of marks) {
    const value = first + share * (last - first);
    const anchor = ["start", "middle", "end"][2 * share];
    draw(svg, "text", { x: x(value), y: height - 5, "text-anchor": anchor }, label(value));
  }
  for (const run of runs) {
    const path = name => run.map(p => `${x(p.x)},${y(p[name])}`);
    if (run[0].low !== undefined && run.length > 1) {
      draw(svg, "polygon", { class: "band", points: [...path("high"), ...path("low").reverse()] });
    } else if (run[0].low !== undefined) {
      const [{ x: at, low, high }] = run;
      draw(svg, "line", { class: "whisker", x1: x(at), x2: x(at), y1: y(low), y2: y(high) });
    }
    draw(svg, "polyline", { class: "line", points: path("y") });
    if (points.length <= 40 || run.length === 1) {
      for (const p of run) draw(svg, "circle", { class: "dot", cx: x(p.x), cy: y(p.y), r: 3 });
    }
  }
}

function decimal(value, digits = 3) {
  return value == null ? "–" : value.toFixed(digits).replace("-", "−");
}
