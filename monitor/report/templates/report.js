"use strict";
(() => {
  const { views, arrays } = JSON.parse(document.getElementById("charts").textContent);
  const PAPER = { wide: 660, half: 316, height: 0.8 };

  // Plotly writes into what it is given, so each drawing gets its own copy.
  function expanded(value) {
    if (Array.isArray(value)) return value.map(expanded);
    if (value === null || typeof value !== "object") return value;
    if ("array" in value) return arrays[value.array];
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expanded(item)]));
  }

  function list(place, { header, columns }) {
    const table = place.appendChild(document.createElement("table"));
    const add = (section, tag, texts) => {
      const row = section.appendChild(document.createElement("tr"));
      for (const text of texts) row.appendChild(document.createElement(tag)).textContent = text;
    };
    add(table.createTHead(), "th", header);
    const body = table.createTBody();
    columns[0].forEach((_, row) => add(body, "td", columns.map((column) => column[row])));
  }

  function plot(place, { data, layout }, printing) {
    const height = (layout.height ?? 320) * (printing ? PAPER.height : 1);
    const axis = { gridcolor: "#edf0f3", zerolinecolor: "#c9d1d9", automargin: true, ticklabelstandoff: 4, ticks: "", exponentformat: "none" };
    const shared = {
      font: { family: getComputedStyle(document.body).fontFamily, size: printing ? 10 : 12, color: "#3c4a58" },
      margin: { l: printing ? 48 : 64, r: 16, t: 34, b: 36 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      separators: ".,",
    };
    const axes = { xaxis: { ...axis, ...layout.xaxis }, yaxis: { ...axis, ...layout.yaxis } };
    const size = printing ? { width: place.closest(".wide") ? PAPER.wide : PAPER.half, height } : {};
    const config = { responsive: !printing, displayModeBar: false, showTips: false };
    place.style.height = `${height}px`;
    Plotly.newPlot(place, data, { ...shared, ...layout, ...axes, ...size }, config);
    // With a view box, a drawing shrinks to narrower paper and isn't cut off.
    const frame = () => place.querySelectorAll(".main-svg").forEach((svg) => {
      svg.setAttribute("viewBox", `0 0 ${svg.getAttribute("width")} ${svg.getAttribute("height")}`);
    });
    place.on("plotly_afterplot", frame);
    frame();
  }

  function draw(place, chart, printing) {
    Plotly.purge(place);
    const kind = typeof chart === "string" ? "absent" : chart.columns ? "listing" : "chart";
    place.className = kind === "absent" ? "chart absent" : kind;
    place.textContent = kind === "absent" ? chart : "";
    place.setAttribute("role", { absent: "note", listing: "region", chart: "img" }[kind]);
    place.style.height = "";
    if (kind === "listing") list(place, expanded(chart));
    if (kind === "chart") plot(place, expanded(chart), printing);
  }

  document.querySelectorAll(".gallery").forEach((gallery, number) => {
    const picker = gallery.querySelector("select");
    let shown;
    const show = (printing = false) => {
      shown = picker?.selectedIndex ?? 0;
      gallery.querySelectorAll("figure > div").forEach((place, slot) => {
        draw(place, views[number][shown][slot], printing);
      });
    };
    // Plotly would take a swipe for a zoom, and trap the page's scrolling. A tap still gives a tooltip.
    gallery.addEventListener("touchstart", (event) => event.stopPropagation(), { capture: true, passive: true });
    picker?.addEventListener("change", () => show());
    // After Back, a browser may restore the picker's choice and not say that it changed.
    addEventListener("pageshow", () => picker && picker.selectedIndex !== shown && show());
    addEventListener("beforeprint", () => show(true));
    addEventListener("afterprint", () => show());
    show();
  });
})();
