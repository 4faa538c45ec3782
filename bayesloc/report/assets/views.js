"use strict";
// The plots: the map, the view in three dimensions, and those of one event.

const byId = (id) => document.getElementById(id);
const DATA = JSON.parse(byId("data").textContent);
const { events, stations, colours } = DATA;
const [BLUE, VERMILION, GREEN] = colours.categories;
const located = range(0, events.x.length).filter((row) => events.depth_km[row] !== null);
const take = (values, rows) => rows.map((row) => values[row]);
const extent = (values) =>
  values.reduce(([low, high], v) => [Math.min(low, v), Math.max(high, v)], [Infinity, -Infinity]);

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

// Depth is shown by colour and trouble by shape, so that neither depends on telling hues apart.
function eventTraces(coordinates, size, type, showscale, shown = located) {
  const depths = inUnits(take(events.depth_km, located)).sort((a, b) => a - b);
  const [cmin, cmax] = [0.02, 0.97].map((share) => depths[Math.floor(share * depths.length)]);
  const colorbar = { title: { text: `Depth (${UNIT.name})`, side: "right" }, thickness: 12 };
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
        color: inUnits(take(events.depth_km, rows)),
        showscale: showscale && order === 0 && cmax > cmin,
        line: symbol === "circle" ? { width: 0.5, color: "#444" } : { width: 1.5, color: VERMILION },
      },
    }));
}

function frame(xs, ys) {
  const padded = (values) => {
    const [low, high] = extent(values.filter((value) => value !== null));
    const margin = 0.08 * (high - low) || 0.01;
    return [low - margin, high + margin];
  };
  return { "xaxis.range": padded(xs), "yaxis.range": padded(ys) };
}

async function drawMap(choose) {
  const map = byId("map");
  const many = located.length > 2000;
  const type = many && HAS_WEBGL ? "scattergl" : "scatter";
  const position = (rows) => ({ x: take(events.x, rows), y: take(events.y, rows) });
  const traces = [
    { name: "90% ellipses", mode: "lines", line: { width: 0.7, color: colours.grey } },
    {
      ...{ name: "Stations", x: stations.x, y: stations.y, text: stations.station.map(plain) },
      ...{ mode: stations.x.length <= 40 ? "markers+text" : "markers", textposition: "top center" },
      marker: {
        ...{ symbol: "triangle-up", size: 9 },
        color: stations.note.map((note) => (note ? VERMILION : colours.ink)),
      },
      hoverinfo: "text",
    },
    {
      ...{ name: "Chosen", mode: "markers", showlegend: false, type },
      marker: { symbol: "circle-open", size: 18, color: VERMILION, line: { width: 2 } },
    },
    ...GEOGRAPHY_TRACES,
    ...eventTraces(position, many ? 4 : 8, type, true),
  ].map((trace) => ({ x: [null], y: [null], hoverinfo: "skip", ...trace }));
  const [xaxis, yaxis] = DATA.map.labels.map((label) => axis(label, { automargin: false }));
  Object.assign(yaxis, { scaleanchor: "x", scaleratio: DATA.map.aspect });
  const margin = { l: 90, r: 10, t: 44, b: 46 };
  const config = { ...CONFIG, scrollZoom: true, doubleClick: false };
  config.modeBarButtons = [["toImage", "zoom2d", "pan2d"]];
  await Plotly.newPlot(map, traces, layout({ xaxis, yaxis, margin, dragmode: "pan" }), config);

  map.on("plotly_click", ({ points: [point] }) => point.customdata >= 0 && choose(point.customdata));
  const showSections = setUpSections(choose);
  let sectionsDrawn;
  map.on("plotly_afterplot", () => drawScaleBar(map, map.layout.xaxis.range, map.layout.yaxis.range));
  map.on("plotly_relayout", () => {
    const within = (value, [low, high]) => value >= low && value <= high;
    const { xaxis, yaxis } = map.layout;
    let rows = located.filter(
      (row) => within(events.x[row], xaxis.range) && within(events.y[row], yaxis.range),
    );
    sectionsDrawn = showSections(rows);
    Plotly.restyle(map, geographyFor(xaxis.range, yaxis.range), [3, 4]);
    const crowded = rows.length > MOST_ELLIPSES;
    byId("ellipse-note").textContent = crowded ? "Zoom in to see the ellipses." : "";
    if (crowded) rows = [];
    const rings = rows.map((row) => ellipse(events.x[row], events.y[row], DATA.semiAxes[row]));
    const joined = (key) => [[null, ...rings.flatMap((ring) => ring[key])]];
    Plotly.restyle(map, { x: joined("x"), y: joined("y") }, [0]);
  });

  // The frame leaves room for a typical ellipse; one lost event's must not set the scale.
  const room = (side) => {
    const reach = located.map((row) => Math.hypot(DATA.semiAxes[row][side], DATA.semiAxes[row][side + 2]));
    const typical = reach.sort((a, b) => a - b)[reach.length >> 1];
    return take(side ? events.y : events.x, located).flatMap((at) => [at - typical, at + typical]);
  };
  const network = frame([...stations.x, ...events.x], [...stations.y, ...events.y]);
  const cluster = located.length ? frame(room(0), room(1)) : network;
  byId("zoom-events").onclick = () => Plotly.relayout(map, structuredClone(cluster));
  byId("zoom-stations").onclick = () => Plotly.relayout(map, structuredClone(network));
  await Plotly.relayout(map, structuredClone(cluster));
  await sectionsDrawn;
}

async function drawSpace() {
  const space = byId("space");
  if (!HAS_WEBGL || !located.length) {
    const reason = HAS_WEBGL ? "No event was located." : "This view needs WebGL, which is off.";
    return space.append(element("p", reason));
  }
  const keys = ["east_km", "north_km", "depth_km"];
  const position = (rows) => {
    const [x, y, z] = keys.map((key) => inUnits(take(events[key], rows)));
    return { x, y, z };
  };
  // A box with one scale, and no side so thin that its labels collide.
  const ends = Object.values(position(located)).map(extent);
  const longest = 1.1 * Math.max(...ends.map(([low, high]) => high - low)) || 1;
  const scene = { aspectmode: "manual", aspectratio: {} };
  ["East of centre", "North of centre", "Depth"].forEach((title, i) => {
    const [low, high] = ends[i];
    const side = Math.max(1.1 * (high - low), 0.4 * longest);
    const limits = [(low + high - side) / 2, (low + high + side) / 2];
    scene.aspectratio["xyz"[i]] = side / longest;
    scene[`${"xyz"[i]}axis`] = {
      ...{ title: { text: `${title} (${UNIT.name})` }, nticks: 6, zeroline: false },
      ...{ range: i === 2 ? limits.reverse() : limits, gridcolor: "#ccd2d8" },
    };
  });
  scene.camera = { eye: { x: 0.9, y: -1.9, z: 0.85 }, center: { x: 0, y: 0, z: -0.1 } };
  const traces = eventTraces(position, located.length > 2000 ? 2 : 4, "scatter3d", false);
  const look = layout({ scene, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } });
  const modeBarButtons = [["toImage", "resetCameraLastSave3d"]];
  await Plotly.newPlot(space, traces, look, { ...CONFIG, modeBarButtons });
}

function drawEvent(row, pickRows) {
  const chains = DATA.clouds?.[row]?.chains ?? [];
  const isLocated = events.depth_km[row] !== null;
  const { columns } = DATA.picks;
  const fitted = pickRows.filter((pick) => columns.residual_s[pick] !== null);
  byId("event-map").hidden = !isLocated;
  byId("event-section").hidden = !chains.length;
  byId("event-residuals").hidden = !fitted.length;
  const plot = (id, traces, xaxis, yaxis) => {
    const size = { width: byId(id).clientWidth, height: byId(id).clientHeight };
    if (!byId(id).hidden) Plotly.react(id, traces, layout({ xaxis, yaxis, ...size }), CONFIG);
  };

  const draws = (coordinate) =>
    chains.map((chain, number) => ({
      ...{ name: number ? `${number}` : "Draws of chain 0", mode: "markers", hoverinfo: "x+y" },
      ...{ x: inUnits(chain[1]), y: inUnits(chain[coordinate]), showlegend: coordinate === 2 },
      marker: { size: 5, opacity: 0.7, color: colours.categories[number % 6] },
    }));
  const azimuth = (events.ellipse_azimuth_deg[row] * Math.PI) / 180;
  const [major, minor] = inUnits([events.ellipse_major_km[row], events.ellipse_minor_km[row]]);
  const [sin, cos] = [Math.sin(azimuth), Math.cos(azimuth)];
  const outline = {
    ...ellipse(0, 0, [major * sin, major * cos, minor * cos, -minor * sin]),
    ...{ name: "90% ellipse", mode: "lines", hoverinfo: "skip", line: { color: colours.ink, width: 1.5 } },
  };
  const from = (direction, more) => axis(`${direction} of the location (${UNIT.name})`, more);
  plot("event-map", [...draws(0), outline], from("East"), from("North", { scaleanchor: "x" }));
  plot("event-section", draws(2), from("East"), axis(`Depth (${UNIT.name})`, { autorange: "reversed" }));

  // Outliers are pinned to the edge of the plot, or they would flatten all the other residuals.
  const kept = fitted.filter((pick) => !isOutlier(pick));
  const reach = Math.max(0, ...kept.map((pick) => Math.abs(columns.residual_s[pick]) + columns.sd_s[pick]));
  const edge = 1.2 * reach || Infinity;
  const along = fitted.every((pick) => columns.distance_km[pick] !== null)
    ? [inUnits(take(columns.distance_km, fitted)), `Distance (${UNIT.name})`]
    : [take(columns.travel_time_s, fitted), "Travel time (s)"];
  const kinds = [
    ["As given", BLUE, "circle", (pick) => !isOutlier(pick) && !isRelabelled(pick)],
    ["Relabelled", GREEN, "square", isRelabelled],
    ["Outlier (at edge if far)", VERMILION, "x", isOutlier],
  ];
  const residuals = kinds.map(([name, color, symbol, test]) => {
    const picks = fitted.filter(test);
    const seconds = take(columns.residual_s, picks);
    const label = (pick) => plain(`${columns.station[pick]} ${columns.phase[pick]}`);
    return {
      ...{ name, mode: "markers", marker: { color, symbol, size: 7 }, hoverinfo: "text" },
      x: along[0].filter((_, i) => test(fitted[i])),
      y: seconds.map((value) => Math.max(-edge, Math.min(edge, value))),
      text: picks.map((pick, i) => `${label(pick)}: ${significant(seconds[i])} s`),
      error_y: { array: take(columns.sd_s, picks), visible: test !== isOutlier, color, thickness: 0.7, width: 0 },
    };
  });
  plot("event-residuals", residuals, axis(along[1]), axis("Residual ± 1 sd (s)", { zeroline: true }));
}

function isOutlier(pick) {
  return DATA.picks.columns.probability_outlier[pick] > 0.5;
}

function isRelabelled(pick) {
  const { probability_as_given: given, probability_outlier: outlier } = DATA.picks.columns;
  return given[pick] !== null && !isOutlier(pick) && 1 - outlier[pick] - given[pick] > given[pick];
}
