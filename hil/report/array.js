// The array: its channels where they lie, their errors, and the field that a scanner found.
const HEALTH = { ok: "#cfe9da", weak: "#f0b03f", unused: "#9aa4b1", dead: COLOUR.fail, stuck: "#7d3bb5" };
const CYCLIC = [[0, "#30123b"], [0.25, "#5d83c4"], [0.5, "#e6e0e3"], [0.75, "#c2694f"], [1, "#30123b"]];
const DIVERGING = [[0, "#2861ae"], [0.5, "#f1f1f1"], [1, "#c9741a"]];
const isBad = (channel) => channel.status !== null && channel.status !== "ok";
const arrayNames = (what) => ({ names: ["array", data.calibrated, what] });

function channelText(channel) {
  const place = `channel ${channel.number}: ${channel.status ?? "not measured"}<br>row ${channel.row}, column ${channel.column}`;
  const errors = "gain_db" in channel ? `${channel.gain_db} ± ${channel.gain_uncertainty_db} dB, ${channel.phase_deg} ± ${channel.phase_uncertainty_deg}°` : null;
  return [place, channel.chip && asText(channel.chip), errors].filter(Boolean).join("<br>");
}

/** Ticks that number the rows or the columns, if the elements lie on such lines. Else millimetres. */
function placeAxis(channels, k, key, name, range, pitchPx) {
  const places = new Map(channels.map((channel) => [channel[key], channel.at_mm[k]]));
  const common = { range, showgrid: false, fixedrange: true, automargin: false };
  if (!channels.every((channel) => Math.abs(places.get(channel[key]) - channel.at_mm[k]) < 0.1)) return axis(`${name}, mm`, common);
  if (places.size === 1) return axis("", { ...common, visible: false });
  const stride = 2 ** Math.max(0, Math.ceil(Math.log2((k ? 14 : 24) / pitchPx)));
  const shown = [...places].filter(([number]) => number % stride === 0);
  return axis(k ? "Row" : "Column", { ...common, tickangle: 0, tickvals: shown.map((one) => one[1]), ticktext: shown.map((one) => String(one[0])) });
}

/** Health, gain and phase, to scale. A number is written only where it fits inside its element. */
function drawLayout(channels) {
  const { pitch_mm: pitch, up } = data.array;
  const ends = [0, 1].map((k) => [Math.min(...channels.map((one) => one.at_mm[k])) - pitch / 2, Math.max(...channels.map((one) => one.at_mm[k])) + pitch / 2]);
  const [width, height] = ends.map(([low, high]) => high - low);
  const divs = ["health", "gain-map", "phase-map"].map(byId).filter(Boolean);
  byId("layout").classList.toggle("stacked", width > 3 * height && width > 10 * pitch);
  const margin = { l: 40, r: 12, t: 64, b: 42 };
  const room = divs[0].clientWidth - margin.l - margin.r;
  const scale = Math.min(room / width, 420 / height, 44 / pitch);
  const [cell, tall] = [pitch * scale, Math.max(height * scale, 14)];
  const ranges = ends.map(([low, high], k) => [-1, 1].map((sign) => (low + high + sign * [width * scale, tall][k] / scale) / 2));
  margin.r += room - width * scale;
  const points = (shown, marker, more) => ({
    mode: "markers", x: shown.map((one) => one.at_mm[0]), y: shown.map((one) => one.at_mm[1]), hoverinfo: "text", hovertext: shown.map(channelText), showlegend: false,
    cliponaxis: false, marker: { symbol: "square", size: Math.max(cell - (cell > 8 ? 2 : 0.5), 2), ...marker }, ...more,
  });
  const fontPx = Math.min(11, (cell - 3) / (0.65 * Math.max(2, String(channels.length - 1).length)));
  const health = [null, ...Object.keys(HEALTH)].flatMap((status) => {
    const shown = channels.filter((channel) => channel.status === status);
    const numbered = { mode: "markers+text", text: shown.map((one) => String(one.number)), textfont: { size: fontPx, color: ["dead", "stuck"].includes(status) ? "#fff" : "#17212e" } };
    const colour = { color: HEALTH[status] ?? COLOUR.rule };
    return shown.length ? [
      points(shown, { ...colour, ...(isBad(shown[0]) && cell < 7 && { size: 6 }) }, { name: status, ...(fontPx >= 7 && numbered) }),
      { name: `${shown.length} ${status ?? "not measured"}`, x: [null], y: [null], mode: "markers", marker: { symbol: "square", size: 11, ...colour } },
    ] : [];
  });
  const live = channels.filter((channel) => "gain_db" in channel);
  const crosses = points(channels.filter(isBad), { symbol: "x-thin", size: Math.max(0.45 * cell, 5), line: { color: COLOUR.fail, width: 2 } });
  const coloured = (key, least, title) => {
    // A bad channel would use up the whole scale, so it is left to saturate.
    const reach = Math.max(least, ...live.filter((one) => !isBad(one)).map((one) => Math.abs(one[key])));
    const wraps = key === "phase_deg" && reach > 120;
    const colorbar = { title: { text: title, side: "top" }, orientation: "h", thickness: 8, outlinewidth: 0, lenmode: "pixels", len: Math.min(room, 260), x: 0, xanchor: "left", xpad: 0, y: 1, yanchor: "bottom", ypad: 8, nticks: 5, tickangle: 0 };
    return [points(live, { color: live.map((one) => one[key]), cmin: wraps ? -180 : -reach, cmax: wraps ? 180 : reach, colorscale: wraps ? CYCLIC : DIVERGING, colorbar }), crosses];
  };
  const panels = [["health", health], ["gain", coloured("gain_db", 0.5, "Gain, dB")], ["phase", coloured("phase_deg", 5, "Phase, °")]];
  return divs.map((div, k) => {
    div.style.height = `${tall + margin.t + margin.b}px`;
    return draw(div, panels[k][1], {
      margin: { ...margin, autoexpand: false }, showlegend: k === 0, hovermode: "closest", dragmode: false,
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", title: { text: health.length > 6 ? "" : "Health", side: "top" }, itemclick: false, itemdoubleclick: false, itemwidth: 30, bgcolor: "rgba(0,0,0,0)" },
      xaxis: placeAxis(channels, 0, "column", "x", ranges[0], cell), yaxis: placeAxis(channels, 1, "row", up, ranges[1], cell),
    }, arrayNames(panels[k][0]));
  });
}

function drawErrors(channels) {
  const bad = channels.filter(isBad);
  const panels = [["gains", "Gain, dB", "gain_db", "gain_uncertainty_db"], ["phases", "Phase, °", "phase_deg", "phase_uncertainty_deg"]];
  return panels.filter(([id]) => byId(id)).map(([id, title, key, uncertainty]) => draw(byId(id), [
    {
      type: "bar", y: channels.map((one) => one[key] ?? null), hoverinfo: "text", hovertext: channels.map(channelText),
      error_y: { array: channels.map((one) => one[uncertainty] ?? null), thickness: 1, width: channels.length > 32 ? 0 : 3, color: COLOUR.predicted },
      marker: { color: channels.map((one) => (isBad(one) ? HEALTH[one.status] : "#6ea3e0")), line: { width: 0 } },
    },
    {
      mode: "markers", x: bad.map((one) => one.number), y: bad.map(() => 0), hoverinfo: "text", hovertext: bad.map(channelText),
      marker: { symbol: "x-thin", size: 7, line: { color: COLOUR.fail, width: 2 } },
    },
  ], {
    showlegend: false, bargap: channels.length > 64 ? 0 : 0.35, margin: { l: 48, r: 20, t: 16, b: 40 },
    xaxis: axis("Channel", { range: [-0.6, channels.length - 0.4], tickformat: "d", dtick: channels.length <= 16 ? 1 : undefined }),
    yaxis: axis(title, { zeroline: true, zerolinecolor: COLOUR.soft }),
  }, arrayNames(`channel ${id}`)));
}

function drawAperture({ elements, ...aperture }) {
  const points = (shown, marker) => ({
    mode: "markers", x: shown.map((one) => one.at_mm[0]), y: shown.map((one) => one.at_mm[1]), marker,
    text: shown.map((one) => `element ${elements.indexOf(one)}: ${one.name}${one.fault ? `, ${one.fault}` : ""}`), hovertemplate: "%{text}<extra></extra>",
  });
  const panels = [["amplitude", aperture.level_db, "Viridis", aperture.floor_db, 0, "dB"], ["phase", aperture.phase_deg, CYCLIC, -180, 180, "°"]];
  return panels.map(([id, z, colorscale, zmin, zmax, unit]) => draw(byId(id), [
    {
      type: "heatmap", x: aperture.x_mm, y: aperture.y_mm, z, colorscale, zmin, zmax, hoverongaps: false, hovertemplate: `%{z:.1f} ${unit}<extra></extra>`,
      colorbar: colourBar(`${id}, ${unit}`),
    },
    points(elements, { size: elements.length > 300 ? 2 : 5, color: "#fff", line: { width: 0.6, color: "#000" } }),
    points(elements.filter((one) => one.fault), { size: 16, symbol: "circle-open", color: COLOUR.fail, line: { width: 2.5 } }),
  ], {
    showlegend: false, xaxis: axis("x, mm", { constrain: "domain", range: [aperture.x_mm[0], aperture.x_mm.at(-1)] }),
    yaxis: axis("y, mm", { constrain: "domain", scaleanchor: "x", range: [aperture.y_mm[0], aperture.y_mm.at(-1)] }),
  }, arrayNames(`aperture ${id}`)));
}

function drawArray() {
  const channels = data.array?.channels.map((channel, number) => ({ ...channel, number }));
  return [...(channels ? [...drawLayout(channels), ...drawErrors(channels)] : []), ...(data.aperture ? drawAperture(data.aperture) : [])];
}
