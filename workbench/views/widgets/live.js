// The browser's side of a widget's result: hover, sorting, downloads and maps that zoom.
// The markup comes from result.py, where all of a user's text is escaped.

const NEAR = 45; // pixels from a mark, within which it is described
const CLOSEST = 200; // the most that a map is magnified

function tooltip(holder) {
  const tip = document.createElement("div");
  tip.className = "wb-tip";
  tip.setAttribute("role", "tooltip");
  tip.hidden = true;
  holder.append(tip);
  holder.addEventListener("pointerleave", () => (tip.hidden = true));
  return (text, event) => {
    tip.hidden = !text;
    if (!text) return;
    tip.textContent = text;
    const box = holder.getBoundingClientRect();
    const [x, y] = [event.clientX - box.left, event.clientY - box.top];
    tip.style.left = `${x > box.width / 2 ? x - tip.offsetWidth - 14 : x + 14}px`;
    tip.style.top = `${Math.max(0, Math.min(y + 14, box.height - tip.offsetHeight))}px`;
  };
}

function hoverOverChart(chart) {
  const { points, texts } = JSON.parse(chart.dataset.marks);
  const say = tooltip(chart);
  const image = chart.querySelector("img");
  image.addEventListener("pointermove", (event) => {
    const box = image.getBoundingClientRect();
    let [least, text] = [NEAR, ""];
    for (const [x, y, at] of points) {
      const away = Math.hypot(
        box.left + x * box.width - event.clientX,
        box.top + y * box.height - event.clientY,
      );
      if (away < least) [least, text] = [away, texts[at]];
    }
    say(text, event);
  });
}

function hoverOverPlot(plot) {
  const say = tooltip(plot);
  plot.addEventListener("pointermove", (event) => say(event.target.dataset.tip, event));
}

// `views` keeps each map's view, so that a redrawn map stays where the user left it.
function zoomMap(map, views) {
  const svg = map.querySelector("svg");
  const say = tooltip(map);
  const name = svg.getAttribute("viewBox");
  const whole = name.split(" ").map(Number);
  let view;
  const look = (next) => {
    views.set(name, (view = next));
    svg.setAttribute("viewBox", view.join(" "));
    svg.style.setProperty("--grown", Math.min(Math.sqrt(whole[2] / view[2]), 3));
  };
  const zoom = (by, x = view[0] + view[2] / 2, y = view[1] + view[3] / 2) => {
    const scale = Math.max(1 / by, whole[2] / CLOSEST / view[2]);
    if (view[2] * scale >= whole[2]) return look(whole);
    look([x - (x - view[0]) * scale, y - (y - view[1]) * scale, view[2] * scale, view[3] * scale]);
  };
  look(views.get(name) ?? whole);
  for (const button of map.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => zoom(Number(button.dataset.zoom)));
  }
  svg.addEventListener("wheel", (event) => {
    event.preventDefault();
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    zoom(event.deltaY < 0 ? 1.3 : 1 / 1.3, at.x, at.y);
  });
  svg.addEventListener("pointermove", (event) => {
    say(event.buttons ? "" : event.target.dataset.tip, event);
    if (event.buttons !== 1) return;
    const unit = 1 / svg.getScreenCTM().a;
    look([view[0] - event.movementX * unit, view[1] - event.movementY * unit, view[2], view[3]]);
  });
}

// The kernel sorts, since it has the numbers unrounded and the rows that are not shown.
function workTable(holder, model) {
  const table = Number(holder.dataset.table);
  const headings = [...holder.querySelectorAll("thead th")];
  headings.forEach((heading, at) => {
    const column = at - headings.length;
    const sort = () => model.send({ action: "sort", table, column });
    heading.tabIndex = 0;
    heading.title = "Sort";
    if (holder.dataset.column === String(column)) heading.setAttribute("aria-sort", holder.dataset.way);
    heading.addEventListener("click", sort);
    heading.addEventListener("keydown", (event) => event.key === "Enter" && sort());
  });
  holder.querySelector(".wb-download").addEventListener("click", () => {
    model.send({ action: "download", table, view: holder.closest(".wb-result").id });
  });
}

// A file's address is known only here, since a server may stand behind a proxy.
function linkFiles(el) {
  const page = JSON.parse(document.getElementById("jupyter-config-data")?.textContent ?? "{}");
  for (const link of el.querySelectorAll("a[data-file]")) {
    link.href = `${page.baseUrl ?? "/"}files/${link.dataset.file}`;
  }
}

function render({ model, el }) {
  const views = new Map();
  el.id = `wb-${Math.random().toString(36).slice(2)}`;
  el.classList.add("wb-result");
  const show = () => {
    el.innerHTML = model.get("html");
    el.querySelectorAll(".wb-chart").forEach(hoverOverChart);
    el.querySelectorAll(".wb-plot").forEach(hoverOverPlot);
    el.querySelectorAll(".wb-map").forEach((map) => zoomMap(map, views));
    el.querySelectorAll(".wb-table").forEach((table) => workTable(table, model));
    linkFiles(el);
  };
  model.on("change:html", show);
  model.on("msg:custom", ({ view, name }, [content]) => {
    if (view !== el.id) return;
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([content], { type: "text/csv" }));
    link.download = name;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  });
  show();
}

export default { render };
