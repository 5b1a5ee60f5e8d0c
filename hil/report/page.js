// Which beam, frequency and check are shown: by the controls, the tables and the page's address.
let shown = null;
let [heatHz, resizing, paints] = [null, null, 0];

function paint(everything, more = []) {
  const own = ++paints;
  delete document.body.dataset.ready;
  const drawing = everything ? [...more, ...drawArray(), drawRoom()] : [];
  if (shown) {
    const { beam, cut, check } = shown;
    const option = (one) => {
      const { outcome } = worstOf(one.checks) ?? { outcome: "pass" };
      return new Option(outcome === "pass" ? one.frequency : `${one.frequency} (${outcomeText(outcome)})`, one.frequency_hz, false, one === cut);
    };
    byId("beam").selectedIndex = data.beams.indexOf(beam);
    byId("frequency").replaceChildren(...beam.cuts.toSorted((a, b) => a.frequency_hz - b.frequency_hz).map(option));
    drawing.push(...showSheet(beam, cut, check));
    for (const div of document.querySelectorAll("#band .js-plotly-plot")) onPoint(div, (point) => choose(beam.name, point.customdata, check));
    if (byId("map").on) onPoint(byId("map"), (point) => point.customdata && choose(beam.name, cut.frequency_hz, point.customdata));
    if (byId("heat") && (everything || heatHz !== cut.frequency_hz)) drawing.push(drawHeat(byId("heat"), cut, (name) => goTo(name, cut.frequency_hz)));
    heatHz = cut.frequency_hz;
  }
  Promise.all(drawing).then(() => { if (own === paints) document.body.dataset.ready = "true"; });
}

/** With no frequency, the beam's worst. What has no plots is said, and never replaced in silence. */
function find(name, hz, check) {
  const beam = data.beams.find((one) => one.name === name);
  const cut = beam?.cuts.find((one) => one.frequency_hz === hz);
  if (beam) shown = { beam, cut: cut ?? beam.cuts[0], check };
  byId("missing").hidden = Boolean(beam && (cut || !hz));
  byId("missing").textContent = `This report has no plots of ${name}${beam ? " at that frequency" : ""}. It shows ${shown.beam.name} at ${shown.cut.frequency}.`;
}

function choose(name, hz, check) {
  find(name, hz, check);
  const keys = { beam: shown.beam.name, hz: shown.cut.frequency_hz, ...(shown.check && { check: shown.check }) };
  history.replaceState(null, "", `#${new URLSearchParams(keys)}`);
  paint(false);
}

const beamAt = (hz) => data.beams.find((beam) => beam.cuts.some((cut) => cut.frequency_hz === hz));

/** A family's crossover is on the plot of all beams. */
function goTo(name, hz, check) {
  const member = !data.outcomes.some(([own]) => own === name) && byId("overview") && beamAt(hz);
  if (member) choose(member.name, hz); else choose(name, hz, check);
  byId(member ? "overview" : "patterns").scrollIntoView({ behavior: "smooth" });
}

/** A beam that did not pass opens at its worst frequency. Any other keeps the one that is shown. */
function step(index) {
  const beam = data.beams.at(index % data.beams.length);
  const hz = shown.cut.frequency_hz;
  choose(beam.name, beam.outcome === "pass" && beam.cuts.some((cut) => cut.frequency_hz === hz) ? hz : null);
}

function readAddress() {
  const keys = new URLSearchParams(location.hash.slice(1));
  if (keys.has("beam")) find(keys.get("beam"), Number(keys.get("hz")), keys.get("check"));
  return keys.has("beam");
}

function listenToRows(body) {
  const pick = ({ dataset }) => (body.id === "checks" ? choose : goTo)(dataset.beam, Number(dataset.frequency), dataset.check);
  body.addEventListener("click", ({ target }) => pick(target.closest("tr")));
  body.addEventListener("keydown", (event) => {
    const row = event.target.closest("tr");
    const moves = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling, Home: body.firstElementChild, End: body.lastElementChild };
    if (event.key === "Enter" || event.key === " ") pick(row);
    else if (event.key in moves) moves[event.key]?.focus();
    else return;
    event.preventDefault();
  });
}

if (data.beams.length) {
  const failed = data.beams.find((beam) => beam.rank === 1 && beam.outcome !== "pass");
  const holeHz = failed ? null : data.crossovers.find((one) => one.outcome !== "pass" && beamAt(one.frequency_hz))?.frequency_hz;
  find((failed ?? beamAt(holeHz) ?? data.beams[0]).name, holeHz);
  readAddress();
  byId("beam").append(...data.beams.map((beam) => new Option(beam.outcome === "pass" ? beam.name : `${beam.name} (${outcomeText(beam.outcome)})`)));
  byId("beam").onchange = (event) => step(event.target.selectedIndex);
  byId("frequency").onchange = (event) => choose(shown.beam.name, Number(event.target.value), shown.check);
  byId("previous").onclick = () => step(data.beams.indexOf(shown.beam) - 1);
  byId("next").onclick = () => step(data.beams.indexOf(shown.beam) + 1);
  document.querySelectorAll(".pick tbody").forEach(listenToRows);
  addEventListener("hashchange", () => readAddress() && paint(false));
}
// Following this link would drop the beam from the address.
document.querySelector(".flag")?.addEventListener("click", (event) => {
  event.preventDefault();
  byId("calibration").scrollIntoView({ behavior: "smooth" });
});
addEventListener("repaint", ({ detail: { printing } }) => {
  if (byId("printed")) clearSheets();
  // Paper shows each plot whole.
  document.querySelectorAll("section:not(#patterns) .plot").forEach((div) => { div.zoom = {}; });
  paint(true, printing && byId("printed") ? printSheets(shown) : []);
});
addEventListener("resize", () => {
  clearTimeout(resizing);
  resizing = setTimeout(() => paint(true), 100);
});
paint(true);
