// Sorting, searching and zooming. Without them the list and the map still lead to each basin's page.
(() => {
  const table = document.getElementById("basins"), body = table.tBodies[0], rows = [...body.rows];
  const collator = new Intl.Collator(undefined, {numeric: true});
  for (const heading of table.tHead.rows[0].cells) {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const keyed = rows.map(row => ({row, cell: row.cells[heading.cellIndex]}));
      const order = (a, b) => "key" in a.dataset ? a.dataset.key - b.dataset.key : collator.compare(a.textContent, b.textContent);
      body.replaceChildren(...keyed.sort((a, b) => sign * order(a.cell, b.cell)).map(each => each.row));
    });
  }

  const plain = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const texts = rows.map(row => plain(`${row.cells[0].textContent} ${row.cells[1].textContent}`));
  const search = document.getElementById("search"), marks = [...document.querySelectorAll("#map a")];
  search.parentNode.hidden = false;
  search.addEventListener("input", () => {
    const words = plain(search.value).split(/\s+/), shown = new Set();
    rows.forEach((row, n) => {
      row.hidden = !words.every(word => texts[n].includes(word));
      if (!row.hidden) shown.add(row.querySelector("a").getAttribute("href"));
    });
    for (const mark of marks) mark.classList.toggle("faded", !shown.has(mark.getAttribute("href")));
    document.getElementById("found").value = shown.size < rows.length ? `${shown.size} of ${rows.length}` : "";
  });

  const map = document.getElementById("map"), points = marks.filter(mark => mark.matches(".mark"));
  let zoom = 1;

  // A place as shares of the map: the basin nearest to the middle of the view, of those that the search has found.
  function nearestBasin(middle) {
    const found = points.filter(mark => !mark.matches(".faded"));
    const places = (found.length ? found : points).map(({style}) => [parseFloat(style.left) / 100, parseFloat(style.top) / 100]);
    const distance = ([x, y]) => Math.hypot(x - middle[0], y - middle[1]);
    return places.reduce((best, place) => distance(place) < distance(best) ? place : best);
  }

  for (const button of document.querySelectorAll(".zoom button")) {
    button.parentNode.hidden = false;
    button.addEventListener("click", () => {
      const view = map.parentNode, before = zoom;
      const middle = [(view.scrollLeft + view.clientWidth / 2) / map.offsetWidth, (view.scrollTop + view.clientHeight / 2) / map.offsetHeight];
      zoom = Math.min(Math.max(zoom * button.dataset.by, 1), 32);
      const [x, y] = zoom > before ? nearestBasin(middle) : middle;
      map.style.width = map.style.height = `${100 * zoom}%`;
      map.classList.toggle("named", points.length <= 20 * zoom ** 2);
      view.scrollTo(x * map.offsetWidth - view.clientWidth / 2, y * map.offsetHeight - view.clientHeight / 2);
    });
  }
})();
