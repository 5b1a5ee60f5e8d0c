// The summary of many units. It follows print.js and plots.js.
const PAGE_ROWS = 20, PRINTED_ROWS = 100, CAPABLE = 1.33, DAY_S = 86400;
const COUNTS = ["units", "fail", "not verified", "runs", "outliers", "channels", "channel"];
/** By the digit that marks a value: its outcome, and 3 more for a bound. */
const MARKS = [
  ["pass", COLOUR.measured, "circle"], ["fail", COLOUR.fail, "x"], ["not verified", COLOUR.error, "diamond"],
  ["at the noise floor", COLOUR.soft, "triangle-down"], ["fail, at the noise floor", COLOUR.fail, "triangle-down"],
  ["not verified, at the noise floor", COLOUR.error, "triangle-down"],
];
const state = { check: 0, printing: false };

const dateOf = (time_s) => new Date(1000 * time_s).toISOString().slice(0, 19);
const MARGIN = { l: 56, r: 30, t: 44, b: 64 };

function cell(header, value, isFirst, isNumeric) {
  if (typeof value !== "number") {
    const td = element("td", header === "outcome" ? "" : value ?? "", isNumeric ? "n" : isFirst ? "name" : "");
    if (header === "outcome") td.append(element("span", value, `chip ${["pass", "fail"].includes(value) ? value : ""}`));
    if (header === "trend" && value.startsWith("worsening")) td.className = "low";
    return td;
  }
  const td = element("td", COUNTS.includes(header) ? value : value.toFixed(2), "n");
  const isIndex = /^[CP]pk/.test(header);
  if ((header === "fail" && value) || (isIndex && value < 1)) td.classList.add("bad");
  else if ((header === "not verified" && value) || (isIndex && value < CAPABLE)) td.classList.add("low");
  return td;
}

/** A table that holds one page of its rows at a time. It returns the function that draws it. */
function listing(box, [headers, rows], choose) {
  const input = box.querySelector("input"), [previous, next] = box.querySelectorAll("button");
  const numeric = headers.map((_, k) => rows.some((row) => typeof row[k] === "number"));
  const texts = rows.map((row) => row.filter((value) => typeof value === "string").join(" ").toLowerCase());
  box.querySelector("thead").insertRow().append(...headers.map((name, k) => element("th", name, numeric[k] ? "n" : "")));
  box.querySelector(".controls").hidden = rows.length <= PAGE_ROWS;
  box.querySelector(".scroll").hidden = !rows.length;
  let page = 0;
  function show() {
    const words = input.value.toLowerCase().split(/\s+/);
    const found = [...rows.keys()].filter((k) => words.every((word) => texts[k].includes(word)));
    const [from, size] = state.printing ? [0, PRINTED_ROWS] : [page * PAGE_ROWS, PAGE_ROWS];
    const shown = found.slice(from, from + size);
    box.querySelector("tbody").replaceChildren(...shown.map((k) => {
      const tr = element("tr");
      tr.append(...rows[k].map((value, j) => cell(headers[j], value, j === 0, numeric[j])));
      if (choose) {
        Object.assign(tr, { tabIndex: 0, ariaCurrent: k === state.check, onclick: () => choose(k, tr) });
        tr.onkeydown = (event) => event.key === "Enter" && choose(k, tr);
      }
      return tr;
    }));
    const among = input.value ? ` that match “${input.value}”, of ${rows.length}` : "";
    const rest = state.printing && shown.length < rows.length ? " The rest are not printed." : "";
    const range = `Rows ${from + 1} to ${from + shown.length} of ${found.length}${among}.${rest}`;
    box.querySelector(".count").textContent = !shown.length ? `None${among || " found"}.` : shown.length < rows.length ? range : "";
    previous.disabled = !page;
    next.disabled = from + size >= found.length;
  }
  input.oninput = () => { page = 0; show(); };
  for (const button of [previous, next]) button.onclick = () => { page += Number(button.dataset.step); show(); };
  return show;
}

function drawCheck() {
  const check = data.checks[state.check], [beam, name, limit] = data.tables.checks[1][state.check];
  byId("chosen").querySelector("h3").textContent = `${beam}: ${name} ${limit}`;
  byId("unplotted").hidden = Boolean(check.values);
  byId("series").parentNode.hidden = !check.values;
  if (!check.values) return [];
  const { units, times_s } = data.axes[check.axis], outliers = new Set(check.outliers);
  const valued = [...units.keys()].filter((k) => check.values[k] !== null);
  const timed = valued.filter((k) => times_s[k] !== null);
  const dots = (name, places, marker) => ({
    name, marker, mode: "markers", x: places.map((k) => dateOf(times_s[k])), y: places.map((k) => check.values[k]),
    text: places.map((k) => asText(data.names[units[k]])), hovertemplate: "%{text}<br>%{y:.2f}<extra></extra>",
  });
  const size = timed.length > 200 ? 5 : 7;
  const traces = MARKS.map(([name, color, symbol], mark) => dots(name, timed.filter((k) => Number(check.marks[k]) === mark), { color, symbol, size }));
  traces.push(dots("outlier", timed.filter((k) => outliers.has(data.names[units[k]])), { color: COLOUR.predicted, symbol: "circle-open", size: 14 }));
  if (["worsening", "improving"].includes(check.trend)) {
    const level = (k, at_s) => check.values[k] + check.trend_per_day * (at_s - times_s[k]) / DAY_S;
    const ends_s = [times_s[timed[0]], times_s[timed.at(-1)]];
    const y = ends_s.map((at_s) => timed.map((k) => level(k, at_s)).sort((a, b) => a - b)[timed.length >> 1]);
    traces.push({ name: "trend", mode: "lines", x: ends_s.map(dateOf), y, line: { color: COLOUR.predicted, width: 1.5 }, hoverinfo: "skip" });
  }
  const limits = [check.lower_limit, check.upper_limit].filter((level) => level !== null);
  const shapes = limits.map((y) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: COLOUR.fail, width: 1.5, dash: "dash" } }));
  const values = valued.map((k) => check.values[k]);
  const [low, high] = [Math.min, Math.max].map((pick) => [...values, ...limits].reduce((a, b) => pick(a, b), values[0] ?? limits[0] ?? 0));
  const pad = 0.08 * (high - low || 1), range = [low - pad, high + pad], about = { names: [beam, name], view: state.check };
  return [
    draw(byId("series"), traces.filter((trace) => trace.x.length), {
      shapes, margin: MARGIN, showlegend: true, xaxis: axis("time, UTC", { type: "date" }),
      yaxis: axis(`${data.basis}, ${check.unit}`, { range }),
    }, about),
    draw(byId("histogram"), [{ type: "histogram", y: values, marker: { color: COLOUR.measured } }], {
      shapes, margin: MARGIN, bargap: 0.08, xaxis: axis("units"), yaxis: axis("", { range }),
    }, about),
  ];
}

function drawChannels() {
  const hasVariants = data.channels.some((row) => row.variant);
  const x = data.channels.map((row) => hasVariants ? `${row.variant}: ${row.channel}` : row.channel);
  const bars = (name, color, count) => ({ type: "bar", name, x, y: data.channels.map(count), marker: { color } });
  const most = data.channels.reduce((top, row) => Math.max(top, row.faults), 0);
  byId("channels").hidden = !most;
  return most && draw(byId("channels"), [
    bars("dead or stuck", COLOUR.fail, (row) => row.dead), bars("weak or outlying", COLOUR.error, (row) => row.faults - row.dead),
  ], {
    margin: MARGIN, barmode: "stack", xaxis: axis(hasVariants ? "variant: channel" : "channel", { type: "category" }),
    yaxis: axis("units", most < 6 ? { dtick: 1 } : {}),
  }, { names: ["channels"], view: 0 });
}

function chooseCheck(k, tr) {
  state.check = k;
  for (const row of tr.parentNode.rows) row.ariaCurrent = row === tr;
  drawCheck();
  byId("chosen").scrollIntoView({ block: "nearest" });
}

const listings = Object.entries(data.tables).filter(([name]) => byId(name))
  .map(([name, table]) => listing(byId(name), table, name === "checks" && chooseCheck));
const drawPlots = () => Promise.all([...(byId("chosen") ? drawCheck() : []), byId("channels") && drawChannels()]);

function render(printing) {
  state.printing = printing;
  listings.forEach((show) => show());
  return drawPlots();
}

addEventListener("repaint", (event) => render(event.detail.printing));
addEventListener("resize", drawPlots);
render(false).then(() => { document.body.dataset.ready = "true"; });
