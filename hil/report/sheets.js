// One beam at one frequency, in words and plots: on the screen, and for each beam on paper.
const [MOST_PRINTED, MOST_PRINTED_IF_PASSED] = [40, 9];

/** The check whose worst point is labelled and cut through: the one asked for, or the worst level. */
function levelOf(cut, name) {
  const levels = cut.checks.filter((check) => (cut.map ? check.cuts : check.level_db !== null));
  return levels.find((check) => check.name === name) ?? worstOf(levels);
}

function chip({ outcome, marginal }) {
  const shown = marginal && outcome === "pass" ? "marginal" : outcome;
  return element("span", outcomeText(shown), `chip ${shown}`);
}

function checkRows(beam, cut) {
  return cut.checks.map((check) => {
    const [row, last] = [element("tr"), element("td")];
    last.append(chip(check), ...(check.inferred ? [" ", element("small", "inferred")] : []));
    row.append(element("td", check.label), ...[check.where, cut.frequency, ...check.texts].map((text) => element("td", text, "n")), last);
    Object.assign(row.dataset, { beam: beam.name, frequency: cut.frequency_hz, check: check.name });
    row.tabIndex = 0;
    return row;
  });
}

/** The whole beam's outcome, which one frequency's checks may not show. */
function standing(beam) {
  const unplotted = beam.unplotted ? ` ${beam.unplotted} of its frequencies have no plots.` : "";
  const basis = beam.basis ? `inferred from ${data.basis} readings` : data.basis;
  return [chip(beam), ` ${beam.outcome === "pass" ? "Tightest" : "Worst"}: ${beam.worst}. Its figures are ${basis}.${unplotted}`];
}

const throughText = (check) => `Through the worst point of ${check.label}`;

function showSheet(beam, cut, name) {
  const chosen = levelOf(cut, name);
  byId("standing").replaceChildren(...standing(beam));
  byId("figures").replaceChildren(...cut.figures.map(([figure, value]) => {
    const box = element("div");
    box.append(element("dt", figure), element("dd", value));
    return box;
  }));
  const focused = byId("checks").contains(document.activeElement) && document.activeElement.dataset.check;
  byId("checks").replaceChildren(...checkRows(beam, cut));
  for (const row of byId("checks").children) {
    if (row.dataset.check === (cut.checks.find((check) => check.name === name) ?? worstOf(cut.checks)).name) row.setAttribute("aria-current", "true");
    if (row.dataset.check === focused) row.focus({ preventScroll: true });
  }
  const notes = new Set([...cut.checks.map((check) => check.note), ...beam.notes].filter(Boolean));
  byId("notes").replaceChildren(...[...notes].map((note) => element("li", note)));
  const hidden = { plane: !cut.map, band: !beam.band, trimmed: !beam.trim, trim: !beam.trim?.regions.length, across: !chosen, upright: !chosen, between: !chosen };
  for (const [id, is] of Object.entries(hidden)) byId(id).hidden = is;
  byId("through").textContent = chosen ? throughText(chosen) : "No level was judged here.";
  byId("band-note").textContent = `${basisOf(beam)}. Red lines are limits, crosses failures, and squares not verified.`
    + (beam.band?.is_dbi ? "" : " The gain includes the bench’s own response.");
  byId("trim-note").textContent = beam.trim?.note ?? "";
  if (!byId("cut").clientWidth) return [];
  return [
    drawCut(byId("cut"), beam, cut, cut, chosen), drawPolar(byId("polar"), beam, cut),
    ...(cut.map ? [drawMap(byId("map"), beam, cut, chosen)] : []),
    ...(chosen?.cuts ?? []).map((line) => drawCut(byId(line.axis ? "upright" : "across"), beam, cut, line, chosen)),
    ...(beam.band ? drawBand(["band-gain", "band-pointing", "band-margins"].map(byId), beam, cut) : []),
    ...(hidden.trim ? [] : [drawTrim(byId("trim"), beam)]),
  ];
}

function printSheet(beam, cut, name) {
  const add = (parent, tag, text, className) => parent.appendChild(element(tag, text, className));
  const box = add(byId("printed"), "div");
  const chosen = levelOf(cut, name);
  add(box, "h3").append(element("bdi", beam.name), ` at ${cut.frequency}`);
  add(box, "p", "", "standing").append(...standing(beam));
  add(box, "div", cut.figures.map((figure) => figure.join(" ")).join(" · "), "small");
  const drawing = [];
  if (cut.map) {
    drawing.push(drawMap(add(box, "div", "", "plot square"), beam, cut, chosen));
    if (chosen) add(box, "h4", `${throughText(chosen)}, interpolated`);
    const side = add(box, "div", "", "pair");
    drawing.push(...(chosen?.cuts ?? [cut]).map((line) => drawCut(add(side, "div", "", "plot half"), beam, cut, line, chosen)));
  } else {
    drawing.push(drawCut(add(box, "div", "", "plot"), beam, cut, cut, chosen));
  }
  if (beam.band) {
    const row = add(box, "div", "", "triple band");
    drawing.push(...drawBand([0, 1, 2].map(() => add(row, "div", "", "plot medium")), beam, cut));
  }
  return drawing;
}

/** Every beam that did not pass is printed or named. */
function droppedText(printed) {
  const names = new Set(printed.map((beam) => beam.name));
  const dropped = data.outcomes.filter(([name]) => !names.has(name));
  const bad = dropped.filter(([, outcome]) => outcome !== "pass").map(([name, outcome]) => `${name} (${outcomeText(outcome)})`);
  return [
    `Plots are printed for ${printed.length} of ${data.outcomes.length} beams.`,
    dropped.length > bad.length && `Left out: ${dropped.length - bad.length} that passed.`,
    bad.length && `Left out, and not passed: ${bad.join(", ")}.`,
  ].filter(Boolean).join(" ");
}

/** Each beam at its worst frequency, worst first, and whatever is on the screen. */
function printSheets(shown) {
  const printed = data.beams.filter((beam) => beam === shown?.beam || beam.rank <= (beam.outcome === "pass" ? MOST_PRINTED_IF_PASSED : MOST_PRINTED));
  if (printed.length < data.outcomes.length) byId("printed").append(element("p", droppedText(printed), "notice"));
  return printed.toSorted((a, b) => a.rank - b.rank).flatMap((beam) => {
    const [worst] = beam.cuts;
    const isOther = beam === shown.beam && (shown.cut !== worst || (worst.map && levelOf(worst, shown.check) !== levelOf(worst)));
    return [...printSheet(beam, worst), ...(isOther ? printSheet(beam, shown.cut, shown.check) : [])];
  });
}

function clearSheets() {
  byId("printed").querySelectorAll(".plot").forEach((div) => Plotly.purge(div));
  byId("printed").replaceChildren();
}
