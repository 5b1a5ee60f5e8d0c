"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const COLOUR = {
  measured: "#1463c4", predicted: "#27313f", before: "#e3a04e", ungated: "#a77bd6", limit: "#c4333c",
  soft: "#5c6877", rule: "#e7ebf0", pass: "#12764a", fail: "#c4333c", error: "#a36a0c",
};
const LEVELS = ["#1463c4", "#0e9384", "#8a4fc7", "#c9741a", "#b8377d"];
const MOST_PRINTED_BEAMS = 9;
const state = { beam: Math.max(0, data.beams.findIndex((beam) => beam.rank === 1 && beam.outcome !== "pass")), frequencyHz: null };

// Plotly reads tags in its labels, so a user's names must reach it escaped.
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text ?? "", className: className ?? "" });
}

function axis(title, more) {
  return { title: { text: title, standoff: 6 }, gridcolor: COLOUR.rule, zeroline: false, automargin: true, ...more };
}

function draw(div, traces, layout) {
  const common = {
    width: div.clientWidth, height: div.clientHeight, margin: { l: 48, r: 10, t: 10, b: 40 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11.5, color: COLOUR.soft },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, paper_bgcolor: "rgba(0,0,0,0)",
    hoverlabel: { namelength: -1 },
    // On a touch screen the buttons always show, so they must not hide the plot.
    modebar: { bgcolor: "rgba(0,0,0,0)", color: "rgba(92,104,119,0.45)", activecolor: COLOUR.measured },
  };
  const config = { displaylogo: false, showSendToCloud: false, modeBarButtons: [["resetScale2d", "toImage"]] };
  return Plotly.react(div, traces, { ...common, ...layout }, config);
}

const cutOf = (beam) => beam.cuts.find((cut) => cut.frequency_hz === state.frequencyHz) ?? beam.cuts[0];

function bottomDb(beam, cut) {
  const deepest = Math.min(-25, ...limitsOf(beam, cut).map((piece) => Math.min(...piece.levels)));
  const wanted = cut.floor_db > deepest - 40 ? Math.min(cut.floor_db - 4, deepest - 10) : deepest - 25;
  return 5 * Math.floor(wanted / 5);
}

const spread = (count, from, to) => Array.from({ length: count }, (_, k) => from + (to - from) * k / (count - 1));

/** Each limit as a line against the peak. One in dBi needs the measured gain. */
function limitsOf(beam, cut) {
  return beam.limits.filter((piece) => !piece.is_dbi || cut.gain_dbi !== null).map((piece) => {
    const [from, to] = piece.span_deg;
    const own = piece.levels_db ?? Array(from === to ? 2 : 40).fill(piece.limit_db);
    return { ...piece, angles: spread(own.length, from, to), levels: own.map((level) => level - (piece.is_dbi ? cut.gain_dbi : 0)) };
  });
}

/** The lines of one cut, as angles and levels, for either kind of plot. */
function curves(beam, cut, bottom) {
  const [low, high] = beam.span_deg;
  const lines = [];
  const add = (name, angles, levels, line, more) => lines.push({ name, angles, levels, line, mode: "lines", ...more });
  if (cut.before) {
    add("before calibration", cut.before.angle_deg, cut.before.level_db, { color: COLOUR.before, width: 1.4 });
  }
  if (cut.ungated) {
    add("without the gate", cut.ungated.angle_deg, cut.ungated.level_db, { color: COLOUR.ungated, width: 1.4 });
  }
  add("predicted", spread(cut.predicted_db.length, low, high), cut.predicted_db, { color: COLOUR.predicted, width: 1, dash: "4px,3px" });
  add(beam.basis ?? data.basis, cut.measured.angle_deg, cut.measured.level_db, { color: COLOUR.measured, width: 2.2 });
  if (cut.floor_db > bottom) {
    add("noise floor", spread(91, low, high), Array(91).fill(cut.floor_db), { color: COLOUR.soft, width: 1, dash: "dot" }, { hoverinfo: "skip" });
  }
  limitsOf(beam, cut).forEach(({ span_deg: [from, to], angles, levels }, k) => {
    add("limit", angles, levels, { color: COLOUR.limit, width: 2 }, {
      legendgroup: "limit", showlegend: k === 0, hoverinfo: "skip", mode: from === to ? "markers" : "lines",
      marker: { symbol: "triangle-down", size: 9, color: COLOUR.limit },
    });
  });
  return lines;
}

function drawCut(div, beam, cut) {
  const bottom = bottomDb(beam, cut);
  const top = Math.max(0, ...cut.measured.level_db) + 3;
  const traces = curves(beam, cut, bottom).map(({ angles, levels, ...rest }) => (
    { x: angles, y: levels, ...rest, hovertemplate: rest.hoverinfo ? undefined : "%{y:.1f} dB" }
  ));
  const worst = beam.checks.filter((check) => check.frequency_hz === cut.frequency_hz
    && check.angle_deg !== null && Math.abs(check.elevation_deg - beam.elevation_deg) < 0.5);
  traces.push({
    name: "worst", mode: "markers", hoverinfo: "skip", x: worst.map((c) => c.angle_deg), y: worst.map((c) => c.measured_db - (c.is_dbi ? cut.gain_dbi : 0)),
    marker: { size: 9, color: "#fff", line: { width: 2, color: worst.map((c) => COLOUR[c.outcome]) } },
  });
  const shapes = limitsOf(beam, cut).map(({ span_deg: [from, to], angles, levels, kind }) => {
    const [edge, barred] = [from === to ? [from - 0.25, to + 0.25] : angles, kind === "floor" ? bottom : top];
    const along = edge.map((angle, k) => `L${angle},${from === to ? levels[0] : levels[k]}`).join("");
    return {
      type: "path", layer: "below", line: { width: 0 }, fillcolor: `rgba(196,51,60,${from === to ? 0.25 : 0.08})`,
      path: `M${edge[0]},${barred}${along}L${edge.at(-1)},${barred}Z`,
    };
  });
  const title = beam.elevation_deg || cut.map ? `Azimuth at elevation ${beam.elevation_deg}°` : "Angle";
  return draw(div, traces, {
    shapes, hovermode: "x unified", margin: { l: 48, r: 14, t: 34, b: 40 },
    xaxis: axis(title, { range: [...beam.span_deg], ticksuffix: "°", hoverformat: ".1f", dtick: beam.span_deg[1] - beam.span_deg[0] > 100 ? (div.clientWidth < 500 ? 45 : 15) : undefined }),
    yaxis: axis("Level relative to peak, dB", { range: [bottom - 2, top] }),
  });
}

function drawPolar(beam, cut) {
  const bottom = bottomDb(beam, cut);
  const traces = curves(beam, cut, bottom).map(({ angles, levels, ...rest }) => ({
    type: "scatterpolar", theta: angles, r: levels.map((level) => Math.max(level, bottom)), text: levels.map((level) => level.toFixed(1)),
    ...rest, line: { ...rest.line, width: rest.line.width * 0.7 }, hovertemplate: rest.hoverinfo ? undefined : "%{theta:.1f}: %{text} dB",
  }));
  const ticks = [-90, -60, -30, 0, 30, 60, 90];
  return draw(byId("polar"), traces, {
    showlegend: false, margin: { l: 44, r: 40, t: 24, b: 24 },
    polar: {
      sector: [0, 180],
      angularaxis: { direction: "clockwise", rotation: 90, tickvals: ticks, ticktext: ticks.map((angle) => `${angle}°`.replace("-", "−")), ticks: "", gridcolor: COLOUR.rule, linecolor: COLOUR.rule },
      radialaxis: { range: [bottom, 1], dtick: 20, gridcolor: COLOUR.rule, linecolor: COLOUR.rule, ticks: "", tickfont: { size: 10 } },
    },
  });
}

function heatTrace(basis, x, y, z, bottom, hovertemplate) {
  return {
    type: "heatmap", x, y, z, zmin: bottom, zmax: 0, colorscale: "Viridis", hovertemplate: `${hovertemplate}: %{z:.1f} dB<extra></extra>`,
    colorbar: { title: { text: `${basis ?? data.basis}, dB`, side: "right" }, thickness: 12, outlinewidth: 0 },
  };
}

function drawMap(beam, cut) {
  byId("map").hidden = !cut.map;
  if (!cut.map) return null;
  const trace = heatTrace(beam.basis, cut.map.angle_deg, cut.map.elevation_deg, cut.map.level_db, Math.max(bottomDb(beam, cut), -60), "%{x}, %{y}");
  const square = { ticksuffix: "°", constrain: "domain" };
  return draw(byId("map"), [trace], { xaxis: axis("Azimuth", square), yaxis: axis("Elevation", { ...square, scaleanchor: "x" }) });
}

function drawTrim(beam) {
  byId("trim").hidden = !beam.trim.length;
  byId("untrimmed").hidden = beam.trim.length > 0;
  if (!beam.trim.length) return null;
  const names = [...new Set(beam.trim.flatMap((step) => Object.keys(step.levels_db)))];
  const colour = (name) => LEVELS[names.indexOf(name) % LEVELS.length];
  const traces = names.map((name) => {
    const steps = beam.trim.filter((step) => name in step.levels_db);
    return {
      name: asText(name), mode: "lines+markers", x: steps.map((step) => step.readings), y: steps.map((step) => step.levels_db[name]),
      line: { color: colour(name), width: 1.5 }, marker: { size: 7, symbol: steps.map((step) => (step.kept ? "circle" : "circle-open")) },
      hovertemplate: "%{y:.1f} dB after %{x} readings",
    };
  });
  const shapes = beam.limits.filter((piece) => names.includes(piece.name)).map((piece) => (
    { type: "line", xref: "paper", x0: 0, x1: 1, y0: piece.limit_db, y1: piece.limit_db, line: { color: colour(piece.name), width: 1, dash: "dot" } }
  ));
  const levels = [...traces.flatMap((trace) => trace.y), ...shapes.map((shape) => shape.y0)];
  return draw(byId("trim"), traces, {
    shapes, showlegend: true, margin: { l: 48, r: 10, t: 26, b: 40 },
    xaxis: axis("Readings (dotted: limit)", { rangemode: "tozero" }), yaxis: axis("Worst level, dB", { range: [Math.min(...levels) - 2, Math.max(...levels) + 2] }),
  });
}

function resample({ angle_deg: angles, level_db: levels }, wanted) {
  let k = 0;
  return wanted.map((angle) => {
    if (!(angle >= angles[0] && angle <= angles.at(-1))) return null;
    while (k < angles.length - 2 && angles[k + 1] < angle) k += 1;
    const share = (angle - angles[k]) / (angles[k + 1] - angles[k] || 1);
    return levels[k] + share * (levels[k + 1] - levels[k]);
  });
}

function drawHeat() {
  const div = byId("heat");
  if (!div) return null;
  const shown = data.beams.filter((beam) => cutOf(beam).frequency_hz === state.frequencyHz);
  const [low, high] = shown[0].span_deg;
  const angles = Array.from({ length: 721 }, (_, k) => low + (high - low) * k / 720);
  const rows = shown.map((beam) => resample(cutOf(beam).measured, angles));
  const bottom = Math.max(-60, Math.min(...shown.map((beam) => bottomDb(beam, cutOf(beam)))));
  const names = shown.map((beam) => asText(beam.name));
  div.style.height = `${Math.min(480, 90 + 26 * shown.length)}px`;
  byId("heat-frequency").textContent = `at ${cutOf(shown[0]).frequency}`;
  return draw(div, [heatTrace(shown.find((one) => one.basis)?.basis, angles, names, rows, bottom, "%{y} at %{x:.1f}")], {
    xaxis: axis("Angle", { ticksuffix: "°" }), yaxis: axis("", { type: "category", autorange: "reversed", ticks: "", nticks: 25 }),
  }).then(() => {
    div.removeAllListeners("plotly_click");
    div.on("plotly_click", ({ points }) => pick(shown[points[0].pointIndex[0]].name, state.frequencyHz));
  });
}

function drawChannels() {
  const live = data.channels.filter((channel) => channel.status !== "dead");
  if (!live.length) return [];
  const median = (key) => live.map((channel) => channel[key]).sort((a, b) => a - b)[live.length >> 1];
  const wrap = (angle) => ((angle % 360) + 540) % 360 - 180;
  const panels = [
    ["gains", "Gain, dB", "gain_db", "gain_uncertainty_db", (value) => value],
    ["phases", "Phase, °", "phase_deg", "phase_uncertainty_deg", wrap],
  ];
  const annotations = data.channels.flatMap(({ status }, x) => (status === "ok" ? [] : [
    { x, y: 1, yref: "paper", yanchor: "top", text: status, showarrow: false, textangle: -90, font: { color: COLOUR.fail } },
  ]));
  return panels.map(([id, title, key, uncertainty, fold]) => {
    const centre = median(key);
    const shown = (pick) => data.channels.map((channel) => (channel.status === "dead" ? null : pick(channel)));
    const trace = {
      type: "bar", y: shown((channel) => fold(channel[key] - centre)), customdata: shown((channel) => channel[uncertainty]),
      error_y: { array: shown((channel) => channel[uncertainty]), thickness: 1, width: live.length > 32 ? 0 : 3, color: COLOUR.predicted },
      marker: { color: data.channels.map((channel) => (channel.status === "ok" ? "#6ea3e0" : COLOUR.fail)) },
      hovertemplate: "channel %{x}: %{y:.2f} ± %{customdata:.2f}<extra></extra>",
    };
    const count = data.channels.length;
    return draw(byId(id), [trace], {
      annotations, bargap: 0.35, xaxis: axis("Channel", { dtick: Math.ceil(count / 16), range: [-0.6, count - 0.4] }),
      yaxis: axis(title, { zeroline: true, zerolinecolor: COLOUR.soft }),
    });
  });
}

function drawAperture() {
  const { aperture } = data;
  if (!aperture) return [];
  const { elements } = aperture;
  const points = (shown, marker) => ({
    mode: "markers", x: shown.map((one) => one.at_mm[0]), y: shown.map((one) => one.at_mm[1]), marker,
    text: shown.map((one) => `element ${elements.indexOf(one)}: ${one.name}`), hovertemplate: "%{text}<extra></extra>",
  });
  const bad = elements.filter((one) => one.fault);
  const annotations = bad.slice(0, 8).map(({ at_mm: [x, y], name, fault }) => (
    { x, y, yshift: 20, text: `${name}: ${fault}`, showarrow: false, bgcolor: "#fff", font: { color: COLOUR.fail } }
  ));
  const cyclic = [[0, "#30123b"], [0.25, "#5d83c4"], [0.5, "#e6e0e3"], [0.75, "#c2694f"], [1, "#30123b"]];
  const panels = [["amplitude", aperture.level_db, "Viridis", aperture.floor_db, 0, "dB"], ["phase", aperture.phase_deg, cyclic, -180, 180, "°"]];
  return panels.map(([id, z, colorscale, zmin, zmax, unit]) => draw(byId(id), [
    {
      type: "heatmap", x: aperture.x_mm, y: aperture.y_mm, z, colorscale, zmin, zmax, hoverongaps: false, hovertemplate: `%{z:.1f} ${unit}<extra></extra>`,
      colorbar: { title: { text: `${id}, ${unit}`, side: "right" }, thickness: 12, outlinewidth: 0 },
    },
    points(elements, { size: elements.length > 300 ? 2 : 5, color: "#fff", line: { width: 0.6, color: "#000" } }),
    points(bad, { size: 16, symbol: "circle-open", color: COLOUR.fail, line: { width: 2.5 } }),
  ], {
    annotations, showlegend: false, xaxis: axis("x, mm", { constrain: "domain", range: [aperture.x_mm[0], aperture.x_mm.at(-1)] }),
    yaxis: axis("y, mm", { constrain: "domain", scaleanchor: "x", range: [aperture.y_mm[0], aperture.y_mm.at(-1)] }),
  }));
}

function drawRoom() {
  const { room } = data;
  if (!room) return null;
  const metresPerNs = 0.299792458;
  const line = (name, y, color, more) => ({
    name, x: room.delay_ns, y, customdata: room.excess_m, mode: "lines", line: { color, width: 1.6, ...more },
    hovertemplate: "%{x:.1f} ns, %{customdata:.2f} m: %{y:.1f} dB",
  });
  const range = [room.delay_ns[0], room.delay_ns.at(-1)];
  const traces = [
    line("gate", room.gate_db, "#9fc9b2", { width: 1 }),
    line("ignores the codes", room.crosstalk_db, COLOUR.before),
    line("follows the codes", room.level_db, COLOUR.measured, { width: 2 }),
    { name: "vouched for", x: range.map((ns) => ns * metresPerNs), y: [room.deepest_db, room.deepest_db], xaxis: "x2", mode: "lines", hoverinfo: "skip", line: { color: COLOUR.limit, width: 1.2, dash: "dot" } },
  ];
  const bottom = Math.min(-80, 10 * Math.floor(room.deepest_db / 10) - 10);
  const open = { type: "rect", layer: "below", line: { width: 0 }, fillcolor: "rgba(18,118,74,0.14)", x0: room.gate_ns[0], x1: room.gate_ns[1], yref: "paper", y0: 0, y1: 1 };
  return draw(byId("profile"), traces, {
    shapes: [open], margin: { l: 48, r: 14, t: 44, b: 70 }, legend: { orientation: "h", x: 0, y: -0.16, yanchor: "top" },
    xaxis: axis("Delay after the direct path, ns", { range, fixedrange: true }),
    xaxis2: axis("Excess path, m", { range: range.map((ns) => ns * metresPerNs), overlaying: "x", side: "top", showgrid: false, fixedrange: true }),
    yaxis: axis("Level, dB", { range: [bottom, Math.max(0, ...room.crosstalk_db, ...room.level_db) + 5], fixedrange: true }),
  });
}

function fillTexts(beam, cut) {
  byId("figures").replaceChildren(...cut.figures.map(([name, value]) => {
    const box = element("div");
    box.append(element("dt", name), element("dd", value));
    return box;
  }));
  const checks = beam.checks.filter((check) => check.frequency_hz === cut.frequency_hz);
  byId("checks").replaceChildren(...checks.map((check) => {
    const shown = check.marginal && check.outcome === "pass" ? "marginal" : check.outcome;
    const [row, last] = [element("tr"), element("td")];
    last.append(element("span", shown === "error" ? "not verified" : shown, `chip ${shown}`));
    if (check.inferred) last.append(" ", element("small", "inferred"));
    row.append(element("td", check.name), ...check.texts.map((text) => element("td", text, "n")), last);
    return row;
  }));
  const notes = new Set([...checks.map((check) => check.note), ...beam.notes].filter(Boolean));
  byId("notes").replaceChildren(...[...notes].map((note) => element("li", note)));
}

function show(everything) {
  delete document.body.dataset.ready;
  const drawing = everything ? [...drawChannels(), ...drawAperture(), drawRoom()] : [];
  const beam = data.beams[state.beam];
  if (beam) {
    const cut = cutOf(beam);
    const retuned = cut.frequency_hz !== state.heatHz;
    state.frequencyHz = state.heatHz = cut.frequency_hz;
    byId("beam").selectedIndex = state.beam;
    const options = beam.cuts.toSorted((a, b) => a.frequency_hz - b.frequency_hz);
    byId("frequency").replaceChildren(...options.map((one) => new Option(one.frequency, one.frequency_hz, false, one === cut)));
    fillTexts(beam, cut);
    if (byId("cut").clientWidth) drawing.push(drawCut(byId("cut"), beam, cut), drawPolar(beam, cut), drawMap(beam, cut), drawTrim(beam));
    if (everything || retuned) drawing.push(drawHeat());
  }
  Promise.all(drawing).then(() => { document.body.dataset.ready = "true"; });
}

function select(beam, frequencyHz = state.frequencyHz) {
  Object.assign(state, { beam: (beam + data.beams.length) % data.beams.length, frequencyHz });
  show(false);
}

function pick(name, frequencyHz) {
  const index = data.beams.findIndex((beam) => beam.name === name);
  if (index < 0) return;
  select(index, frequencyHz);
  byId("patterns").scrollIntoView({ behavior: "smooth" });
}

function setPrinting(printing) {
  document.body.classList.toggle("printing", printing);
  document.querySelectorAll("details").forEach((details) => {
    if (printing) details.dataset.was = details.open;
    details.open = printing || details.dataset.was === "true";
  });
  byId("printed")?.replaceChildren();
  const printed = data.beams.filter((beam, k) => printing && (beam.rank <= MOST_PRINTED_BEAMS || k === state.beam));
  for (const beam of printed) {
    const [box, plot, cut] = [element("div"), element("div", "", "plot"), cutOf(beam)];
    const figures = cut.figures.map(([name, value]) => `${name} ${value}`).join(" · ");
    box.append(element("h3", `${beam.name} at ${cut.frequency}`), element("div", figures, "small"), plot);
    byId("printed").append(box);
    drawCut(plot, beam, cut);
  }
  show(true);
}

if (data.beams.length) {
  byId("beam").append(...data.beams.map((beam) => new Option(beam.outcome === "pass" ? beam.name : `${beam.name} (${beam.outcome})`)));
  byId("beam").onchange = (event) => select(event.target.selectedIndex);
  byId("frequency").onchange = (event) => select(state.beam, Number(event.target.value));
  byId("previous").onclick = () => select(state.beam - 1);
  byId("next").onclick = () => select(state.beam + 1);
  document.querySelectorAll(".pick tbody").forEach((body) => body.addEventListener("click", ({ target }) => {
    const { beam, frequency } = target.closest("tr").dataset;
    pick(beam, Number(frequency));
  }));
}
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
addEventListener("resize", () => {
  clearTimeout(state.resizing);
  state.resizing = setTimeout(() => show(true), 100);
});
show(true);
