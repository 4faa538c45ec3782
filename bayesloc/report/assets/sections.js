"use strict";
// Two depth sections at right angles, of the events that the map has in view.

const CHI_90 = Math.sqrt(-2 * Math.log(0.1));
const MOST_LENGTH_PER_DEPTH = 8; // beyond this, one scale would press the events into a line

const total = (values) => values.reduce((sum, value) => sum + value, 0);

const centreOf = (rows) => [events.x, events.y].map((values) => total(take(values, rows)) / rows.length);

// Kilometres north and east of a centre. On the globe, distances from it are true.
function offsetKm([x, y], [x0, y0]) {
  const { inDegrees, kmPerY } = DATA.map;
  if (!inDegrees) return [kmPerY * (y - y0), kmPerY * (x - x0)];
  const { sin, cos } = Math;
  const [from, to, turn] = [y0, y, x - x0].map((degrees) => degrees * RADIANS);
  const north = cos(from) * sin(to) - sin(from) * cos(to) * cos(turn);
  const east = cos(to) * sin(turn);
  const side = Math.hypot(north, east);
  const arc = Math.atan2(side, sin(from) * sin(to) + cos(from) * cos(to) * cos(turn));
  return [north, east].map((part) => (side && (part / side) * arc * kmPerY) / RADIANS);
}

// The place on the map that lies so far from a centre, towards an azimuth.
function placeAlong([x0, y0], km, azimuth) {
  const { inDegrees, kmPerY } = DATA.map;
  const { sin, cos } = Math;
  const [step, towards] = [km / kmPerY, azimuth * RADIANS];
  if (!inDegrees) return [x0 + step * sin(towards), y0 + step * cos(towards)];
  const [from, arc] = [y0 * RADIANS, step * RADIANS];
  const to = Math.asin(sin(from) * cos(arc) + cos(from) * sin(arc) * cos(towards));
  const turn = Math.atan2(sin(towards) * sin(arc) * cos(from), cos(arc) - sin(from) * sin(to));
  return [x0 + turn / RADIANS, to / RADIANS];
}

// The ground on the line of a section, between two distances from its centre.
function groundTrace(centre, azimuth, [low, high]) {
  const x = range(0, 601).map((step) => low + (step / 600) * (high - low));
  const heights = x.map((at) => elevationAt(...placeAlong(centre, at / UNIT.perKm, azimuth)));
  const y = heights.map((metres) => (metres === null ? null : (-metres / 1000) * UNIT.perKm));
  return { name: "Ground", x, y, mode: "lines", hoverinfo: "skip", line: { width: 2, color: colours.ground } };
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

function drawSection(id, rows, centre, offsets, azimuth) {
  const [cos, sin] = [Math.cos(azimuth * RADIANS), Math.sin(azimuth * RADIANS)];
  const along = ([north, east]) => (north * cos + east * sin) * UNIT.perKm;
  const xs = offsets.map(along);
  const depths = inUnits(take(events.depth_km, rows));
  const xOf = new Map(rows.map((row, i) => [row, xs[i]]));
  const position = (some) => ({
    x: some.map((row) => xOf.get(row)),
    y: inUnits(take(events.depth_km, some)),
  });
  const axes = rows.map((row) => sectionAxes(row, cos, sin));
  const rings = rows.length > MOST_ELLIPSES ? [] : xs.map((x, i) => ellipse(x, depths[i], axes[i]));
  const many = rows.length > 2000;
  const type = many && HAS_WEBGL ? "scattergl" : "scatter";
  const started = startTrace(
    rows.filter((row) => starts?.depth_km[row] !== null),
    (row) => [along(offsetKm([starts.x[row], starts.y[row]], centre)), starts.depth_km[row] * UNIT.perKm],
    (row) => [xOf.get(row), events.depth_km[row] * UNIT.perKm],
    type,
  );
  const traces = [
    {
      ...{ x: rings.flatMap((ring) => ring.x), y: rings.flatMap((ring) => ring.y) },
      ...{ mode: "lines", hoverinfo: "skip", line: { width: 0.5, color: "#b9c0c7" } },
    },
    started,
    ...eventTraces(position, many ? 4 : 7, type, false, rows),
  ];
  // As on the map, the frame leaves room for a typical ellipse.
  const reach = [median(axes.map((a) => a[0])), median(axes.map((a) => Math.hypot(a[1], a[3])))];
  const ends = [xs, depths].map((values, side) =>
    values.length ? extent(values).map((end, i) => end + (2 * i - 1) * reach[side]) : [0, 1],
  );
  ends[1] = ends[1].concat(started.y);
  if (DATA.map.reliefs.length && rows.length) {
    // Far above a small cluster, the ground would shrink it to a dot.
    const [top, bottom] = extent(ends[1].filter((depth) => depth !== null));
    const size = Math.max(bottom - top, ends[0][1] - ends[0][0]);
    ends[1].push(...groundTrace(centre, azimuth, ends[0]).y.filter((depth) => top - depth < size));
    // At one scale, the frame may be much wider than the events.
    traces.unshift(groundTrace(centre, azimuth, [-3 * size, 3 * size]));
  }
  const { "xaxis.range": across, "yaxis.range": down } = frame(...ends);
  const isLevel = new Set(ends[1]).size === 1; // as when all the depths are fixed
  const isTrue = isLevel || across[1] - across[0] <= MOST_LENGTH_PER_DEPTH * (down[1] - down[0]);
  const xaxis = axis(`Towards ${azimuth}° from the centre (${UNIT.name})`, { range: across });
  const yaxis = axis(`Depth (${UNIT.name})${isTrue ? "" : ", exaggerated"}`, {
    range: down.reverse(),
    // Spare room goes below the events, not into the sky.
    ...(isTrue && { scaleanchor: "x", constraintoward: isLevel ? "middle" : "top" }),
  });
  const margin = { l: 56, r: 10, t: 10, b: 46 };
  return Plotly.react(id, traces, layout({ xaxis, yaxis, margin, showlegend: false }), CONFIG);
}

// Gives the function that shows some events. The azimuth follows them until the reader sets one.
function setUpSections(choose) {
  const field = byId("azimuth");
  let [rows, shown, isChosen, listens] = [[], null, false, false];
  const draw = async () => {
    const centre = centreOf(rows);
    const offsets = rows.map((row) => offsetKm([events.x[row], events.y[row]], centre));
    if (!isChosen) field.value = longAxisDeg(offsets);
    const azimuth = ((Math.round(Number(field.value)) % 360) + 360) % 360;
    byId("section-count").textContent = `${rows.length.toLocaleString("en")} of ${located.length.toLocaleString("en")}`;
    const plots = await Promise.all([
      drawSection("along", rows, centre, offsets, azimuth),
      drawSection("across", rows, centre, offsets, (azimuth + 90) % 360),
    ]);
    for (const plot of listens ? [] : plots)
      plot.on("plotly_click", ({ points: [point] }) => point.customdata >= 0 && choose(point.customdata));
    listens = true;
  };
  field.oninput = () => ((isChosen = true), draw());
  byId("long-axis").onclick = () => ((isChosen = false), draw());
  return (inView) => {
    const wanted = [byId("colouring").value, byId("show-starts").checked, inView].join();
    if (wanted === shown) return;
    [rows, shown] = [inView, wanted];
    return draw();
  };
}
