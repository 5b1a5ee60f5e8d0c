// A beam along one line of directions. `cut` is the beam at a frequency, and itself the line through its steering direction.

/** One range of levels serves all of a beam's frequencies, so that they can be compared. */
function levelRange(beam) {
  const own = beam.cuts.map((cut) => {
    const limits = [cut, ...cut.checks.flatMap((check) => check.cuts ?? [])].flatMap((line) => line.limits);
    const deepest = Math.min(-25, ...limits.map((piece) => Math.min(...piece.levels_db)));
    const bottom = cut.floor_db > deepest - 40 ? Math.min(cut.floor_db - 4, deepest - 10) : deepest - 25;
    return [bottom, Math.max(0, ...cut.measured.level_db, ...cut.checks.map((check) => check.level_db))];
  });
  return [5 * Math.floor(Math.min(...own.map((one) => one[0])) / 5), Math.max(...own.map((one) => one[1])) + 3];
}

const rangeOf = (beam) => (beam.range ??= levelRange(beam));
const namesOf = (beam, cut, what) => [beam.name, cut.frequency, what];

function limitLine({ span_deg: [from, to], levels_db: levels }, count = 2) {
  const own = levels.length > 2 ? levels : Array(count).fill(levels[0]);
  return { angles: spread(own.length, from, to), levels: own };
}

/** The curves along a line, as angles and levels, for either kind of plot. */
function curves(beam, cut, line) {
  const found = [];
  const add = (name, angles, levels, style, more) => found.push({ name, angles, levels, line: style, mode: "lines", ...more });
  if (line.before) add("before calibration", line.before.angle_deg, line.before.level_db, { color: COLOUR.before, width: 1.4 });
  if (line.ungated) add("without the gate", line.ungated.angle_deg, line.ungated.level_db, { color: COLOUR.ungated, width: 1.4 });
  if (line.predicted_db.some((level) => level !== null)) add("predicted", spread(line.predicted_db.length, ...line.span_deg), line.predicted_db, { color: COLOUR.predicted, width: 1, dash: "4px,3px" });
  add(basisOf(beam), line.measured.angle_deg, line.measured.level_db, { color: COLOUR.measured, width: 2.2 });
  if (cut.floor_db > rangeOf(beam)[0]) {
    add("noise floor", spread(91, ...line.span_deg), Array(91).fill(cut.floor_db), { color: COLOUR.soft, width: 1, dash: "dot" }, { hoverinfo: "skip", showlegend: line === cut });
  }
  line.limits.forEach((piece, k) => {
    const { angles, levels } = limitLine(piece, 40);
    add("limit", angles, levels, { color: COLOUR.limit, width: 2 }, {
      legendgroup: "limit", showlegend: k === 0, hoverinfo: "skip", mode: angles[0] === angles.at(-1) ? "markers" : "lines",
      marker: { symbol: "triangle-down", size: 9, color: COLOUR.limit },
    });
  });
  return found;
}

function barredShapes(line, [bottom, top]) {
  return line.limits.map((piece) => {
    const { angles, levels } = limitLine(piece);
    const isPoint = angles[0] === angles.at(-1);
    const [edge, barred] = [isPoint ? [angles[0] - 0.25, angles[0] + 0.25] : angles, piece.kind === "floor" ? bottom - 2 : top];
    return {
      type: "path", layer: "below", line: { width: 0 }, fillcolor: `rgba(196,51,60,${isPoint ? 0.25 : 0.08})`,
      path: `M${edge[0]},${barred}${edge.map((angle, k) => `L${angle},${levels[k]}`).join("")}L${edge.at(-1)},${barred}Z`,
    };
  });
}

/** A miss of pointing, beamwidth, gain or phase shows in no level, so it is written at its direction. */
function missLabels(cut, place) {
  const check = worstOf(cut.checks.filter((one) => one.outcome !== "pass" && one.level_db === null && one.where));
  return check ? [{
    text: asText(`${check.label} ${check.texts[1]}: ${outcomeText(check.outcome)}`), arrowhead: 0, arrowwidth: 1.2, arrowcolor: COLOUR[check.outcome],
    font: { color: COLOUR[check.outcome] }, bgcolor: "#fff", bordercolor: COLOUR[check.outcome], ...place(check.at_deg),
  }] : [];
}

/** `chosen` is the check whose worst point gets a label. */
function drawCut(div, beam, cut, line, chosen) {
  const [bottom, top] = rangeOf(beam);
  const traces = curves(beam, cut, line).map(({ angles, levels, ...rest }) => (
    { x: angles, y: levels, ...rest, hovertemplate: rest.hoverinfo ? undefined : "%{y:.1f} dB" }
  ));
  const worst = cut.checks.filter((check) => check.level_db !== null
    && (check.cuts?.includes(line) || Math.abs(check.at_deg[1 - line.axis] - line.at_deg) < 0.5)).toSorted((a, b) => a.rank - b.rank);
  const place = (check) => ({ x: check.at_deg[line.axis], y: Math.max(check.level_db, bottom) });
  traces.push({
    name: "worst", mode: "markers", showlegend: line === cut, cliponaxis: false, hoverinfo: "skip", x: worst.map((one) => place(one).x), y: worst.map((one) => place(one).y),
    marker: { size: 9, color: "#fff", line: { width: 2, color: worst.map((one) => COLOUR[one.outcome]) } },
  });
  const [low, high] = line.span_deg;
  const annotations = worst.filter((check) => check === chosen).map((check) => ({
    ...place(check), text: `${check.texts[1]} at ${place(check).x.toFixed(1)}°`.replace("<", "&lt;"), ax: place(check).x > (low + high) / 2 ? -14 : 14, ay: -20,
    xanchor: place(check).x > (low + high) / 2 ? "right" : "left", arrowhead: 0, arrowwidth: 1, standoff: 5,
    arrowcolor: COLOUR[check.outcome], font: { color: COLOUR[check.outcome] }, bgcolor: "rgba(255,255,255,0.85)",
  }));
  const shapes = barredShapes(line, [bottom, top]);
  if (line === cut) {
    const [steer] = beam.steer_deg;
    shapes.push({ type: "line", layer: "below", x0: steer, x1: steer, yref: "paper", y0: 0, y1: 1, line: { color: COLOUR.soft, width: 1, dash: "2px,3px" } });
    annotations.push(...missLabels(cut, ([x]) => ({ x, y: 0, ax: x > 0 ? -40 : 40, ay: 0, xanchor: x > 0 ? "right" : "left" })));
  }
  const at = `${+line.at_deg.toFixed(1)}°`;
  const title = line.axis ? `Elevation at azimuth ${at}` : (line.at_deg || cut.map ? `Azimuth at elevation ${at}` : "Angle");
  return draw(div, traces, {
    shapes, annotations, hovermode: "x unified", margin: { l: 48, r: 24, t: 26, b: 40 },
    xaxis: axis(title, { range: [low, high], ticksuffix: "°", hoverformat: ".1f", tickangle: 0, nticks: Math.round(div.clientWidth / 46) }),
    yaxis: axis(div.clientHeight < 260 ? "Level, dB" : "Level relative to peak, dB", { range: [bottom - 2, top] }),
  }, { view: line === cut ? beam.name : `${beam.name} ${chosen.name}`, names: namesOf(beam, cut, title === "Angle" ? "pattern" : title.toLowerCase()) });
}

function drawPolar(div, beam, cut) {
  const [bottom, top] = rangeOf(beam);
  const traces = curves(beam, cut, cut).map(({ angles, levels, ...rest }) => ({
    type: "scatterpolar", theta: angles, r: levels.map((level) => (level === null ? null : Math.max(level, bottom))), text: levels.map((level) => level?.toFixed(1)),
    ...rest, line: { ...rest.line, width: rest.line.width * 0.7 }, hovertemplate: rest.hoverinfo ? undefined : "%{theta:.1f}: %{text} dB",
  }));
  const ticks = [-90, -60, -30, 0, 30, 60, 90];
  return draw(div, traces, {
    showlegend: false, dragmode: false, margin: { l: 44, r: 40, t: 24, b: 24 },
    polar: {
      sector: [0, 180],
      angularaxis: { direction: "clockwise", rotation: 90, tickvals: ticks, ticktext: ticks.map((angle) => `${angle}°`.replace("-", "−")), ticks: "", gridcolor: COLOUR.rule, linecolor: COLOUR.rule },
      radialaxis: { range: [bottom, top - 2], dtick: 20, gridcolor: COLOUR.rule, linecolor: COLOUR.rule, ticks: "", tickfont: { size: 10 } },
    },
  }, { names: namesOf(beam, cut, `polar pattern in dB, ${basisOf(beam)}`) });
}
