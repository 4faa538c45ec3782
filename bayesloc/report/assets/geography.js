"use strict";
// The coastlines, borders and scale bar of the map, which follow its view.

const GEOGRAPHY_TRACES = [
  { name: "Coast", line: { width: 1, color: colours.coast } },
  { name: "Borders", line: { width: 1, color: colours.grey, dash: "dash" } },
].map((trace) => ({ mode: "lines", showlegend: false, zorder: -1, ...trace }));
const RADIANS = Math.PI / 180;

const middle = ([low, high]) => (low + high) / 2;

// The length on the ground of a unit of the map's x, at some y.
function kmPerX(y) {
  const { inDegrees, kmPerY } = DATA.map;
  return inDegrees ? kmPerY * Math.cos(RADIANS * Math.max(-85, Math.min(85, y))) : kmPerY;
}

// The layers run from the finest to the whole world.
function geographyFor(xRange, yRange) {
  const widthKm = (xRange[1] - xRange[0]) * kmPerX(middle(yRange));
  const covers = ({ box: [low, high] }) =>
    [xRange, yRange].every(([from, to], side) => from >= low[side] && to <= high[side]);
  const layer = DATA.map.layers.find(covers) ?? DATA.map.layers.at(-1);
  const isShown = layer && widthKm >= layer.narrowestKm;
  const lines = (side) => ["coast", "borders"].map((name) => (isShown ? layer[name][side] : [null]));
  return { x: lines(0), y: lines(1) };
}

// Plain elements over the plot, since a change to its layout would be another change of view.
function drawScaleBar(map, xRange, yRange) {
  const bar = byId("scale-bar");
  bar.hidden = !DATA.map.inDegrees;
  if (bar.hidden) return;
  const latitude = Math.max(-85, Math.min(85, middle(yRange)));
  const widthKm = (xRange[1] - xRange[0]) * kmPerX(latitude);
  const power = 10 ** Math.floor(Math.log10(widthKm / 4));
  const km = power * ([5, 2].find((step) => step * power <= widthKm / 4) ?? 1);
  const frame = map.querySelector(".nsewdrag").getBoundingClientRect();
  const outer = bar.parentElement.getBoundingClientRect();
  const where = ` at ${Math.abs(latitude).toFixed(0)}°${latitude < 0 ? "S" : "N"}`;
  const length = km < 1 ? `${+(1000 * km).toPrecision(1)} m` : `${km.toLocaleString("en")} km`;
  bar.textContent = length + (widthKm > 1000 ? where : "");
  Object.assign(bar.style, {
    width: `${(frame.width * km) / widthKm}px`,
    left: `${frame.left - outer.left + 12}px`,
    bottom: `${outer.bottom - frame.bottom + 10}px`,
  });
}
