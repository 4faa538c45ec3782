"use strict";
// What the plots share: the data, the look, and how events, their starts and their modes are marked.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const { events, stations, starts, colours } = DATA;
const [BLUE, VERMILION, GREEN] = colours.categories;
const located = range(0, events.x.length).filter((row) => events.depth_km[row] !== null);
const take = (values, rows) => rows.map((row) => values[row]);
const extent = (values) =>
  values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);
const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1] ?? 0;

// A reservoir is described in metres, and anything larger in kilometres.
const UNIT = "north_m" in events ? { name: "m", perKm: 1000 } : { name: "km", perKm: 1 };
const inUnits = (values) => values.map((km) => km * UNIT.perKm);
const MOST_ELLIPSES = 400;
const HAS_WEBGL = Boolean(document.createElement("canvas").getContext("webgl"));
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
};

// Plotly reads its own kind of markup in labels, so names are escaped for it too.
const plain = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%", "&#37;");

function axis(text, more = {}) {
  const look = { zeroline: false, showline: true, mirror: true, linecolor: "#b9c0c7" };
  return { title: { text }, automargin: true, exponentformat: "none", ...look, ...more };
}

function layout(more) {
  return {
    margin: { l: 56, r: 10, t: 44, b: 46 },
    font: { family: "system-ui, sans-serif", size: 12, color: colours.ink },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", bgcolor: "transparent" },
    showlegend: true,
    hovermode: "closest",
    ...more,
  };
}

function ellipse(x, y, [ax, ay, bx, by]) {
  const angles = range(0, 49).map((step) => (step * Math.PI) / 24);
  return {
    x: [...angles.map((t) => x + ax * Math.cos(t) + bx * Math.sin(t)), null],
    y: [...angles.map((t) => y + ay * Math.cos(t) + by * Math.sin(t)), null],
  };
}

// What colour can show: a title, and a value for every event.
const COLOURINGS = {
  depth: () => [`Depth (${UNIT.name})`, inUnits(events.depth_km)],
  ellipse: () => [`90% semi-major axis (${UNIT.name})`, inUnits(events.ellipse_major_km)],
  depth_sd: () => [`Depth sd (${UNIT.name})`, inUnits(events.depth_sd_km)],
  time() {
    const hours = events.time.map((time) => Date.parse(`${time.slice(0, 23).replace(" ", "T")}Z`) / 36e5);
    const [first, last] = extent(take(hours, located));
    const day = new Date(first * 36e5 || 0).toISOString();
    if (last - first > 24 * 730) return ["Year", hours.map((hour) => 1970 + hour / (24 * 365.2425))];
    const [name, size] = last - first > 48 ? ["Days", 24] : ["Hours", 1];
    const title = `${name} after ${day.slice(0, 10)} ${day.slice(11, 16)} UTC`;
    return [title, hours.map((hour) => (hour - first) / size)];
  },
};

// A quantity is shown by colour and trouble by shape, so that neither depends on telling hues apart.
function eventTraces(coordinates, size, type, showscale, shown = located) {
  const [text, values] = COLOURINGS[byId("colouring").value]();
  const sorted = take(values, located).sort((a, b) => a - b);
  const [cmin, cmax] = [0.02, 0.97].map((share) => sorted[Math.floor(share * sorted.length)]);
  const colorbar = { title: { text, side: "right" }, thickness: 12, exponentformat: "none" };
  const groups = [
    ["Events", "circle", shown.filter((row) => !events.note[row])],
    ["Events to look at", "diamond", shown.filter((row) => events.note[row])],
  ];
  return groups
    .filter(([, , rows]) => rows.length)
    .map(([name, symbol, rows], order) => ({
      ...{ type, name, mode: "markers", customdata: rows, hoverinfo: "text" },
      ...coordinates(rows),
      text: rows.map((row) => `${plain(events.event_id[row])}<br>${events.note[row]}`),
      marker: {
        ...{ symbol, size, cmin, cmax, colorbar, colorscale: "Viridis", reversescale: true },
        color: take(values, rows),
        showscale: showscale && order === 0 && cmax > cmin,
        line: symbol === "circle" ? { width: 0.5, color: "#444" } : { width: 1.5, color: VERMILION },
      },
    }));
}

const hasStart = (row) => starts !== null && starts.x[row] !== null;

// The starting locations, if the reader asked for them, each joined to its final one.
function startTrace(rows, startOf, endOf, type) {
  const shown = byId("show-starts").checked ? rows.filter(hasStart) : [];
  const points = shown.flatMap((row) => [startOf(row), endOf(row), [null, null]]);
  return {
    ...{ type, name: "Starts", mode: "lines+markers", hoverinfo: "skip", visible: shown.length > 0 },
    ...{ x: points.map(([x]) => x), y: points.map(([, y]) => y) },
    line: { width: 0.7, color: "#6b7480" },
    marker: { symbol: "cross", color: colours.ink, line: { width: 0 }, size: points.map((_, i) => (i % 3 ? 0 : 6)) },
  };
}

const categoryColour = (number) => colours.categories[number % colours.categories.length];

// An event's modes as stars, each with its probability.
function modeTrace(modes, x, y) {
  return {
    ...{ name: "Modes", mode: "markers+text", x, y, hoverinfo: "skip", showlegend: false, cliponaxis: false },
    text: modes.mode.map((mode) => `<b>Mode ${mode}: ${percent(modes.probability[mode])}</b>`),
    textposition: modes.mode.map((mode) => (mode % 2 ? "bottom center" : "top center")),
    textfont: { shadow: "0 0 3px #fff, 0 0 3px #fff, 0 0 3px #fff" },
    marker: { symbol: "star", size: 15, color: modes.mode.map(categoryColour), line: { width: 1, color: colours.ink } },
  };
}

function frame(xs, ys) {
  const padded = (values) => {
    const [low, high] = extent(values.filter((value) => value !== null));
    const margin = 0.08 * (high - low) || 0.01;
    return [low - margin, high + margin];
  };
  return { "xaxis.range": padded(xs), "yaxis.range": padded(ys) };
}
