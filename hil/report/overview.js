// What is about no one beam: all beams side by side, and the room.

function resample({ angle_deg: angles, level_db: levels }, wanted) {
  return wanted.map((angle) => {
    const [k, share] = bracket(angles, angle) ?? [];
    return (levels[k] ?? null) === null || (levels[k + 1] ?? null) === null ? null : levels[k] + share * (levels[k + 1] - levels[k]);
  });
}

/** Each beam's cut through its steering direction. `choose` gets the name of the one that is clicked. */
function drawHeat(div, { frequency_hz: hz, frequency }, choose) {
  const cutOf = (beam) => beam.cuts.find((cut) => cut.frequency_hz === hz);
  const shown = data.beams.filter(cutOf);
  const ends = shown.flatMap((beam) => cutOf(beam).span_deg);
  const angles = spread(721, Math.min(...ends), Math.max(...ends));
  const crossovers = data.crossovers.filter((one) => one.frequency_hz === hz && one.where);
  const shapes = crossovers.filter((one) => one.angle_deg !== null).map((one) => (
    { type: "line", yref: "paper", y0: 0, y1: 1, x0: one.angle_deg, x1: one.angle_deg, line: { color: one.outcome === "pass" ? "#fff" : "#ff2d3d", width: 2, dash: "4px,3px" } }
  ));
  const annotations = crossovers.slice(0, 1).map((one) => ({
    xref: "paper", yref: "paper", x: 0, y: 1, yanchor: "bottom", showarrow: false, font: { color: COLOUR[one.outcome] },
    text: asText(`Crossover of ${one.family}: ${one.value} at ${one.where}, ${outcomeText(one.outcome)}`),
  }));
  const names = shown.map((beam) => asText(beam.outcome === "pass" ? beam.name : `${beam.name} (${outcomeText(beam.outcome)})`));
  const count = shown.length < data.outcomes.length ? `: the ${shown.length} of ${data.outcomes.length} with plots there` : "";
  div.style.height = `${Math.min(480, 104 + 26 * shown.length)}px`;
  byId("heat-frequency").textContent = `at ${frequency}${count}${cutOf(shown[0]).map ? ", each at its own steering elevation only" : ""}`;
  const drawn = draw(div, [{
    type: "heatmap", x: angles, y: names, z: shown.map((beam) => resample(cutOf(beam).measured, angles)), colorscale: "Viridis",
    zmin: Math.max(-60, Math.min(...shown.map((beam) => rangeOf(beam)[0]))), zmax: 0, hovertemplate: "%{y} at %{x:.1f}: %{z:.1f} dB<extra></extra>",
    colorbar: colourBar(`${basisOf(shown.find((one) => one.basis) ?? shown[0])}, dB`),
  }], {
    shapes, annotations, margin: { l: 48, r: 10, t: 24, b: 40 }, xaxis: axis("Angle", { ticksuffix: "°" }), yaxis: axis("", { type: "category", autorange: "reversed", ticks: "", nticks: 25 }),
  }, { view: shown.length, names: ["all beams", frequency] });
  onPoint(div, (point) => choose(shown[point.pointIndex[0]].name));
  return drawn;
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
  }, { names: ["the room", "delay profile"] });
}
