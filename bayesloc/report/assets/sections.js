"use strict";
// Two depth sections at right angles, of the events that the map has in view.

const CHI_90 = Math.sqrt(-2 * Math.log(0.1));
const MOST_LENGTH_PER_DEPTH = 8; // beyond this, one scale would press the events into a line

const total = (values) => values.reduce((sum, value) => sum + value, 0);

// Kilometres north and east of the events' centre. On the globe, distances from it are true.
function offsetsKm(rows) {
  const [xs, ys] = [take(events.x, rows), take(events.y, rows)];
  const [x0, y0] = [total(xs) / rows.length, total(ys) / rows.length];
  const { inDegrees, kmPerY } = DATA.map;
  if (!inDegrees) return xs.map((x, i) => [kmPerY * (ys[i] - y0), kmPerY * (x - x0)]);
  const { sin, cos } = Math;
  return xs.map((x, i) => {
    const [from, to, turn] = [y0, ys[i], x - x0].map((degrees) => degrees * RADIANS);
    const north = cos(from) * sin(to) - sin(from) * cos(to) * cos(turn);
    const east = cos(to) * sin(turn);
    const side = Math.hypot(north, east);
    const arc = Math.atan2(side, sin(from) * sin(to) + cos(from) * cos(to) * cos(turn));
    return [north, east].map((part) => (side && (part / side) * arc * kmPerY) / RADIANS);
  });
}

function longAxisDeg(offsets) {
  const twice = Math.atan2(
    2 * total(offsets.map(([north, east]) => north * east)),
    total(offsets.map(([north, east]) => north * north - east * east)),
  );
  return (Math.round(twice / 2 / RADIANS) + 180) % 180;
}

// The half-axes of an event's 90% ellipse on the plane, from a Cholesky factor of its covariance.
function sectionAxes(row, cos, sin) {
  const [nn, ee, dd, ne, nd, ed] = DATA.covariances[row];
  const along = Math.sqrt(Math.max(0, nn * cos * cos + 2 * ne * cos * sin + ee * sin * sin));
  const slope = along && (nd * cos + ed * sin) / along;
  const rest = Math.sqrt(Math.max(0, dd - slope * slope));
  return inUnits([along, slope, 0, rest].map((km) => CHI_90 * km));
}

function drawSection(id, rows, offsets, azimuth) {
  const [cos, sin] = [Math.cos(azimuth * RADIANS), Math.sin(azimuth * RADIANS)];
  const xs = inUnits(offsets.map(([north, east]) => north * cos + east * sin));
  const depths = inUnits(take(events.depth_km, rows));
  const xOf = new Map(rows.map((row, i) => [row, xs[i]]));
  const position = (some) => ({
    x: some.map((row) => xOf.get(row)),
    y: inUnits(take(events.depth_km, some)),
  });
  const axes = rows.map((row) => sectionAxes(row, cos, sin));
  const rings = rows.length > MOST_ELLIPSES ? [] : xs.map((x, i) => ellipse(x, depths[i], axes[i]));
  const many = rows.length > 2000;
  const traces = [
    {
      ...{ x: rings.flatMap((ring) => ring.x), y: rings.flatMap((ring) => ring.y) },
      ...{ mode: "lines", hoverinfo: "skip", line: { width: 0.5, color: "#b9c0c7" } },
    },
    ...eventTraces(position, many ? 4 : 7, many && HAS_WEBGL ? "scattergl" : "scatter", false, rows),
  ];
  // As on the map, the frame leaves room for a typical ellipse.
  const typical = (sizes) => sizes.sort((a, b) => a - b)[sizes.length >> 1] ?? 0;
  const reach = [typical(axes.map((a) => a[0])), typical(axes.map((a) => Math.hypot(a[1], a[3])))];
  const ends = [xs, depths].map((values, side) =>
    values.length ? extent(values).map((end, i) => end + (2 * i - 1) * reach[side]) : [0, 1],
  );
  const { "xaxis.range": across, "yaxis.range": down } = frame(...ends);
  const isTrue = across[1] - across[0] <= MOST_LENGTH_PER_DEPTH * (down[1] - down[0]);
  const xaxis = axis(`Towards ${azimuth}° from the centre (${UNIT.name})`, { range: across });
  const yaxis = axis(`Depth (${UNIT.name})${isTrue ? "" : ", exaggerated"}`, {
    range: down.reverse(),
    ...(isTrue && { scaleanchor: "x" }),
  });
  const margin = { l: 56, r: 10, t: 10, b: 46 };
  return Plotly.react(id, traces, layout({ xaxis, yaxis, margin, showlegend: false }), CONFIG);
}

// Gives the function that shows some events. The azimuth follows them until the reader sets one.
function setUpSections(choose) {
  const field = byId("azimuth");
  let [rows, isChosen, listens] = [[], false, false];
  const draw = async () => {
    const offsets = offsetsKm(rows);
    if (!isChosen) field.value = longAxisDeg(offsets);
    const azimuth = ((Math.round(Number(field.value)) % 360) + 360) % 360;
    byId("section-count").textContent = `${rows.length.toLocaleString("en")} of ${located.length.toLocaleString("en")}`;
    const plots = await Promise.all([
      drawSection("along", rows, offsets, azimuth),
      drawSection("across", rows, offsets, (azimuth + 90) % 360),
    ]);
    for (const plot of listens ? [] : plots)
      plot.on("plotly_click", ({ points: [point] }) => point.customdata >= 0 && choose(point.customdata));
    listens = true;
  };
  field.oninput = () => ((isChosen = true), draw());
  byId("long-axis").onclick = () => ((isChosen = false), draw());
  return (inView) => {
    if (listens && inView.length === rows.length && inView.every((row, i) => row === rows[i])) return;
    rows = inView;
    return draw();
  };
}
