"use strict";
// Drawing alone. Plotly draws the traces, and an SVG over each plot has whatever can be dragged.
const byId = (id) => document.getElementById(id);
const style = getComputedStyle(document.documentElement);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();
const COLOUR = Object.fromEntries(["scan", "predicted", "limit", "held", "soft", "rule"].map((name) => [name, colour(name)]));
const FONT = { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: COLOUR.soft };
const STILL = { staticPlot: true };
const AT_ONCE = { mode: "immediate", transition: { duration: 0 }, frame: { duration: 0, redraw: false } };
const CUT_MARGIN = { l: 50, r: 14, t: 58, b: 26 };
const MAP_MARGIN = { l: 40, r: 62, t: 10, b: 34 };
const HEAT = [[0, [6, 10, 16]], [0.3, [24, 44, 102]], [0.55, [20, 118, 168]], [0.78, [63, 208, 200]], [1, [255, 244, 190]]];
const RADIAN = Math.PI / 180;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const signed = (value, digits = 1) => (Number(value.toFixed(digits)) || 0).toFixed(digits).replace("-", "−");

function svg(tag, attributes, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

function layoutOf(div, more) {
  const clear = "rgba(0,0,0,0)";
  return { width: div.clientWidth, height: div.clientHeight, font: FONT, showlegend: false, paper_bgcolor: clear, plot_bgcolor: clear, ...more };
}

const axisOf = (range, more) => ({ range, gridcolor: COLOUR.rule, zeroline: false, ...more });

/** The lines to draw, from the back to the front. A gap in a limit stays a gap. */
function linesOf(view) {
  const cut = (pattern, levels = pattern.level_db) => ({ angles: pattern.angle_deg, levels: levels.map((level) => (level === null ? null : Math.max(level, view.bottom))) });
  const lines = [];
  if (view.held) lines.push({ name: "held", ...cut(view.held), line: { color: COLOUR.held, width: 1.3 } });
  if (view.scan) lines.push({ name: "scan", ...cut(view.scan), line: { color: COLOUR.scan, width: 2 } });
  lines.push({ name: "predicted", ...cut(view.predicted), line: { color: COLOUR.predicted, width: view.scan ? 1.2 : 1.8, dash: "5px,3px" } });
  for (const levels of view.limits.filter((own) => own.some((level) => level !== null))) {
    lines.push({ name: "limit", ...cut(view.limitsAt, levels), line: { color: COLOUR.limit, width: 1.6 } });
  }
  return lines;
}

/** While the axes and the set of traces stay, Plotly can move the lines alone, which is faster. */
function drawLines(div, traces, layout) {
  const frame = JSON.stringify([layout, traces.map(({ name, line }) => [name, line])]);
  const isSame = div.dataset.frame === frame;
  div.dataset.frame = frame;
  if (isSame) Plotly.animate(div, { data: traces.map(({ x, y }) => ({ x, y })) }, AT_ONCE).catch(() => {});
  else Plotly.react(div, traces, layout, STILL);
}

function drawCut(view) {
  const div = byId("cut");
  const traces = linesOf(view).map(({ name, angles, levels, line }) => ({ name, x: angles, y: levels, line, mode: "lines" }));
  traces.push({ name: "null limit", x: view.nulls.map((one) => one.angle_deg), y: view.nulls.map((one) => one.depth_db), mode: "markers", marker: { symbol: "triangle-down", size: 9, color: COLOUR.limit } });
  if (view.scan) {
    const floor = clamp(view.scan.floor_db, view.bottom, 0);
    traces.unshift({ name: "floor", x: [-90, -90, 90, 90], y: [view.bottom, floor, floor, view.bottom], mode: "none", fill: "toself", fillcolor: "rgba(147,164,184,0.09)" });
  }
  drawLines(div, traces, layoutOf(div, {
    margin: CUT_MARGIN,
    xaxis: axisOf([-90, 90], { dtick: div.clientWidth > 620 ? 15 : 30, ticksuffix: "°", ticklabelstandoff: 5 }),
    yaxis: axisOf([view.bottom, 2], { dtick: 10, title: { text: "dB against the peak", standoff: 6 } }),
  }));
}

function drawPolar(view) {
  const div = byId("polar");
  const traces = linesOf(view).map(({ name, angles, levels, line }) => ({ name, type: "scatterpolar", theta: angles, r: levels, line: { ...line, width: line.width * 0.8 }, mode: "lines" }));
  const grid = { gridcolor: COLOUR.rule, linecolor: COLOUR.rule, ticks: "" };
  Plotly.react(div, traces, layoutOf(div, {
    margin: { l: 36, r: 36, t: 20, b: 20 },
    polar: {
      bgcolor: "rgba(0,0,0,0)", sector: [0, 180],
      angularaxis: { ...grid, rotation: 90, direction: "clockwise", tickvals: [-90, -60, -30, 0, 30, 60, 90], ticktext: ["−90°", "−60°", "−30°", "0°", "30°", "60°", "90°"] },
      radialaxis: { ...grid, range: [view.bottom, 1], dtick: 20, tickangle: 0 },
    },
  }), STILL);
}

/** The square in which the u-v map stands. */
function mapBox() {
  const { clientWidth: width, clientHeight: height } = byId("map");
  const [across, down] = [width - MAP_MARGIN.l - MAP_MARGIN.r, height - MAP_MARGIN.t - MAP_MARGIN.b];
  const side = Math.max(Math.min(across, down), 10);
  const [left, top] = [MAP_MARGIN.l + (across - side) / 2, MAP_MARGIN.t + (down - side) / 2];
  return { left, top, side, margin: { l: left, t: top, r: width - left - side, b: height - top - side, autoexpand: false } };
}

function drawMap(view) {
  const div = byId("map");
  const z = (view.scan ?? view.predicted).map_db;
  const step = 2 / (z.length - 1);
  const heat = {
    type: "heatmap", z, x0: -1, dx: step, y0: -1, dy: step, zmin: Math.max(view.bottom, -50), zmax: 0, zsmooth: "fast",
    colorscale: HEAT.map(([at, rgb]) => [at, `rgb(${rgb})`]), colorbar: { thickness: 9, outlinewidth: 0, ticksuffix: " dB", dtick: 10, x: 1, xpad: 6 },
  };
  const axis = (text) => axisOf([-1, 1], { ticklabeloverflow: "allow", dtick: 0.5, title: { text, standoff: 2 } });
  Plotly.react(div, [heat], layoutOf(div, { margin: mapBox().margin, xaxis: axis("u"), yaxis: axis("v") }), STILL);
}

function addToWaterfall(pattern, bottom) {
  const canvas = byId("waterfall");
  const context = canvas.getContext("2d");
  const row = context.createImageData(canvas.width, 1);
  const angles = pattern.angle_deg;
  for (let x = 0, k = 0; x < canvas.width; x += 1) {
    const angle = 180 * (x + 0.5) / canvas.width - 90;
    while (k < angles.length - 1 && angles[k] < angle) k += 1;
    const isSeen = angle >= angles[0] && angle <= angles.at(-1);
    const at = isSeen ? clamp(1 - pattern.level_db[k] / Math.max(bottom, -50), 0, 1) : 0;
    const upper = Math.max(HEAT.findIndex(([stop]) => stop >= at), 1);
    const [[from, low], [to, high]] = [HEAT[upper - 1], HEAT[upper]];
    row.data.set([...low.map((own, c) => own + (high[c] - own) * (at - from) / (to - from)), 255], 4 * x);
  }
  context.drawImage(canvas, 0, 1);
  context.putImageData(row, 0, 0);
}

/** Between a plot's pixels and directions. The cut has no elevation of its own. */
const CUT = {
  id: "cut-marks",
  x(angle) { return CUT_MARGIN.l + (angle + 90) / 180 * (byId("cut").clientWidth - CUT_MARGIN.l - CUT_MARGIN.r); },
  direction(x) { return [clamp((x - this.x(0)) / (this.x(1) - this.x(0)), -90, 90), null]; },
};
const MAP = {
  id: "map-marks",
  point(angle, elevation) {
    const { left, top, side } = mapBox();
    const [u, v] = [Math.cos(elevation * RADIAN) * Math.sin(angle * RADIAN), Math.sin(elevation * RADIAN)];
    return [left + (u + 1) / 2 * side, top + (1 - v) / 2 * side];
  },
  direction(x, y) {
    const { left, top, side } = mapBox();
    const [u, v] = [2 * (x - left) / side - 1, 1 - 2 * (y - top) / side];
    const scale = Math.min(0.999 / Math.hypot(u, v), 1);
    return [Math.atan2(u * scale, Math.sqrt(1 - (u * u + v * v) * scale ** 2)) / RADIAN, Math.asin(v * scale) / RADIAN];
  },
};

function tag(x, y, text, attributes) {
  const width = 6.6 * text.length + 14;
  const inside = clamp(x, width / 2, byId("cut").clientWidth - width / 2);
  return svg("g", attributes, svg("rect", { x: inside - width / 2, y: y - 10, width, height: 20, rx: 10 }), svg("text", { x: inside, y: y + 4, class: "on" }, text));
}

/** What can be grabbed is left alone while it has not changed, so that a click never misses it. */
function putMarks(id, held, passing) {
  const marks = byId(id);
  if (!marks.firstChild) marks.append(svg("g", { "pointer-events": "none" }), svg("g", {}));
  marks.firstChild.replaceChildren(...passing);
  const fresh = svg("g", {}, ...held);
  if (!fresh.isEqualNode(marks.lastChild)) marks.lastChild.replaceWith(fresh);
}

function drawCutMarks({ hand, sources, found, readout }) {
  const [top, bottom] = [CUT_MARGIN.t, byId("cut").clientHeight - CUT_MARGIN.b];
  const guide = (x, from, kind) => svg("line", { x1: x, x2: x, y1: from, y2: bottom, class: `${kind} guide` });
  const marks = [];
  hand.notches.forEach((notch, k) => {
    const [left, right] = [CUT.x(notch.from_deg), CUT.x(notch.to_deg)];
    marks.push(svg("rect", { x: left, y: top, width: Math.max(right - left, 2), height: bottom - top, class: "reject band", "data-grab": `notch ${k}` }));
    marks.push(tag((left + right) / 2, top + 16, "notch", { class: "reject", "data-grab": `notch ${k}` }));
  });
  hand.nulls.forEach((one, k) => {
    const x = CUT.x(one.angle_deg);
    marks.push(guide(x, top + 16, "reject"), tag(x, top + 16, `null ${signed(one.angle_deg)}°`, { class: "reject", "data-grab": `null ${k}` }));
  });
  sources.forEach((source, k) => {
    const x = CUT.x(source.angle_deg);
    const text = source.deg_per_s ? "source starts here" : `◂ source ${signed(source.angle_deg)}° ▸`;
    marks.push(guide(x, 12, "source"), tag(x, 12, text, { class: "source", "data-grab": `source ${k}` }));
  });
  const x = CUT.x(hand.steer_deg);
  marks.push(guide(x, 38, "steer"), tag(x, 38, `◂ beam ${signed(hand.steer_deg)}° ▸`, { class: "steer", "data-grab": "steer 0" }));
  putMarks(CUT.id, marks, [
    ...found.map((one) => svg("path", { d: `M${CUT.x(one.angle_deg)},${bottom - 13} l-7,13 h14 z`, class: "found" })),
    svg("text", { x: CUT.x(90) - 6, y: bottom - 8, class: "readout" }, readout),
  ]);
}

function drawMapMarks({ hand, sources, found }) {
  const ring = (kind, angle, elevation, r, text, more) => {
    const [cx, cy] = MAP.point(angle, elevation);
    return svg("g", { class: kind, ...more }, svg("circle", { cx, cy, r, class: "ring" }), svg("text", { x: cx, y: cy - r - 4 }, text));
  };
  const notches = hand.notches.map((notch, k) => {
    const along = (from, to) => Array.from({ length: 8 }, (_, step) => from + (to - from) * step / 7);
    const [angles, elevations] = [along(notch.from_deg, notch.to_deg), along(notch.elevation_from_deg, notch.elevation_to_deg)];
    const half = (a, e) => [...a.map((angle) => MAP.point(angle, e[0])), ...e.map((up) => MAP.point(a[7], up))];
    const points = [...half(angles, elevations), ...half([...angles].reverse(), [...elevations].reverse())];
    return svg("polygon", { points: points.join(" "), class: "reject ring", "data-grab": `notch ${k}` });
  });
  putMarks(MAP.id, [
    ...notches,
    ...hand.nulls.map((one, k) => ring("reject", one.angle_deg, one.elevation_deg, 7, "null", { "data-grab": `null ${k}` })),
    ring("steer", hand.steer_deg, hand.steer_elevation_deg, 9, "", { "data-grab": "steer 0", style: "stroke: #0b1119" }),
    ...sources.map((one, k) => ring("source", one.angle_deg, one.elevation_deg, 10, "source", { "data-grab": `source ${k}` })),
  ], found.map((one) => ring("found", one.angle_deg, one.elevation_deg ?? 0, 3, "", {})));
}

/** Each channel at its place, with room for its figures where there is any. Gives its updater. */
function buildArray({ positions_mm: places, calibration }) {
  const board = byId("array");
  // A long line is folded into rows, as text is.
  const columns = Math.max(Math.ceil(Math.sqrt(places.length * board.clientWidth / board.clientHeight)), 8);
  const isFolded = places.length > 12 && places.every((place) => place[1] === places[0][1]);
  const positions = isFolded ? places.map((_, n) => [n % columns, -Math.floor(n / columns)]) : places;
  const [xs, ys] = [0, 1].map((axis) => positions.map((place) => place[axis]));
  const [left, right, low, high] = [Math.min(...xs), Math.max(...xs), Math.min(...ys), Math.max(...ys)];
  const nearest = positions.slice(0, 64).flatMap((a) => positions.map((b) => Math.hypot(a[0] - b[0], a[1] - b[1])).filter((apart) => apart > 0));
  const scale = 100 / nearest.reduce((a, b) => Math.min(a, b), 1e9);
  const isLine = high === low;
  const [width, height] = [(right - left) * scale + 100, (high - low) * scale + (isLine ? 200 : 100)];
  board.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const hasText = Math.min(board.clientWidth / width, board.clientHeight / height) > 0.4;
  const parts = positions.map(([x, y], n) => {
    const health = calibration?.status[n] ?? "unknown";
    const r = isLine ? 36 : hasText ? 45 : 42;
    const text = (dy, size, more, content = "") => svg("text", { y: dy, "font-size": size, ...more }, content);
    const own = {
      r, health, tip: svg("title", {}), gain: svg("circle", { class: "gain" }),
      needle: svg("line", { y1: isLine || !hasText ? 0 : -0.8 * r, y2: -r, "stroke-width": 5 }),
      level: text(isLine ? 64 : 4, isLine ? 20 : 18, {}), phase: text(isLine ? 88 : 24, isLine ? 20 : 18, {}),
    };
    const labels = isLine ? [text(-48, 20, { class: "soft" }, n), text(112, 18, { class: "soft" }, health === "unknown" ? "" : health)] : [text(-17, 17, { "font-weight": 700 }, ["ok", "unknown"].includes(health) ? n : `${n} ${health}`)];
    const place = `translate(${(x - left) * scale + 50},${(high - y) * scale + (isLine ? 74 : 50)})`;
    own.group = svg("g", { transform: place, tabindex: 0, role: "switch", "data-channel": n }, own.tip, svg("circle", { r, class: "disc", "stroke-width": 4 }), own.gain, own.needle, ...(hasText ? [own.level, own.phase, ...labels] : []));
    return own;
  });
  board.replaceChildren(...parts.map((own) => own.group));
  return (channels, off) => parts.forEach((own, n) => {
    const [gain, phase, isOff] = [channels.gain_db[n], channels.phase_deg[n], off.includes(n)];
    own.group.setAttribute("class", `${own.health}${isOff ? " off" : ""}`);
    own.group.setAttribute("aria-checked", !isOff);
    own.gain.setAttribute("r", (own.r - 2) * 10 ** (gain / 20));
    own.needle.setAttribute("transform", `rotate(${-phase})`);
    own.level.textContent = isOff ? "off" : gain < -60 ? "—" : `${signed(gain)} dB`;
    own.phase.textContent = isOff || gain < -60 ? "" : `${signed(phase, 0)}°`;
    const found = calibration ? ` Calibration found it ${own.health}, at ${signed(calibration.gain_db[n])} dB and ${signed(calibration.phase_deg[n], 0)}°.` : "";
    own.tip.textContent = `Channel ${n}: ${own.level.textContent} ${own.phase.textContent}.${found}`;
  });
}

function drawLevels(levels) {
  const y = (level) => clamp(4 - level * 0.9, 1, 63);
  const grid = [0, -20, -40, -60].flatMap((level) => [svg("line", { x1: 40, x2: 300, y1: y(level), y2: y(level) }), svg("text", { x: 2, y: y(level) + 4 }, `${signed(level, 0)} dB`)]);
  const points = levels.map((level, k) => `${300 - (levels.length - 1 - k) * 260 / 400},${y(level)}`);
  byId("levels").replaceChildren(...grid, svg("polyline", { points: points.join(" ") }));
}
