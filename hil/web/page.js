"use strict";
// The page keeps the server's latest of each topic, draws it, and sends what the user asks for.
const TASKS = { scan: "Scanning", locate: "Locating", cancel: "Cancelling", follow: "Following", calibrate: "Calibrating", trim: "Trimming", run: "Running" };
const ON_THE_RANGE = ["calibrate", "trim", "run"];
const METHODS = { all: "all channels", edge: "edge PROM", table: "notch table" };
const STATES = { nulling: "Null on", searching: "Searching, last at", main_lobe: "No null: in the main lobe, at", out_of_reach: "No row or entry for" };
const VERDICTS = { pass: "PASS", fail: "FAIL", error: "NOT VERIFIED", aborted: "STOPPED" };
const NULL_DB = -35;
const NOTCH_DB = -30;
const POLAR_MS = 130;

const got = { sources: null, scan: null, track: null, verdict: null };
const own = { choice: null, serial: 0, tool: "steer", held: null, drag: null, pointer: null, times: [], refusal: null, isOnline: false };
let socket = null;
let updateArray = null;

const isOwner = () => own.isOnline && got.role?.role === "owner";
const canEdit = () => isOwner() && !ON_THE_RANGE.includes(got.status.task);
const isTracking = () => ["cancel", "follow"].includes(got.status.task);
const send = (message) => socket.readyState === WebSocket.OPEN && socket.send(typeof message === "string" ? message : JSON.stringify(message));
const element = (name, text, more) => Object.assign(document.createElement(name), { textContent: text ?? "", ...more });
const where = (one) => `${signed(one.angle_deg)}°${one.elevation_deg === null ? "" : `, elevation ${signed(one.elevation_deg)}°`}`;

function chip(id, text, kind = "") {
  Object.assign(byId(id), { textContent: text, className: `chip ${kind}` });
}

function connect() {
  socket = new WebSocket(`ws://${location.host}/bench${location.search}`);
  socket.onopen = () => { own.isOnline = true; };
  socket.onclose = () => {
    own.isOnline = false;
    showStatus();
  };
  socket.onmessage = ({ data }) => {
    const batch = JSON.parse(data);
    Object.assign(got, batch);
    // A hidden tab draws no frames, so it asks for no more.
    requestAnimationFrame(() => {
      send("drawn");
      show(batch);
    });
  };
}

function show(batch) {
  if (batch.role && batch.role.role !== own.role) [own.role, own.refusal] = [batch.role.role, null];
  if (batch.role?.refusal) own.refusal = batch.role.refusal.replace(/beam\.(hand\.)?/g, "");
  if (batch.scan || batch.track || got.status.task !== own.task) own.heard = performance.now();
  if (batch.setup) showSetup();
  if (batch.sources && !own.drag?.kind.startsWith("source")) own.sources = batch.sources;
  // Until the answer to the last request comes, the controls stay as the user left them.
  if (batch.role?.refusal || (batch.beam && (!isOwner() || !own.choice || batch.beam.serial >= own.serial))) takeChoice();
  if (batch.beam) showChecks();
  if (batch.scan) own.times = [...own.times.slice(-19), performance.now()];
  if ("verdict" in batch || batch.beam || batch.status) showVerdict();
  if (batch.status) showNotices();
  showStatus();
  if (batch.beam || batch.scan || batch.track || batch.setup || (batch.status && own.task !== got.status.task)) showPatterns(batch);
  own.task = got.status.task;
  showMarks();
  Object.assign(document.body.dataset, { serial: got.beam.serial, scan: got.scan?.count ?? 0, scanSerial: got.scan?.serial ?? "" });
}

function showSetup() {
  const { setup } = got;
  byId("title").textContent = `${setup.title} · ${setup.facts}`;
  document.querySelector("main").classList.toggle("planar", setup.is_planar);
  byId("map-card").hidden = byId("elevation-row").hidden = !setup.is_planar;
  const options = (id, pairs) => {
    const before = byId(id).value;
    byId(id).replaceChildren(...pairs.map(([value, text]) => element("option", text, { value })));
    if (pairs.some(([value]) => value === before)) byId(id).value = before;
  };
  options("entry", [["", "by hand"], ...setup.entries.map((name) => [name, name])]);
  options("taper", [...setup.tapers.map((name) => [name, name]), ["", ""]]);
  byId("taper").lastChild.hidden = true;
  options("method", setup.methods.map((name) => [name, METHODS[name]]));
  const bad = (setup.calibration?.status ?? []).flatMap((status, n) => (status === "ok" ? [] : [`Channel ${n} is ${status}.`]));
  const health = !setup.calibration ? "Calibrate to see their health." : bad.length ? `${bad.slice(0, 4).join(" ")}${bad.length > 4 ? ` ${bad.length - 4} more are not healthy.` : ""}` : "All are healthy.";
  byId("array-note").textContent = `Each channel's predicted gain (disc) and phase (needle). ${health}`;
  updateArray = buildArray(setup);
}

function takeChoice() {
  const { entry, hand, off, serial } = got.beam;
  own.choice = structuredClone({ entry, hand, off });
  own.serial = Math.max(own.serial, serial);
  showControls();
}

function showControls() {
  const { entry, hand } = own.choice;
  const put = (id, value) => { if (byId(id) !== document.activeElement || byId(id).type !== "number") byId(id).value = value; };
  put("entry", entry ?? "");
  for (const [id, unit, value] of [["steer", "deg", hand.steer_deg], ["elevation", "deg", hand.steer_elevation_deg], ["sidelobe", "db", hand.sidelobe_db]]) {
    put(id, value ?? -6);
    put(`${id}-${unit}`, value ?? "");
  }
  const isOwn = entry !== null && !hand.taper;
  byId("taper").lastChild.textContent = isOwn ? `the entry's own: ${got.beam.method ?? "…"}` : "optimised for the notches";
  put("taper", hand.notches.length || isOwn ? "" : hand.taper ?? (hand.sidelobe_db ? "chebyshev" : "uniform"));
  byId("taper").disabled = hand.notches.length > 0;
  if (byId("rejects").contains(document.activeElement) && document.activeElement.type === "number") return;
  const up = (low, high = low) => (got.setup.is_planar ? `, el. ${signed((low + high) / 2, 0)}°` : "");
  const rows = [
    ...hand.nulls.map((one, k) => ["nulls", k, `Null ${signed(one.angle_deg)}°${up(one.elevation_deg)}`]),
    ...hand.notches.map((one, k) => ["notches", k, `Notch ${signed(one.from_deg, 0)}° to ${signed(one.to_deg, 0)}°${up(one.elevation_from_deg, one.elevation_to_deg)}`]),
  ];
  byId("rejects").replaceChildren(...rows.map(([kind, k, text]) => {
    const depth = element("input", "", { type: "number", max: -1, value: hand[kind][k].depth_db ?? "", ariaLabel: `Depth of ${text}` });
    depth.onchange = () => edit((beam) => { beam[kind][k].depth_db = depth.value === "" ? null : Number(depth.value); });
    const remove = element("button", "×", { title: "Remove", ariaLabel: `Remove ${text}`, onclick: () => edit((beam) => beam[kind].splice(k, 1)) });
    const row = element("div");
    row.append(element("span", text), depth, element("span", "dB"), remove);
    return row;
  }));
}

function showChecks() {
  const { checks, trimmed_db: trimmed } = got.beam;
  const figure = (value, unit) => (value === null ? "" : `${signed(value)}${unit === "deg" ? "°" : ` ${unit}`}`);
  byId("checks").tBodies[0].replaceChildren(...checks.slice(0, 8).map((check) => {
    const row = element("tr", "", { className: check.met ? "" : "missed" });
    const read = trimmed?.[check.name] === undefined ? "" : ` (trim read ${signed(trimmed[check.name], 0)} dB)`;
    row.append(...[`${check.name}${read}${check.met ? "" : ": missed"}`, figure(check.value, check.unit), figure(check.limit, check.unit)].map((text) => element("td", text)));
    return row;
  }));
}

function showStatus() {
  const { status, setup, role } = got;
  document.body.classList.toggle("offline", !own.isOnline);
  const banner = byId("banner");
  const say = (text, kind = "") => {
    Object.assign(banner, { hidden: !text, className: kind });
    banner.firstChild.textContent = text;
  };
  byId("take").hidden = !(own.isOnline && role?.role === "free");
  if (!own.isOnline) {
    chip("task", "Not connected", "hot");
    if (status?.transmits) chip("rf", "RF state not known", "warn");
    say("The connection to beamhil is lost. It stops the bench when no page is left. Reload to try again.", "error");
    for (const control of document.querySelectorAll("fieldset.drives, button.drives, .drives button, #stop")) control.disabled = true;
    return;
  }
  chip("basis", setup.basis === "simulated" ? "Simulated bench" : "Real hardware", setup.basis === "simulated" ? "warn" : "good");
  chip("rf", ...{ on: ["RF ON", "hot"], unknown: ["RF MAY STILL BE ON", "hot"], radiating: ["RF cannot be switched off", "hot"], off: [status.transmits ? "RF off" : "RF off: listens only"] }[status.rf]);
  chip("calibrated", ...(setup.calibration ? ["Calibrated", "good"] : ["Not calibrated", "warn"]));
  byId("moves").hidden = !status.moves && !status.unsafe.includes(status.mount);
  byId("made-safe").hidden = !(isOwner() && status.unsafe.length);
  byId("checks").hidden = isTracking();
  const rate = own.times.length > 1 ? 1000 * (own.times.length - 1) / (own.times.at(-1) - own.times[0]) : 0;
  if (status.task !== "scan") own.times = [];
  const quiet = (performance.now() - own.heard) / 1000;
  const isQuiet = status.task === "scan" && quiet > Math.max(3, rate ? 3 / rate : 0);
  const isSolving = isOwner() && status.task !== "run" && got.beam.serial < own.serial && performance.now() - own.asked > 400;
  if (got.stopping) chip("task", "Stopping…", "warn");
  else if (isSolving) chip("task", "Solving the beam…", "warn");
  else if (isQuiet) chip("task", `No scan for ${quiet.toFixed(0)} s`, "warn");
  else chip("task", status.task ? `${TASKS[status.task]}${rate ? `, ${rate.toFixed(rate < 3 ? 1 : 0)} a second` : ""}` : "Stopped", status.task ? "good" : "");
  document.body.classList.toggle("stale", Boolean(viewOf().scan) && (isQuiet || !["scan", "locate"].includes(status.task)));

  const watching = { watcher: "This tab watches. Another one drives the bench, and Stop works from both.", free: "The tab that drove the bench has gone." }[role.role];
  const idle = status.rf === "radiating" ? "This bench's RF is as low as it goes, but not off. Click Start to scan." : "Click Start to switch RF on and scan.";
  const advice = !status.task && status.transmits ? idle : !setup.calibration && !ON_THE_RANGE.includes(status.task) ? "The board is not calibrated, so its scan may look like no beam at all. Click Calibrate." : "";
  const unsafe = status.unsafe.length ? `The ${status.unsafe.join(" and the ")} did not confirm being off or at rest. See to that by hand.` : null;
  const fault = [unsafe, status.fault ?? own.refusal].filter(Boolean).join("\n");
  say(fault ? [fault, watching].filter(Boolean).join("\n") : watching ?? got.beam.unreachable ?? advice, fault ? "error" : "");

  for (const set of document.querySelectorAll("fieldset.drives")) set.disabled = !canEdit();
  for (const button of byId("sim-buttons").children) button.disabled = !canEdit();
  byId("sim-buttons").hidden = !got.sources;
  document.querySelector("[data-task=run]").textContent = got.beam.is_by_hand ? "Run this beam" : "Run the project";
  byId("start").disabled = !isOwner() || Boolean(status.task);
  for (const button of document.querySelectorAll("aside [data-task]")) {
    const { task } = button.dataset;
    button.disabled = !setup.calibration && !["calibrate", "run"].includes(task);
    if (button.hasAttribute("aria-pressed")) button.ariaPressed = status.task === task;
  }
  const progress = byId("progress");
  progress.hidden = !status.progress && !ON_THE_RANGE.includes(status.task);
  const { label, done, total } = status.progress ?? { label: "Starting" };
  progress.firstChild.textContent = `${status.step ? `${status.step[0].toUpperCase()}${status.step.slice(1)} › ` : ""}${label}${total ? `: ${done.toLocaleString("en")} of ${total.toLocaleString("en")}` : ""}`;
  if (total) progress.lastChild.value = done / total;
  else progress.lastChild.removeAttribute("value");
}

function showNotices() {
  byId("notices").replaceChildren(...[...got.status.notices].reverse().map((notice) => {
    const item = element("li", "", { className: notice.kind });
    item.append(element("time", notice.time), notice.text);
    return item;
  }));
  // A refused value is told where it cannot be missed.
  const last = got.status.notices.at(-1);
  if (last?.kind === "error" && last.id !== own.noticeId && own.noticeId !== undefined && !got.status.fault) own.refusal = last.text;
  own.noticeId = last?.id ?? 0;
}

function showVerdict() {
  const { verdict } = got;
  const box = byId("verdict");
  box.hidden = !verdict;
  if (!verdict) return;
  const isOther = isTracking() || !got.beam.is_of_run || verdict.text !== (got.beam.is_by_hand ? got.beam.text : null);
  box.className = isOther ? "other" : verdict.outcome;
  box.firstChild.textContent = isOther ? "Not this beam" : VERDICTS[verdict.outcome];
  const beams = verdict.text ? "a beam by hand" : `${verdict.count} beam${verdict.count === 1 ? "" : "s"}`;
  const last = `The last run, of ${beams}${isOther ? `, gave ${VERDICTS[verdict.outcome]}` : ""}. It is ${verdict.basis}, and is in ${verdict.folder}.`;
  box.lastChild.textContent = [last, ...(isOther ? [] : verdict.messages)].join("\n");
}

function viewOf() {
  const { beam } = got;
  const track = isTracking() ? got.track : null;
  const depths = [...beam.ceiling_db, ...beam.hand.nulls.map((one) => one.depth_db)].filter((level) => level !== null);
  return {
    track, predicted: (track ?? beam).predicted, scan: isTracking() ? null : got.scan, held: own.held,
    limits: track && got.status.task === "follow" ? [] : [beam.ceiling_db, beam.floor_db], limitsAt: beam.predicted,
    nulls: beam.hand.nulls.filter((one) => one.depth_db !== null && one.elevation_deg === beam.hand.steer_elevation_deg),
    bottom: Math.max(10 * Math.floor(Math.min(-45, ...depths) / 10) - 10, -120),
  };
}

function showPatterns(batch = {}) {
  const view = viewOf();
  const { scan, track } = view;
  const isScanning = ["scan", "locate"].includes(got.status.task);
  drawCut(view);
  // It shows nothing that the cut does not, so it never holds up a drag.
  own.polar ??= setTimeout(() => {
    own.polar = null;
    drawPolar(viewOf());
  }, POLAR_MS);
  if (got.setup.is_planar) drawMap(view);
  if ((batch.scan && scan) || (batch.track && track)) addToWaterfall(scan ?? track.predicted, view.bottom);
  if (track || batch.beam || batch.setup || own.task !== got.status.task) updateArray((track ?? got.beam).channels, track ? [] : got.beam.off);

  const cut = got.setup.is_planar ? `at elevation ${signed(got.beam.hand.steer_elevation_deg)}°, ` : "";
  const source = scan ? `${isScanning ? "inferred" : "the last scan,"} from ${scan.readings} ${got.setup.basis} readings, peak ${signed(scan.peak_db)} dB` : `predicted${track ? ", of the codes on the board" : ""}`;
  byId("cut-note").textContent = byId("cut-note").title = cut + source;
  byId("map-note").textContent = scan ? "of the scan" : "predicted";
  byId("scan-key").hidden = !scan;
  const sources = scan?.sources?.map((one) => `▲ Found at ${where(one)} ± ${Math.max(one.uncertainty_deg, one.elevation_uncertainty_deg ?? 0, 0.1).toFixed(1)}°, ${signed(one.level_db)}\u00a0dB${one.ambiguous_deg.map(([angle]) => `, or ${signed(angle, 0)}°`).join("")}`);
  byId("found").textContent = !got.setup.calibration ? "Calibrate, and they are found here." : sources ? sources.join("\n") || "None is received." : "";
  byId("found").hidden = isTracking();
  byId("tracking").hidden = !isTracking();
  drawLevels(track?.levels_db ?? []);
  const step = track?.step;
  byId("track-text").textContent = !step ? "Searching…" : step.state
    ? `${STATES[step.state]} ${where(step)}${step.entry ? `, by ${step.entry}` : ""}. Median ${signed(track.median_db, 0)} dB; the beam's gain changes by ${signed(-step.loss_db)} dB.`
    : `Beam on ${where(step)}, with an error of ${signed(step.error_deg, 2)}°.`;
}

function showMarks() {
  const { scan, track, predicted } = viewOf();
  const shown = scan ?? predicted;
  const place = own.pointer === null ? -1 : shown.angle_deg.findIndex((angle) => angle >= own.pointer);
  const steered = track && got.status.task === "follow" ? { steer_deg: track.step.angle_deg, steer_elevation_deg: track.step.elevation_deg ?? 0, nulls: [], notches: [] } : {};
  const marks = {
    hand: { ...own.choice.hand, ...steered }, sources: own.sources ?? [], found: track ? [track.step] : scan?.sources ?? [],
    readout: place < 0 ? "" : `${signed(shown.angle_deg[place])}°   ${signed(shown.level_db[place])} dB`,
  };
  drawCutMarks(marks);
  if (got.setup.is_planar) drawMapMarks(marks);
  const notes = scan?.notes ?? [];
  const hints = { steer: `Drag anywhere to steer.${own.sources ? " Drag the source, and try Cancel interferer." : ""} Grey is the scan's noise; echoes distort it too.`, null: "Click where the null should be.", notch: "Click where the notch should be, or drag across its width." };
  Object.assign(byId("hint"), { textContent: notes.join(" ") || hints[own.tool], className: `foot ${notes.length ? "warn" : ""}` });
}

function choose(change) {
  if (!canEdit()) return;
  change(own.choice);
  if (got.beam.serial >= own.serial) own.asked = performance.now();
  own.serial += 1;
  own.refusal = null;
  send({ beam: { ...own.choice, serial: own.serial } });
  showControls();
  showMarks();
}

const edit = (change) => choose((choice) => {
  choice.entry = null;
  change(choice.hand);
});

function moveSources(change) {
  change(own.sources);
  send({ sources: own.sources });
  showMarks();
}

function setTool(tool) {
  own.tool = tool;
  for (const button of document.querySelectorAll("[data-tool]")) button.ariaPressed = button.dataset.tool === tool;
  showMarks();
}

/** The elevation is `null` on the cut, where a drag leaves it alone. */
function dragTo([angle, elevation]) {
  const { kind, k, start } = own.drag;
  const [at, up] = [angle, elevation].map((value) => (value === null ? null : Math.round(value * 2) / 2));
  if (kind === "source") {
    const still = { to_deg: null, to_elevation_deg: null, deg_per_s: 0 };
    moveSources((sources) => Object.assign(sources[k], still, { angle_deg: Number(angle.toFixed(1)), elevation_deg: up ?? sources[k].elevation_deg }));
  } else if (kind === "steer") {
    edit((hand) => Object.assign(hand, { steer_deg: at, steer_elevation_deg: up ?? hand.steer_elevation_deg }));
  } else if (kind === "null") {
    edit((hand) => Object.assign(hand.nulls[k], { angle_deg: at, elevation_deg: up ?? hand.nulls[k].elevation_deg }));
  } else {
    edit((hand) => {
      const notch = hand.notches[k];
      for (const [prefix, to, from] of [["", at, start?.[0]], ["elevation_", up, start?.[1]]].filter(([, value]) => value !== null)) {
        const half = (notch[`${prefix}to_deg`] - notch[`${prefix}from_deg`]) / 2;
        const ends = start && Math.abs(to - from) > 2 ? [Math.round(from), to].sort((a, b) => a - b) : [to - half, to + half];
        [notch[`${prefix}from_deg`], notch[`${prefix}to_deg`]] = ends.map((end) => clamp(end, -90, 90));
      }
    });
  }
}

for (const plot of [CUT, MAP]) {
  const marks = byId(plot.id);
  const directionOf = (event) => {
    const box = marks.getBoundingClientRect();
    return plot.direction(event.clientX - box.left, event.clientY - box.top);
  };
  marks.onpointerdown = (event) => {
    if (!canEdit() || event.button) return;
    const [kind, k] = event.target.closest("[data-grab]")?.dataset.grab.split(" ") ?? [own.tool];
    const { hand } = own.choice;
    own.drag = { kind, k: Number(k) };
    if (k === undefined && kind !== "steer") {
      const half = Math.max(Math.round(got.setup.lobe_deg / 5), 1);
      const [low, high] = plot === MAP ? [-half, half] : [hand.steer_elevation_deg, hand.steer_elevation_deg];
      const count = kind === "null"
        ? hand.nulls.push({ angle_deg: 0, elevation_deg: hand.steer_elevation_deg, depth_db: NULL_DB })
        : hand.notches.push({ from_deg: -half, to_deg: half, elevation_from_deg: low, elevation_to_deg: high, depth_db: NOTCH_DB });
      own.drag = { kind, k: count - 1, start: directionOf(event) };
      setTool("steer");
    }
    marks.setPointerCapture(event.pointerId);
    if (k === undefined) dragTo(directionOf(event));
  };
  marks.onpointermove = (event) => {
    const direction = directionOf(event);
    own.pointer = plot === CUT ? direction[0] : null;
    if (own.drag && canEdit()) dragTo(direction);
    else if (own.choice) showMarks();
  };
  marks.onpointerup = marks.onpointercancel = () => { own.drag = null; };
  marks.onpointerleave = () => { own.pointer = null; };
}

for (const [id, unit, key] of [["steer", "deg", "steer_deg"], ["elevation", "deg", "steer_elevation_deg"], ["sidelobe", "db", "sidelobe_db"]]) {
  const set = ({ target }) => edit((hand) => { hand[key] = target.value === "" && unit === "db" ? null : Number(target.value); });
  byId(id).oninput = set;
  byId(`${id}-${unit}`).onchange = set;
}
byId("taper").onchange = ({ target }) => edit((hand) => { hand.taper = target.value; });
byId("entry").onchange = ({ target }) => choose((choice) => { choice.entry = target.value || null; });
for (const button of document.querySelectorAll("[data-tool]")) button.onclick = () => setTool(button.dataset.tool);

function switchChannel(event) {
  const channel = event.target.closest("[data-channel]")?.dataset.channel;
  if (channel === undefined || (event.key && ![" ", "Enter"].includes(event.key))) return;
  event.preventDefault();
  const n = Number(channel);
  choose((choice) => { choice.off = choice.off.includes(n) ? choice.off.filter((other) => other !== n) : [...choice.off, n]; });
}
byId("array").onclick = byId("array").onkeydown = switchChannel;

/** What the user must know before a task starts. With nothing to tell, it starts at once. */
function cautionsOf(task) {
  const { status, setup } = got;
  const isOnRange = ON_THE_RANGE.includes(task);
  const probe = where({ angle_deg: setup.probe_deg[0], elevation_deg: setup.is_planar ? setup.probe_deg[1] : null });
  return [
    status.transmits && (isOnRange || status.rf !== "on") && "RF goes on. Keep clear of the antennas.",
    status.mount && isOnRange && `The ${status.mount} will move. Keep its path and its cables clear.`,
    !got.sources && isOnRange && `There must be one source alone, ${status.mount ? "the range's probe" : `at ${probe}`}.`,
  ].filter(Boolean);
}

function start(task) {
  const cautions = cautionsOf(task);
  const go = () => {
    own.refusal = null;
    send({ job: { task, method: byId("method").value, confirmed: cautions.length > 0 } });
  };
  if (!cautions.length) return go();
  const dialog = byId("confirm");
  const name = task === "scan" ? "Start" : task[0].toUpperCase() + task.slice(1);
  dialog.querySelector("h2").textContent = `${name}${got.setup.basis === "simulated" ? ", on the simulated bench" : ""}?`;
  dialog.querySelector("ul").replaceChildren(...cautions.map((text) => element("li", text)));
  dialog.querySelector("[value=yes]").textContent = got.status.transmits ? `RF on, and ${name.toLowerCase()}` : name;
  dialog.returnValue = "";
  dialog.onclose = () => dialog.returnValue === "yes" && go();
  // Not modal, so that Stop stays within reach.
  return dialog.show();
}

for (const button of document.querySelectorAll("[data-task]")) {
  button.onclick = () => start(button.ariaPressed === "true" ? "scan" : button.dataset.task);
}
byId("method").onchange = () => got.status.task === "cancel" && start("cancel");
byId("stop").onclick = () => {
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  send("stop");
};
document.onkeydown = (event) => {
  if (event.key !== "Escape") return;
  if (byId("saved").open && got.status.rf !== "on" && !got.status.moves) byId("saved").close();
  else byId("stop").click();
};
byId("made-safe").onclick = () => send({ made_safe: true });
setInterval(() => own.choice && showStatus(), 500);
byId("take").onclick = () => send("take");
byId("add-source").onclick = () => moveSources((sources) => sources.length < 4 && sources.push({ angle_deg: [0, -35, 55, -60][sources.length], elevation_deg: 0, deg_per_s: 0 }));
byId("remove-source").onclick = () => moveSources((sources) => sources.pop());
byId("hold").onclick = () => {
  const { scan, predicted } = viewOf();
  own.held = own.held ? null : scan ?? predicted;
  byId("hold").ariaPressed = Boolean(own.held);
  byId("held-key").hidden = !own.held;
  showPatterns();
};
byId("save").onclick = () => {
  byId("saved").querySelector("textarea").value = got.beam.text;
  byId("saved").show();
};
byId("copy").onclick = () => {
  byId("saved").querySelector("textarea").select();
  navigator.clipboard?.writeText(byId("saved").querySelector("textarea").value);
};
byId("download").onclick = () => {
  const href = URL.createObjectURL(new Blob([byId("saved").querySelector("textarea").value], { type: "application/toml" }));
  element("a", "", { href, download: "beam.toml" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 10_000);
};
new ResizeObserver(() => own.choice && requestAnimationFrame(() => {
  updateArray = buildArray(got.setup);
  showPatterns({ setup: true });
  showMarks();
})).observe(byId("cut-stage"));
// The back button's cache would keep a socket, and so the bench, alive behind another page.
addEventListener("pagehide", () => socket.close());

connect();
