// Draws whichever of the run's columns it has. The server gives each column's extremes over spans of time.
"use strict";

const [INK, BLUE, ORANGE, GREEN, RED] = ["#1f2933", "#1668b8", "#e08a1e", "#2f9e6e", "#c0392b"];
const REFRESH_MS = 1000;
const PATIENCE_MS = 15000;
const BETWEEN_PX = 34;
const MARGIN = { l: 130, r: 24, t: 34, b: 44 };

const PANELS = [
  { title: "SOC (%)", px: 200, times: 100, within: [0, 1], lines: [
    { column: "soc", name: "SOC", colour: BLUE, sigma: "soc_sigma" },
    { column: "display_soc", name: "display", colour: ORANGE },
    { column: "usable_soc", name: "usable", colour: GREEN },
  ] },
  { title: "Current (A)", lines: [{ column: "current_a", name: "current", colour: INK }] },
  { title: "Voltage (V)", lines: [{ column: "voltage_v", name: "voltage", colour: INK }] },
  { title: "Time left (min)", times: 1 / 60, mayBeLog: true, lines: [
    { column: "time_left_s", name: "time left", colour: BLUE, sigma: "time_left_sigma_s" },
  ] },
  { title: "Limits (A)", lines: [
    { column: "charge_limit_a", name: "charge", colour: GREEN },
    { column: "discharge_limit_a", name: "discharge", colour: ORANGE },
  ] },
  { title: "Cells' SOC (%)", px: 150, times: 100, cells: "soc" },
  { title: "Cells (V)", px: 150, cells: "voltage_v" },
  { title: "Temp. (°C)", px: 70, lines: [{ column: "temperature_c", name: "temperature", colour: INK }] },
];

const percent = (soc) => `${(100 * soc).toFixed(1)} %`;
const unit = (symbol, digits) => (value) => `${value.toFixed(digits)} ${symbol}`;
const FIGURES = [
  ["SOC (2σ)", "soc", (soc, row) => `${percent(soc)} ± ${(200 * row.soc_sigma).toFixed(1)}`],
  ["Display", "display_soc", percent],
  ["Usable", "usable_soc", percent],
  ["Current", "current_a", unit("A", 3)],
  ["Voltage", "voltage_v", unit("V", 3)],
  ["Temperature", "temperature_c", unit("°C", 1)],
  ["Capacity", "capacity_ah", unit("Ah", 2)],
  ["Imbalance", "imbalance", percent],
  ["Empties first", "limiting_cell", (cell) => `cell ${cell}`],
  ["Time left", "time_left_s", (seconds, row) => duration(seconds) + (row.charging ? " (charging)" : "")],
  ["Charge left", "charge_left_ah", unit("Ah", 2)],
  ["Energy left", "energy_left_wh", unit("Wh", 1)],
  ["Discharge limit", "discharge_limit_a", unit("A", 1)],
  ["Charge limit", "charge_limit_a", unit("A", 1)],
  ["Limits set by", "binding_cell", (cell) => `cell ${cell}`],
  ["Capacity health", "health_capacity", percent],
  ["Resistance", "health_resistance", unit("× the model's", 2)],
  ["Cycles", "cycles", (cycles) => cycles.toFixed(1)],
];

const element = (id) => document.getElementById(id);
const plots = element("plots");
let zoom = null; // [from, to] in seconds since the first sample, while the user has chosen a part
let period = Infinity; // otherwise, how many of the latest seconds are shown
let secondsPerUnit = 1;
let drawn = null;
let isDragging = false;
let wake = () => {};

function timeUnit(seconds) {
  return seconds < 600 ? ["s", 1] : seconds < 3 * 3600 ? ["min", 60] : ["h", 3600];
}

function duration(seconds) {
  const [symbol, size] = timeUnit(seconds);
  return `${(seconds / size).toFixed(size === 3600 ? 1 : 0)} ${symbol}`;
}

function make(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children); // strings stay text
  return made;
}

function showLink(text, isBad) {
  element("link").textContent = text;
  element("link").classList.toggle("bad", isBad);
}

function showLatest({ source, connected, samples, age_s: age, estimate, flags, faults }) {
  element("source").textContent = source;
  document.title = estimate ? `${percent(estimate.soc)} · ${source}` : source;
  const count = estimate ? `${samples.toLocaleString("en")} samples, the last ${duration(age)} ago` : "No sample yet";
  showLink(connected ? count : `The link is down. ${count}`, !connected);
  const known = FIGURES.filter(([, column]) => estimate && column in estimate);
  element("figures").replaceChildren(...known.map(([label, column, format]) =>
    make("div", make("dt", label), make("dd", estimate[column] === null ? "–" : format(estimate[column], estimate)))));
  const counts = Object.entries(faults).map(([name, times]) => `${name} ${times.toLocaleString("en")}`);
  const troubles = [["Flags now", flags], ["Link faults so far", counts]].filter(([, items]) => items.length);
  element("troubles").textContent = troubles.map(([label, items]) => `${label}: ${items.join(", ")}.`).join(" ");
}

// A shape that runs along the highs and back along the lows, so that no pulse is lost. It breaks at each gap.
function envelope(time, gaps, low, high, times) {
  const [x, y] = [[], []];
  let run = [];
  const close = () => {
    const back = [...run].reverse();
    x.push(...run.map((n) => time[n]), ...back.map((n) => time[n]), null);
    y.push(...run.map((n) => high[n] * times), ...back.map((n) => low[n] * times), null);
    run = [];
  };
  time.forEach((_, n) => {
    if (run.length && (low[n] === null || gaps.has(n))) close();
    if (low[n] !== null) run.push(n);
  });
  close();
  return { x, y, mode: "lines", fill: "toself", hoveron: "points" };
}

function linesOf(panel, low) {
  if (panel.lines) return panel.lines.filter(({ column }) => low[column]?.some((value) => value !== null));
  const columns = Object.keys(low).filter((name) => name.replace(/^cell\d+_/, "cell_") === `cell_${panel.cells}`);
  return columns.map((column, n) => (
    { column, name: `cell ${n + 1}`, colour: `hsl(${Math.round((300 * n) / columns.length)},65%,42%)` }));
}

function tracesOf(panel, lines, { low, high }, time, gaps) {
  const times = panel.times ?? 1;
  return lines.flatMap(({ column, name, colour, sigma }) => {
    const line = {
      ...envelope(time, gaps, low[column], high[column], times),
      name, line: { color: colour, width: 1.2, simplify: false }, fillcolor: colour,
      ...(panel.cells && { fill: "none", opacity: 0.7 }), // or the last cell would hide the others
      hovertemplate: "%{y:.5~g} at %{x:.7~g}",
    };
    if (!(sigma in high)) return [line];
    const edge = (side, sign) => side[column].map((value, n) => {
      // A logarithmic axis has no zero, so there the band ends at a tenth of the value.
      const [least, most] = panel.within ?? [panel.type === "log" ? value / 10 : 0, Infinity];
      return value === null ? null : Math.min(Math.max(value + sign * 2 * high[sigma][n], least), most);
    });
    const band = envelope(time, gaps, edge(low, -1), edge(high, 1), times);
    return [{ ...band, name: "2σ band", line: { width: 0 }, fillcolor: `${colour}30`, hoverinfo: "skip" }, line];
  });
}

// Near rest the time left runs to weeks, which would flatten the rest of a linear plot.
function spansDecades(lines, high) {
  const values = lines.flatMap(({ column }) => high[column]).filter((value) => value > 0).sort((a, b) => a - b);
  return values.at(-1) > 30 * values[Math.floor(values.length / 4)];
}

function eventTraces(events, time) {
  return Object.entries(events).map(([name, spans]) => ({
    name, x: spans.map((n) => time[n]), y: spans.map(() => name), mode: "markers", hoverinfo: "x+y",
    marker: { symbol: "line-ns", size: 10, line: { width: 2, color: name.startsWith("link") ? RED : ORANGE } },
  }));
}

async function draw(outline) {
  const { low, high, events } = outline;
  if (!low.elapsed_s?.length) return;
  const range = zoom ?? [low.elapsed_s[0], Math.max(high.elapsed_s.at(-1), low.elapsed_s[0] + 1)];
  const [symbol, size] = timeUnit(range[1]);
  const time = low.elapsed_s.map((start, n) => (start + high.elapsed_s[n]) / 2 / size);
  const isWide = (n) => low.elapsed_s[n] - high.elapsed_s[n - 1] > (range[1] - range[0]) / 2000;
  const gaps = new Set(events.GAP?.filter(isWide));
  const panels = PANELS.map((plain) => {
    const lines = linesOf(plain, low);
    const panel = { ...plain, type: plain.mayBeLog && spansDecades(lines, high) ? "log" : "linear" };
    return { ...panel, traces: tracesOf(panel, lines, outline, time, gaps) };
  });
  const lanes = Object.keys(events).length;
  panels.push({ px: 18 * lanes + 10, type: "category", range: [lanes - 0.5, -0.5], traces: eventTraces(events, time) });
  const shown = panels.filter(({ traces }) => traces.length);
  const total = shown.reduce((sum, { px = 110 }) => sum + px + BETWEEN_PX, -BETWEEN_PX);
  const layout = {
    height: total + MARGIN.t + MARGIN.b, margin: MARGIN, hovermode: "closest", uirevision: "kept",
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    xaxis: {
      title: { text: `Time since the first sample (${symbol})` }, range: range.map((seconds) => seconds / size),
      anchor: `y${shown.length > 1 ? shown.length : ""}`, zeroline: false, exponentformat: "none",
      uirevision: query(),
      showspikes: true, spikemode: "across", spikethickness: 1, spikedash: "dot", spikecolor: INK,
    },
  };
  let top = total;
  const traces = shown.flatMap(({ title, px = 110, type, range: limits, cells, traces: own }, place) => {
    const id = place ? place + 1 : "";
    layout[`yaxis${id}`] = {
      title: { text: title }, type, range: limits, autorange: !limits, fixedrange: true, zeroline: false,
      ticklabelstandoff: 4, exponentformat: "none", domain: [Math.max(top - px, 0) / total, top / total],
      ...(type === "log" && { dtick: 1 }),
    };
    layout[`legend${id}`] = { orientation: "h", x: 0, y: top / total, yanchor: "bottom", bgcolor: "#fff0" };
    top -= px + BETWEEN_PX;
    const showlegend = Boolean(title) && own.length > 1 && own.length <= (cells ? 12 : 4);
    // With a lasting uid and revision, a line that the user has hidden stays hidden.
    const uid = (trace) => `${title}${trace.name}`.replace(/\W/g, "");
    const shared = { yaxis: `y${id}`, legend: `legend${id}`, showlegend };
    return own.map((trace) => ({ ...trace, ...shared, uid: uid(trace) }));
  });
  secondsPerUnit = size;
  const isFirst = !plots.on;
  await Plotly.react(plots, traces, layout, {
    responsive: true, displaylogo: false, doubleClick: "autosize", showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "zoomOut2d", "autoScale2d", "toImage"]],
  });
  if (isFirst) plots.on("plotly_relayout", zoomed);
}

function choose(newZoom, newPeriod) {
  [zoom, period] = [newZoom, newPeriod];
  for (const button of element("periods").children) {
    button.setAttribute("aria-pressed", !zoom && Number(button.dataset.seconds) === period);
  }
  drawn = null;
  wake();
}

function zoomed(change) {
  if (change["xaxis.autorange"]) choose(null, Infinity);
  else if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) {
    choose(plots.layout.xaxis.range.map((value) => value * secondsPerUnit), Infinity);
  }
}

async function get(path) {
  const response = await fetch(path, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!response.ok) throw new Error(response.statusText);
  return response.json();
}

const query = () => `outline.json?${new URLSearchParams(zoom ? { from: zoom[0], to: zoom[1] } : { from: -period })}`;

async function refresh() {
  const asked = query();
  let latest, outline;
  try {
    latest = await get("latest.json");
    outline = drawn === latest.samples || isDragging ? null : await get(asked);
  } catch {
    showLink("The run has ended, or cannot be reached. This is the last that it sent", true);
    return;
  }
  showLatest(latest);
  if (outline && asked === query() && !isDragging) {
    drawn = latest.samples;
    await draw(outline);
  }
}

element("periods").addEventListener("click", ({ target }) => {
  if (target.dataset.seconds) choose(null, Number(target.dataset.seconds));
});
plots.addEventListener("pointerdown", () => { isDragging = true; }, true);
for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => { isDragging = false; }, true);

(async () => {
  for (;;) {
    const began = performance.now();
    const woken = new Promise((resolve) => { wake = resolve; });
    await refresh().catch(reportError);
    // The browser may share its computer with the run, so a page that is slow to draw is drawn less often.
    setTimeout(wake, Math.max(REFRESH_MS, Math.min(4 * (performance.now() - began), PATIENCE_MS)));
    await woken;
  }
})();
