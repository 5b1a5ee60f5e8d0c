// What all plots share: their look, their zoom, and their saved picture.
const data = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);
const COLOUR = {
  measured: "#1463c4", predicted: "#27313f", before: "#e3a04e", ungated: "#a77bd6", limit: "#c4333c",
  soft: "#5c6877", rule: "#e7ebf0", pass: "#12764a", fail: "#c4333c", error: "#a36a0c",
};
const SERIES = ["#1463c4", "#0e9384", "#8a4fc7", "#c9741a", "#b8377d", "#55627a"];

// Plotly reads tags in its labels, so a user's names must reach it escaped.
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const spread = (count, from, to) => Array.from({ length: count }, (_, k) => from + (to - from) * k / Math.max(count - 1, 1));
const basisOf = (beam) => beam.basis ?? data.basis;
const outcomeText = (outcome) => (outcome === "error" ? "not verified" : outcome);
const worstOf = (checks) => checks.reduce((worst, check) => (worst && worst.rank < check.rank ? worst : check), null);

function element(tag, text, className) {
  return Object.assign(document.createElement(tag), { textContent: text ?? "", className: className ?? "" });
}

function axis(title, more) {
  return { title: { text: title, standoff: 6 }, gridcolor: COLOUR.rule, zeroline: false, automargin: true, ...more };
}

const colourBar = (text, more) => ({ title: { text, side: more?.orientation ? "bottom" : "right" }, thickness: 12, outlinewidth: 0, ...more });

/** `about.names` say what the plot shows. Its zoom lasts until `about.view` changes. */
function draw(div, traces, layout, about) {
  if (div.view !== about.view) div.zoom = {};
  Object.assign(div, { view: about.view, zoom: div.zoom ?? {}, names: about.names, redraw: () => draw(div, traces, layout, about) });
  const whole = {
    width: div.clientWidth, height: div.clientHeight, margin: { l: 48, r: 10, t: 10, b: 40 },
    font: { family: getComputedStyle(document.body).fontFamily, size: document.body.classList.contains("printing") ? 9.5 : 11.5, color: COLOUR.soft },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" }, paper_bgcolor: "rgba(0,0,0,0)",
    hoverlabel: { namelength: -1 },
    // On a touch screen the buttons always show, so they must not hide the plot.
    modebar: { orientation: "v", bgcolor: "rgba(0,0,0,0)", color: "rgba(92,104,119,0.55)", activecolor: COLOUR.measured },
    // Plotly writes a zoom into the layout that it is given, and Reset needs the first one.
    ...structuredClone(layout),
  };
  for (const [name, range] of Object.entries(div.zoom)) Object.assign(whole[name], { range: [...range], autorange: false });
  const isNew = !div.on;
  const drawn = Plotly.react(div, traces, whole, { displaylogo: false, showSendToCloud: false, doubleClick: false, showTips: false, modeBarButtons: BUTTONS });
  if (isNew) {
    div.on("plotly_doubleclick", () => setTimeout(() => resetZoom(div)));
    div.on("plotly_relayout", (changes) => ["xaxis", "yaxis"].forEach((name) => {
      if (Object.keys(changes).some((key) => key.startsWith(`${name}.range`))) div.zoom[name] = [...div.layout[name].range];
    }));
  }
  return drawn;
}

function onPoint(div, act) {
  div.removeAllListeners("plotly_click");
  div.on("plotly_click", ({ points }) => act(points[0]));
}

function resetZoom(div) {
  div.zoom = {};
  return div.redraw();
}

/** The plot as it is zoomed, under a title that lets it stand alone. */
function picture(div) {
  const unit = data.unit ? `Serial number ${data.unit}` : "No serial number";
  const lines = [div.names, [unit, data.verdict, `${data.basis} readings`]].map((parts) => parts.map((part) => part.slice(0, 100)).join(" · "));
  const { margin, width, height } = div.layout;
  const wider = Math.max(0, 8 * Math.max(...lines.map((line) => line.length)) - width);
  const layout = {
    ...structuredClone(div.layout), paper_bgcolor: "#fff", width: width + wider, height: height + 70,
    margin: { ...margin, t: margin.t + 70, r: margin.r + wider },
    title: { text: `<b>${asText(lines[0])}</b><br>${asText(lines[1])}`, x: 0.01, y: 1, yanchor: "top", pad: { t: 24 }, font: { size: 13, color: "#17212e" } },
  };
  const parts = [data.unit ?? "no-serial", ...div.names].map((name) => name.replace(/[^\p{L}\p{N}.+-]+/gu, "_").slice(0, 40));
  return { figure: { data: div.data, layout }, filename: parts.join("_") };
}

function savePicture(div) {
  const { figure, filename } = picture(div);
  return Plotly.downloadImage(figure, { format: "png", filename, width: figure.layout.width, height: figure.layout.height, scale: 2 });
}

const BUTTONS = [[
  { name: "reset", title: "Reset", icon: Plotly.Icons.home, click: resetZoom },
  { name: "save", title: "Save as a picture", icon: Plotly.Icons.camera, click: savePicture },
]];
