// A beam against frequency, and through its trim.

const short = (name) => (name.length > 22 ? `${name.slice(0, 19)}…` : name);
const level = (y, line) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line });

/** Gain, pointing and margins, in three plots. A grey line marks the frequency of `cut`. */
function drawBand(divs, beam, cut) {
  const { band } = beam;
  const [scale, unit] = band.frequencies_hz.at(-1) >= 1e9 ? [1e9, "GHz"] : [1e6, "MHz"];
  const x = band.frequencies_hz.map((hz) => hz / scale);
  const here = { type: "line", layer: "below", yref: "paper", y0: 0, y1: 1, x0: cut.frequency_hz / scale, x1: cut.frequency_hz / scale, line: { color: "#cfd6df", width: 3 } };
  const series = (name, y, k, suffix, more) => ({
    name: asText(name), x, y, customdata: band.frequencies_hz, mode: x.length > 60 ? "lines" : "lines+markers", marker: { size: 6 },
    line: { color: SERIES[k % SERIES.length], width: 1.8, dash: k < SERIES.length ? "solid" : "dot" }, hovertemplate: `%{y:.2f}${suffix} at %{x} ${unit}`, ...more,
  });
  const margins = band.margins.filter((one) => one.margins.some((margin) => margin !== null)).map((one, k) => series(`${short(one.name)} (${one.unit})`, one.margins, k, ` ${one.unit}`, {
    meta: asText(one.name), hovertemplate: `%{meta}: %{y:.2f} ${one.unit} at %{x} ${unit}<extra></extra>`,
    x: one.at.map((at) => x[at]), customdata: one.at.map((at) => band.frequencies_hz[at]), mode: "lines+markers",
    marker: {
      size: one.outcomes.map((outcome) => (outcome === "pass" ? 6 * (one.at.length <= 60) : 4 + 4 * (one.at.length <= 60))), opacity: 1, line: { width: 0 },
      symbol: one.outcomes.map((outcome) => ({ pass: "circle", fail: "x" }[outcome] ?? "square")),
      color: one.outcomes.map((outcome) => (outcome === "pass" ? SERIES[k % SERIES.length] : COLOUR[outcome])),
    },
  }));
  const unknown = [...new Set(band.margins.flatMap((one) => one.at.filter((_, k) => one.margins[k] === null && one.outcomes[k] !== "pass")))];
  if (unknown.length) margins.unshift({
    name: "a check with no value", mode: "markers", x: unknown.map((at) => x[at]), y: unknown.map(() => 0), customdata: unknown.map((at) => band.frequencies_hz[at]),
    marker: { size: 8, symbol: "square", color: COLOUR.error }, hovertemplate: `%{x} ${unit}`,
  });
  const limit = { color: COLOUR.limit, width: 1.5 };
  const pointing = band.pointing_deg.map((y, k) => series(k ? "el" : "az", y, k, "°")).filter((one) => one.y.some((y) => y !== null));
  const panels = [
    ["gain", [series(band.is_dbi ? "gain" : "array and bench", band.gain, 0, " dB")], band.is_dbi ? "Gain, dBi" : "Relative gain, dB", []],
    ["pointing", pointing, band.is_difference ? "Higher twin’s offset, °" : "Pointing error, °", band.pointing_limit_deg === null ? [] : [-1, 1].map((sign) => level(sign * band.pointing_limit_deg, limit))],
    ["margins", margins, "Margin, dB or °", [level(0, limit)]],
  ];
  return panels.map(([what, traces, title, shapes], k) => {
    const values = [...traces.flatMap((trace) => trace.y), ...shapes.map((shape) => shape.y0)].filter((y) => y !== null);
    const [low, high] = values.reduce(([a, b], y) => [Math.min(a, y), Math.max(b, y)], [values[0] ?? 0, values[0] ?? 0]);
    const pad = Math.max(0.1 * (high - low), 0.25);
    return draw(divs[k], traces, {
      shapes: [here, ...shapes], showlegend: true, ...(what === "margins" && { legend: { x: 1.02, y: 1.15, yanchor: "top", maxheight: divs[k].clientHeight - 20 } }), hovermode: "closest", margin: { l: 48, r: 20, t: 26, b: 40 },
      xaxis: axis(`Frequency, ${unit}`, { tickangle: 0, nticks: 4 }), yaxis: axis(title, { range: [low - pad, high + pad] }),
    }, { view: beam.name, names: [beam.name, `${x[0]} to ${x.at(-1)} ${unit}`, `${what}, ${basisOf(beam)}`] });
  });
}

function drawTrim(div, beam) {
  const { regions, readings } = beam.trim;
  const end = Math.max(readings, 1) * 1.2;
  const traces = regions.flatMap(({ name, steps, verified }, k) => {
    const color = SERIES[k % SERIES.length];
    const points = (shown, more) => ({
      name: asText(name), legendgroup: String(k), showlegend: false, mode: "markers", x: shown.map((one) => one.readings), y: shown.map((one) => one.level_db),
      line: { color, width: 1.5 }, marker: { size: 7, color }, hovertemplate: "%{y:.1f} dB after %{x} readings", ...more,
    });
    const kept = steps.filter((step) => step.kept);
    const last = verified ? [{ ...verified, readings: end }] : [];
    return [
      points([...kept.slice(-1), ...last], { mode: "lines", hoverinfo: "skip", hovertemplate: undefined, line: { color, width: 1, dash: "dash" } }),
      points(steps.filter((step) => !step.kept), { marker: { size: 7, color, symbol: "circle-open" } }),
      points(kept, { mode: "lines+markers", showlegend: true }),
      points(last, { meta: "verified", marker: { size: 11, color, symbol: "diamond", line: { width: 2, color: COLOUR[verified?.outcome] } }, hovertemplate: `%{y:.1f} dB verified: ${outcomeText(verified?.outcome)}` }),
    ];
  });
  const shapes = regions.flatMap((region, k) => (region.limit_db === null ? [] : [level(region.limit_db, { color: SERIES[k % SERIES.length], width: 1, dash: "dot" })]));
  const levels = [...traces.flatMap((trace) => trace.y), ...shapes.map((shape) => shape.y0)];
  const ticks = [...new Set(spread(5, 0, readings).map(Math.round))];
  return draw(div, traces, {
    shapes, showlegend: true, margin: { l: 48, r: 24, t: 26, b: 40 },
    xaxis: axis("Readings", { range: [0, 1.05 * end], tickvals: [...ticks, end], ticktext: [...ticks.map(String), "verified"], fixedrange: true }),
    yaxis: axis("Worst level, dB", { range: [Math.min(...levels) - 2, Math.max(...levels) + 2] }),
  }, { view: beam.name, names: [beam.name, beam.band ? "worst of its frequencies" : beam.cuts[0].frequency, "trim history"] });
}
