// The chart of a whole hindcast, from hindcast_chart.py. It returns the function that draws it anew.
function hindcastChart(figure) {
  const data = JSON.parse(figure.querySelector("script").textContent), HOUR = 3.6e6;
  const element = figure.querySelector(".plot"), choice = figure.querySelector("select");
  const [issues, times] = [data.issues, data.times].map(text => unpacked(text, Float64Array));
  const observed = unpacked(data.observed, Float32Array);
  const quantilesAt = (lead, issue) => {
    lead.values ??= unpacked(lead.quantiles, Float32Array);
    return [0, 1, 2, 3, 4].map(level => lead.values[level * issues.length + issue]);
  };
  const margin = HOUR * (data.in_days ? 12 : 0.5), whole = [times[0] - margin, times.at(-1) + margin];
  const gap = time => ({time, values: Array(5).fill(NaN)});
  let view = within(data.around_peak), points = [];

  function within([start, end]) {
    const span = Math.min(Math.max(end - start, 8 * margin), whole[1] - whole[0]);
    start = Math.min(Math.max(start, whole[0]), whole[1] - span);
    return [start, start + span];
  }

  // All forecasts at one lead, with no line across a gap in the archive.
  function oneLead(lead) {
    const waits = issues.slice(1).map((issue, n) => issue - issues[n]), usual = [...waits].sort((a, b) => a - b)[waits.length >> 1];
    return issues.flatMap((issue, n) => {
      const point = {time: issue + HOUR * lead.hours, values: quantilesAt(lead, n)};
      return waits[n] > 3 * usual ? [point, gap(point.time + 1)] : [point];
    });
  }

  // Forecasts that follow one another, of which one has the highest peak in its middle.
  function wholeForecasts() {
    const first = HOUR * data.leads[0].hours, last = HOUR * data.leads.at(-1).hours;
    const ideal = (data.around_peak[0] + data.around_peak[1] - first - last) / 2;
    const central = issues.reduce((best, issue, n) => Math.abs(issue - ideal) < Math.abs(issues[best] - ideal) ? n : best, 0);
    const chosen = [central];
    for (let n = central + 1; n < issues.length; n++) if (issues[n] - issues[chosen.at(-1)] > last - first) chosen.push(n);
    for (let n = central - 1; n >= 0; n--) if (issues[chosen[0]] - issues[n] > last - first) chosen.unshift(n);
    return chosen.flatMap(n => [
      ...data.leads.map(lead => ({time: issues[n] + HOUR * lead.hours, values: quantilesAt(lead, n)})), gap(issues[n] + last + 1),
    ]);
  }

  function heights() {
    let low = data.signed ? Infinity : 0, high = -Infinity;
    const take = (time, value) => {
      if (time >= view[0] && time <= view[1] && Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    };
    times.forEach((time, n) => take(time, observed[n]));
    for (const {time, values} of points) for (const value of values) take(time, value);
    const room = 0.06 * (high - low) || 1;
    return Number.isFinite(high) ? [low - room * data.signed, high + room] : [0, 1];
  }

  function traces() {
    const x = points.map(point => stamp(point.time)), level = n => points.map(point => point.values[n]);
    const format = data.signed ? ".2f" : ".3~r", range = (a, b) => `%{customdata[${a}]:${format}} to %{customdata[${b}]:${format}}`;
    const name = data.has_spread ? "median" : "forecast", mode = issues.length < 3 ? "lines+markers" : "lines";
    const bands = [[0, 4, "90 %", 0.18], [1, 3, "50 %", 0.32]].map(([a, b, name, opacity]) => (
      {...band(x, level(a), level(b), pale(BLUE, opacity)), name, showlegend: true}));
    const spread = data.has_spread ? `<br>50 %: ${range(1, 3)}<br>90 %: ${range(0, 4)}` : "";
    return [
      ...(data.has_spread ? bands : []),
      {x, y: level(2), name, mode, line: {color: BLUE, width: 1.8}, customdata: points.map(point => point.values),
       hovertemplate: `${name}: %{y:${format}}${spread}<extra></extra>`},
      {x: times.map(stamp), y: observed, name: "observed", mode, line: {color: INK, width: 1.2},
       hovertemplate: `observed: %{y:${format}}<extra></extra>`},
    ];
  }

  function draw() {
    points = choice.value === "whole" ? wholeForecasts() : oneLead(data.leads[choice.value]);
    const layout = {...baseLayout(element), hovermode: "x unified", dragmode: isTouch() ? "pan" : "zoom"};
    layout.legend.itemwidth = 30;
    layout.xaxis = {
      ...axis(""), type: "date", fixedrange: false, range: view.map(stamp), hoverformat: `%a %-d %b %Y${data.in_days ? "" : " %H:%M"}`,
      rangeslider: {thickness: 0.11, range: whole.map(stamp), bgcolor: "#f5f7f9", yaxis: {rangemode: "auto"}},
    };
    layout.yaxis = {...axis(data.label), range: heights()};
    layout.shapes = data.thresholds.map(({name, value, low}) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value, line: {color: "#c25a00", width: 1, dash: "dash"},
      label: {text: escaped(name), textposition: low ? "end" : "start", yanchor: "bottom", font: {size: 11, color: "#9a4800"}},
    }));
    Plotly.react(element, traces(), layout, {...OPTIONS, doubleClick: false});
  }

  function show(wanted) {
    view = within(wanted);
    Plotly.relayout(element, {"xaxis.range": view.map(stamp), "yaxis.range": heights()});
  }

  draw();
  element.on("plotly_relayout", change => {
    if ("yaxis.range" in change || !Object.keys(change).some(key => key.startsWith("xaxis.range"))) return;
    view = element.layout.xaxis.range.map(parsed);
    Plotly.relayout(element, {"yaxis.range": heights()});
  });
  element.on("plotly_doubleclick", () => isTouch() || show(whole));  // plotly takes a tap for a double click
  choice.addEventListener("change", draw);
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      const [start, end] = view, half = (end - start) / 2;
      show({
        earlier: [start - half, end - half], later: [start + half, end + half], in: [start + half / 2, end - half / 2],
        out: [start - half, end + half], peak: data.around_peak, all: whole,
      }[button.dataset.move]);
    });
  }
  return draw;
}
