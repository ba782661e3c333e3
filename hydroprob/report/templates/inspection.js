// The charts of inspection.py. Each is drawn when it scrolls into view, and its height follows what is in view.
function seriesChart(figure) {
  const data = JSON.parse(figure.querySelector("script").textContent), element = figure.querySelector(".plot");
  const lines = data.lines.map(line => ({...line, y: unpacked(line.values, Float32Array)}));
  const times = lines[0].y.map((_, n) => data.start + n * data.step), whole = [times[0] - data.step, times.at(-1) + data.step];
  let view = whole;

  function heights() {
    let low = Infinity, high = -Infinity;
    for (const {y} of lines) {
      y.forEach((value, n) => {
        if (times[n] >= view[0] && times[n] <= view[1] && Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
      });
    }
    const room = 0.08 * (high - low) || 1;
    return Number.isFinite(high) ? [low - room, high + room] : [0, 1];
  }

  const x = times.map(stamp), traces = lines.map(({name, y, colour}) => ({x, y, name: escaped(name), mode: "lines", line: {color: colour, width: 1}}));
  if (data.flagged.length) {
    const marker = {symbol: "x", color: "#b3122b", size: 9};
    traces.push({x: data.flagged.map(([time]) => stamp(time)), y: data.flagged.map(([, value]) => value), name: "flagged", mode: "markers", marker});
  }
  const layout = {...baseLayout(element), showlegend: traces.length > 1, dragmode: isTouch() ? "pan" : "zoom"};
  layout.xaxis = {...axis(""), type: "date", fixedrange: false, range: view.map(stamp)};
  layout.yaxis = {...axis(data.unit), range: heights()};
  Plotly.react(element, traces, layout, {...OPTIONS, doubleClick: false});
  element.on("plotly_relayout", change => {
    if (!Object.keys(change).some(key => key.startsWith("xaxis.range"))) return;
    view = element.layout.xaxis.range.map(parsed);
    Plotly.relayout(element, {"yaxis.range": heights()});
  });
  for (const button of figure.querySelectorAll("button")) {
    button.addEventListener("click", () => {
      // Zooming in goes toward the first flagged value in view.
      const flagged = data.flagged.find(([time]) => time >= view[0] && time <= view[1]);
      const middle = flagged && button.dataset.by < 1 ? flagged[0] : (view[0] + view[1]) / 2;
      const span = Math.min(Math.max((view[1] - view[0]) * button.dataset.by, 8 * data.step), whole[1] - whole[0]);
      const start = Math.min(Math.max(middle - span / 2, whole[0]), whole[1] - span);
      Plotly.relayout(element, {"xaxis.range": [start, start + span].map(stamp)});
    });
  }
  addEventListener("resize", () => Plotly.relayout(element, {width: element.clientWidth}));
}

const undrawn = new Set(document.querySelectorAll(".series"));
const draw = figure => undrawn.delete(figure) && seriesChart(figure);
const watcher = new IntersectionObserver(entries => entries.forEach(each => each.isIntersecting && draw(each.target)), {rootMargin: "600px"});
undrawn.forEach(figure => watcher.observe(figure));
addEventListener("beforeprint", () => [...undrawn].forEach(draw));
