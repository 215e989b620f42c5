// Keeps the box's page up to date, and says so when it cannot. The box writes every part, and escapes all names.
"use strict";

const EVERY_MS = 1000;
const PATIENCE_MS = 5000;
const LIST_EVERY_MS = 30000;
const LIST_PATIENCE_MS = 60000;
const PLOT_HEIGHT_PX = 200;

const title = document.title;
const shown = new Map();
let heard = new Date();
let plots = [];
let isHeld = false;
let list = { key: null, atMs: 0, isComing: false };
let timer = null;

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

async function fetched(path, patienceMs) {
  const stop = new AbortController();
  const deadline = setTimeout(() => stop.abort(), patienceMs);
  try {
    // Not from location.href, which may hold a password: fetch refuses such an address.
    const response = await fetch(new URL(path, location.origin + location.pathname), { signal: stop.signal });
    if (!response.ok) throw new Error(response.statusText);
    return await response.json();
  } finally {
    clearTimeout(deadline);
  }
}

function show(parts) {
  for (const [id, markup] of Object.entries(parts)) {
    // What has not changed keeps its focus and its selected text.
    if (shown.get(id) !== markup) byId(id).innerHTML = markup;
    shown.set(id, markup);
  }
}

function showLoss(isLost) {
  const words = `Lost the box. What is shown is from ${heard.toLocaleTimeString()}, by this device's clock. ` +
    "Still trying. If SCADA has lost it too, check its power and network.";
  if (isLost && byId("lost").hidden) byId("lost").textContent = words;
  byId("lost").hidden = !isLost;
  byId("box").classList.toggle("stale", isLost);
  document.title = `${isLost ? "Lost" : document.querySelector("h1").textContent}: ${title}`;
}

function newPlot(plot) {
  const cell = byId("plots").appendChild(document.createElement("figure"));
  const axis = {
    stroke: colour("faint"),
    font: "13px system-ui, sans-serif",
    grid: { stroke: colour("rule"), width: 1 },
    ticks: { show: false },
  };
  const symmetric = (_, low, high) => {
    const peak = 1.1 * Math.max(-low, high) || 1;
    return [-peak, peak];
  };
  const options = {
    title: plot.title,
    width: 100,
    height: PLOT_HEIGHT_PX,
    cursor: { show: false },
    legend: { live: false },
    scales: { x: { time: false, range: [0, plot.span_ms] }, y: { range: symmetric } },
    axes: [{ ...axis, size: 26, space: 60, values: (_, ticks) => ticks.map((ms) => `${ms} ms`) }, { ...axis, size: 52 }],
    series: [
      {},
      ...plot.series.map(({ label, stroke, dash }) => ({
        label,
        stroke,
        width: 1.6,
        dash: dash ? dash.split(" ").map((px) => px * devicePixelRatio) : [],
        points: { show: false },
      })),
    ],
  };
  return { cell, chart: new uPlot(options, plot.data, cell), shape: shapeOf(plot) };
}

function shapeOf(plot) {
  return JSON.stringify([plot.title, plot.series]);
}

function fitPlots() {
  for (const { cell, chart } of plots) chart.setSize({ width: cell.clientWidth, height: PLOT_HEIGHT_PX });
}

function draw(coming) {
  byId("waves").hidden = coming.length === 0;
  if (coming.map(shapeOf).join() !== plots.map(({ shape }) => shape).join()) {
    for (const { chart } of plots) chart.destroy();
    byId("plots").replaceChildren();
    plots = coming.map(newPlot);
    fitPlots();
  }
  coming.forEach((plot, at) => plots[at].chart.setData(plot.data));
}

async function updateList(key) {
  if (list.isComing || (key === list.key && performance.now() - list.atMs < LIST_EVERY_MS)) return;
  list.isComing = true;
  try {
    show((await fetched(`parts/events${location.search}`, LIST_PATIENCE_MS)).parts);
    list = { key, atMs: performance.now() };
  } catch {
    // It is asked for again after the next reading, and that one tells of a loss.
    list.isComing = false;
  }
}

async function update() {
  timer = null;
  // A phone in a pocket, or a tab that nobody sees, costs the box nothing.
  if (document.hidden) return void (timer = "resting");
  try {
    const live = await fetched("parts/live", PATIENCE_MS);
    heard = new Date();
    show(isHeld ? { ...live.parts, phasors: shown.get("phasors") ?? live.parts.phasors } : live.parts);
    if (!isHeld) draw(live.plots);
    showLoss(false);
    updateList(live.store_key);
  } catch {
    showLoss(true);
  }
  timer = setTimeout(update, EVERY_MS);
}

document.addEventListener("visibilitychange", () => {
  if (document.hidden) {
    // What it shows grows old from here on.
    document.title = title;
    byId("box").classList.add("stale");
  } else if (timer === "resting") {
    update();
  }
});
byId("hold").addEventListener("click", (click) => {
  isHeld = !isHeld;
  click.target.textContent = isHeld ? "Held. Go on" : "Hold the waveforms";
});
new ResizeObserver(fitPlots).observe(byId("plots"));
update();
