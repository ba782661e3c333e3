// A chart is drawn when it unfolds, and again when its width changes. Printing unfolds all but the basins.
const drawn = new Map();
function drawVisible() {
  for (const element of document.querySelectorAll(".plot")) {
    const size = () => `${element.clientWidth} ${element.clientHeight}`, before = drawn.get(element);
    if (element.closest("details:not([open])") || before?.size === size()) continue;
    let draw = before?.draw;
    if (element.dataset.chart) drawChart(element);
    else if (draw) draw();
    else draw = hindcastChart(element.parentNode);
    drawn.set(element, {size: size(), draw});
  }
}

let unfolded = null;
function onPaper(isPrinting) {
  if (isPrinting === (unfolded !== null)) return;
  const folds = isPrinting ? [...document.querySelectorAll(".fold:not([open])")] : unfolded;
  for (const fold of folds) fold.open = isPrinting;
  unfolded = isPrinting ? folds : null;
  document.documentElement.classList.toggle("paper", isPrinting);
  drawVisible();
}

addEventListener("beforeprint", () => onPaper(true));
addEventListener("afterprint", () => onPaper(false));
addEventListener("resize", drawVisible);
document.addEventListener("toggle", drawVisible, true);
drawVisible();
