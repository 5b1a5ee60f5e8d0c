// A planar array's pattern over u = sin(az)·cos(el) and v = sin(el), with its limits.
const RADIAN = Math.PI / 180;
const UNREAD = -32768;
const BAR_BELOW = { orientation: "h", y: -0.14, yanchor: "top" };
const REGION_COLOURS = { notch: "#ff9f1c", null: "#ff9f1c", mask: "#ff7ac8", floor: "#5fe0ff", envelope: "#ff7ac8" };

/** A direction behind the array is put on the horizon. */
function toUv([azimuth, elevation]) {
  const [u, v] = [Math.sin(azimuth * RADIAN) * Math.cos(elevation * RADIAN), Math.sin(elevation * RADIAN)];
  const radius = Math.abs(azimuth) > 90 ? Math.hypot(u, v) || 1 : 1;
  return [u / radius, v / radius];
}

function toAngles(u, v) {
  return u * u + v * v > 1 ? null : [Math.atan2(u, Math.sqrt(1 - u * u - v * v)) / RADIAN, Math.asin(v) / RADIAN];
}

/** Lines through directions, with a gap after each. */
function uvLines(lines, more) {
  const points = lines.flatMap((line) => [...line.map(toUv), [null, null]]);
  return { mode: "lines", hoverinfo: "skip", x: points.map((one) => one[0]), y: points.map((one) => one[1]), ...more };
}

const alongAzimuth = (from, to, elevation) => spread(37, from, to).map((azimuth) => [azimuth, elevation]);
const alongElevation = (from, to, azimuth) => spread(37, from, to).map((elevation) => [azimuth, elevation]);

function boxEdge([low, high, bottom, top]) {
  return [...alongAzimuth(low, high, bottom), ...alongElevation(bottom, top, high), ...alongAzimuth(high, low, top), ...alongElevation(top, bottom, low)];
}

/** The sample before a value, and how far it is on to the next. */
function bracket(samples, value) {
  if (!(value >= samples[0] && value <= samples.at(-1))) return null;
  let [low, high] = [0, samples.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (samples[middle] <= value) low = middle; else high = middle;
  }
  return [low, (value - samples[low]) / (samples[high] - samples[low] || 1)];
}

/** The scan's lattice on a square raster, linear in voltage between its samples. */
function uvRaster({ angle_deg: azimuths, elevation_deg: elevations, levels }) {
  const bytes = new DataView(Uint8Array.from(atob(levels), (letter) => letter.charCodeAt(0)).buffer);
  const volts = Float32Array.from({ length: bytes.byteLength / 2 }, (_, k) => {
    const tenths = bytes.getInt16(2 * k, true);
    return tenths === UNREAD ? NaN : 10 ** (tenths / 200);
  });
  const ticks = spread(Math.max(azimuths.length, elevations.length) > 120 ? 401 : 241, -1, 1);
  const z = ticks.map((v) => ticks.map((u) => {
    const angles = toAngles(u, v);
    const [across, up] = angles ? [bracket(azimuths, angles[0]), bracket(elevations, angles[1])] : [];
    if (!across || !up) return null;
    const row = (k) => volts[k * azimuths.length + across[0]] * (1 - across[1]) + volts[k * azimuths.length + across[0] + 1] * across[1];
    const level = 20 * Math.log10(row(up[0]) * (1 - up[1]) + row(up[0] + 1) * up[1]);
    return Number.isFinite(level) ? level : null;
  }));
  return { ticks, z };
}

function isInside(u, v, polygon) {
  return polygon.reduce((inside, [u1, v1], k) => {
    const [u2, v2] = polygon.at(k - 1);
    return inside !== ((v1 > v) !== (v2 > v) && u < u1 + (u2 - u1) * (v - v1) / (v2 - v1));
  }, false);
}

/** A red line around whatever is above the sidelobes' limit, outside the main lobe. */
function overLimitTrace({ ticks, z }, mainlobe, limitDb) {
  const outside = z.map((row, j) => row.map((level, i) => (
    level === null || (level > limitDb && isInside(ticks[i], ticks[j], mainlobe)) ? limitDb - 10 : level
  )));
  if (!outside.some((row) => row.some((level) => level > limitDb))) return [];
  return [{
    type: "contour", name: `above the limit of ${limitDb} dB`, x: ticks, y: ticks, z: outside, showscale: false, showlegend: true, hoverinfo: "skip",
    autocontour: false, contours: { coloring: "none", start: limitDb, end: limitDb, size: 1000 }, line: { color: "#ff2d3d", width: 1.8 },
  }];
}

function regionTraces(regions) {
  return regions.filter((region) => region.kind !== "sidelobe").map((region, k, all) => {
    const colour = REGION_COLOURS[region.kind];
    const lines = region.rims_deg ?? [boxEdge(region.box_deg)];
    const common = {
      name: region.kind, legendgroup: region.kind, showlegend: all.findIndex((one) => one.kind === region.kind) === k, hoverinfo: "text",
      hovertext: asText(region.name + (region.limit_db === null ? "" : `, limit ${region.limit_db} dB`)),
    };
    if (region.kind !== "null") return uvLines(lines, { ...common, line: { color: colour, width: 2 } });
    return uvLines([[lines[0][0]]], { ...common, mode: "markers", marker: { symbol: "triangle-down", size: 11, color: colour, line: { color: "#000", width: 0.8 } } });
  });
}

function drawMap(div, beam, cut, chosen) {
  const raster = uvRaster(cut.map);
  const [bottom, top] = rangeOf(beam);
  const sidelobeDb = beam.regions.find((region) => region.kind === "sidelobe")?.limit_db ?? null;
  const graticule = [-60, -30, 0, 30, 60].flatMap((angle) => [alongAzimuth(-90, 90, angle), alongElevation(-90, 90, angle)]);
  const points = cut.checks.filter((check) => check.level_db !== null).toSorted((a, b) => a.rank - b.rank);
  // The raster is coarser than the verdict, and must not show an excess where that found none.
  const isOver = sidelobeDb !== null && points.some((one) => one.kind === "sidelobe" && one.level_db > sidelobeDb);
  const traces = [
    {
      type: "heatmap", x: raster.ticks, y: raster.ticks, z: raster.z, zmin: Math.max(bottom, -50), zmax: top - 3, colorscale: "Viridis", hoverongaps: false,
      hovertemplate: "u %{x:.2f}, v %{y:.2f}: %{z:.1f} dB<extra></extra>", colorbar: colourBar(`${basisOf(beam)}, dB relative to peak`, div.clientWidth < 450 ? BAR_BELOW : { len: 0.8, xpad: 4 }),
    },
    ...(isOver ? overLimitTrace(raster, cut.map.mainlobe_deg.map(toUv), sidelobeDb) : []),
    uvLines(graticule, { showlegend: false, line: { color: "rgba(190,197,207,0.55)", width: 0.7 } }),
    uvLines([-90, 90].map((azimuth) => alongElevation(-90, 90, azimuth)), { showlegend: false, line: { color: "#c5ced8", width: 3.5 } }),
    uvLines([cut.map.mainlobe_deg], { showlegend: false, line: { color: "#fff", width: 3.5 } }),
    uvLines([cut.map.mainlobe_deg], { name: sidelobeDb === null ? "main lobe" : `main lobe; ${sidelobeDb} dB beyond`, line: { color: "#111", width: 1.5, dash: "5px,3px" } }),
    uvLines([[beam.steer_deg]], { name: "steered to", mode: "markers", marker: { symbol: "cross-thin", size: 10, line: { color: "#111", width: 1.6 } } }),
    ...regionTraces(beam.regions),
    ...(chosen?.cuts ? [uvLines([alongAzimuth(...chosen.cuts[0].span_deg, chosen.cuts[0].at_deg), alongElevation(...chosen.cuts[1].span_deg, chosen.cuts[1].at_deg)], {
      name: "cuts", showlegend: false, line: { color: "#fff", width: 1.2, dash: "dot" },
    })] : []),
    {
      name: "worst", mode: "markers", x: points.map((one) => toUv(one.at_deg)[0]), y: points.map((one) => toUv(one.at_deg)[1]),
      hoverinfo: "text", hovertext: points.map((one) => asText(`${one.label}: ${one.texts[1]} at ${one.where}`)), customdata: points.map((one) => one.name),
      marker: { opacity: 1, size: points.map((one) => (one.kind === "null" ? 20 : 10)), color: points.map((one) => (one.kind === "null" ? "rgba(255,255,255,0.3)" : "#fff")), line: { width: 2.5, color: points.map((one) => COLOUR[one.outcome]) } },
    },
  ];
  const annotations = points.filter((one) => one === chosen).map((one) => {
    const [x, y] = toUv(one.at_deg);
    const [left, down] = [x > 0.3 || (x > -0.3 && x < toUv(beam.steer_deg)[0]), y > 0.75 || (y > -0.75 && y < toUv(beam.steer_deg)[1])];
    return {
      x, y, text: `<b>${asText(one.texts[1])}</b><br>${one.where}`, ax: left ? -16 : 16, ay: down ? 34 : -34, xanchor: left ? "right" : "left", arrowhead: 0, arrowwidth: 1.5, standoff: 6,
      arrowcolor: "#fff", font: { color: COLOUR[one.outcome] }, bgcolor: "#fff", bordercolor: COLOUR[one.outcome], borderpad: 3,
    };
  });
  annotations.push(...missLabels(cut, (at) => ({ x: toUv(at)[0], y: toUv(at)[1], ax: 0, ay: at[1] > 0 ? 36 : -36 })));
  const square = { range: [-1.02, 1.02], constrain: "domain", showgrid: false, ticks: "outside" };
  return draw(div, traces, {
    annotations, hovermode: "closest", margin: { l: 48, r: 10, t: 30, b: 40 },
    xaxis: axis("u = sin az · cos el", square), yaxis: axis("v = sin el", { ...square, scaleanchor: "x" }),
  }, { view: beam.name, names: namesOf(beam, cut, "u-v map") });
}
