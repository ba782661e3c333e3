// Draws a `Chart` of charts.py with plotly.
const INK = "#1c2733", GREY = "#7a8591", BLUE = "#0072B2";
const MARKERS = ["circle", "square", "diamond", "triangle-up", "triangle-down", "cross", "star", "x"];
const DASHES = ["solid", "dash", "dot"];
const OPTIONS = {displayModeBar: false, showTips: false};

const isTouch = () => matchMedia("(pointer: coarse)").matches;

// plotly reads tags and templates in labels, and a user's names are text.
const escaped = text => String(text).replace(/[&<>%]/g, letter => `&#${letter.charCodeAt(0)};`);
const pale = (colour, opacity) => `rgba(${[1, 3, 5].map(at => parseInt(colour.slice(at, at + 2), 16))},${opacity})`;
const rounded = value => String(Number(Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3)));
const unpacked = (text, Kind) => Array.from(new Kind(Uint8Array.from(atob(text), letter => letter.charCodeAt(0)).buffer));
// As text, since plotly would move numbers to the reader's time zone.
const stamp = time => new Date(time).toISOString().slice(0, 19);
const parsed = text => Date.parse(`${text.replace(" ", "T")}${"T00:00".slice(Math.min(text.length, 16) - 10)}Z`);

function baseLayout(element) {
  return {
    width: element.clientWidth, height: element.clientHeight, margin: {l: 10, r: 8, t: 8, b: 10},
    font: {family: "system-ui, sans-serif", size: element.closest(".paper") ? 10 : 12, color: INK},
    showlegend: true, legend: {orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal"},
    hoverlabel: {bgcolor: "#fff", font: {color: INK}, namelength: -1},
  };
}

const axis = label => ({
  title: {text: escaped(label), standoff: 6}, automargin: true, fixedrange: true, zeroline: false,
  gridcolor: "#e6eaee", linecolor: GREY, showline: true,
});

// One polygon for each stretch in which both edges are known.
function band(x, lower, upper, colour) {
  const outline = {x: [], y: []};
  for (let start = 0, end = 0; end <= x.length; end++) {
    if (Number.isFinite(lower[end]) && Number.isFinite(upper[end])) continue;
    for (let n = start; n < end; n++) { outline.x.push(x[n]); outline.y.push(lower[n]); }
    for (let n = end - 1; n >= start; n--) { outline.x.push(x[n]); outline.y.push(upper[n]); }
    if (end > start) { outline.x.push(x[start]); outline.y.push(null); }
    start = end + 1;
  }
  return {...outline, mode: "lines", fill: "toself", fillcolor: colour, line: {width: 0}, hoverinfo: "skip", showlegend: false};
}

function lineTraces(line, number, chart) {
  const x = line.x.map(value => typeof value === "string" ? escaped(value) : value), legendgroup = String(number);
  if (line.texts) return [{x, y: line.y, text: line.texts, mode: "text", textfont: {color: line.colour, size: 10}, hoverinfo: "skip", showlegend: false}];
  const said = value => chart.percent.includes("y") ? `${rounded(100 * value)} %` : rounded(value);
  const hasInterval = n => Number.isFinite(line.lower?.[n]) && Number.isFinite(line.upper?.[n]);
  const told = (value, n) => value === null ? "" : [
    `${escaped(line.label)}: ${said(value)}`,
    hasInterval(n) ? `${said(line.lower[n])} to ${said(line.upper[n])}` : "",
    chart.x_label ? `${escaped(chart.x_label)}: ${rounded(x[n])}` : x[n],
    line.cases ? `${line.cases[n]} cases` : "",
  ].filter(Boolean).join("<br>");
  const trace = {
    x, y: line.y, name: escaped(line.label), showlegend: Boolean(line.label), legendgroup,
    mode: [line.dash === null ? "" : "lines", line.marker === null ? "" : "markers"].filter(Boolean).join("+"),
    line: {color: line.colour, width: 1.8, dash: DASHES[line.dash % DASHES.length]},
    marker: {color: line.colour, size: line.dash === null ? 8 : 6, symbol: MARKERS[line.marker % MARKERS.length], maxdisplayed: line.dash === null ? 0 : 21},
    hoverinfo: line.label ? "text" : "skip", hovertext: line.y.map(told),
  };
  if (line.interval === "bars") {
    const reach = (ends, sign) => ends.map((end, n) => hasInterval(n) ? sign * (end - line.y[n]) : 0);
    trace.error_y = {array: reach(line.upper, 1), arrayminus: reach(line.lower, -1), width: 0, color: pale(line.colour, 0.35)};
  }
  return line.interval === "band" ? [{...band(x, line.lower, line.upper, pale(line.colour, 0.16)), legendgroup}, trace] : [trace];
}

function drawChart(element) {
  const chart = JSON.parse(element.dataset.chart), layout = {...baseLayout(element), hovermode: "closest", dragmode: false};
  for (const name of "xy") {
    const [low, high] = chart[`${name}_limits`], own = layout[`${name}axis`] = axis(chart[`${name}_label`]);
    if (high !== null) own.range = [low, high];
    else if (low === 0) own.rangemode = "tozero";
    if (chart.percent.includes(name)) own.tickformat = ".0%";
  }
  layout.legend.tracegroupgap = 0;
  // Many names may stand one below the other, and must not squeeze the lines.
  const names = chart.lines.filter(line => line.label).length;
  element.style.setProperty("--legend", `${19 * Math.min(Math.max(names - 3, 0), 6)}px`);
  layout.height = element.clientHeight;
  if (chart.x_ticks) layout.xaxis.tickvals = chart.x_ticks;
  if (!chart.x_label) layout.xaxis.type = "category";
  const guide = chart.guide === "diagonal" ? {y0: 0, y1: 1} : {xref: "paper", y0: chart.guide, y1: chart.guide};
  layout.shapes = chart.guide === null ? [] : [{type: "line", x0: 0, x1: 1, ...guide, line: {color: INK, width: 1, dash: "dash"}}];
  Plotly.react(element, chart.lines.flatMap((line, number) => lineTraces(line, number, chart)), layout, OPTIONS);
}
