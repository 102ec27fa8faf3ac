"use strict";
(() => {
  const { views, arrays } = JSON.parse(document.getElementById("charts").textContent);

  // Plotly writes into what it is given, so each drawing gets its own copy.
  function expanded(value) {
    if (Array.isArray(value)) return value.map(expanded);
    if (value === null || typeof value !== "object") return value;
    if ("array" in value) return arrays[value.array];
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, expanded(item)]));
  }

  function draw(place, chart) {
    Plotly.purge(place);
    const absent = typeof chart === "string";
    place.classList.toggle("absent", absent);
    place.textContent = absent ? chart : "";
    place.setAttribute("role", absent ? "note" : "img");
    place.style.height = absent ? "" : `${chart.layout.height ?? 320}px`;
    if (absent) return;
    const { data, layout } = expanded(chart);
    const axis = { gridcolor: "#edf0f3", zerolinecolor: "#c9d1d9", automargin: true, ticklabelstandoff: 4, ticks: "", exponentformat: "none" };
    const shared = {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#3c4a58" },
      margin: { l: 64, r: 12, t: 34, b: 36 },
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
      separators: ".,",
    };
    const axes = { xaxis: { ...axis, ...layout.xaxis }, yaxis: { ...axis, ...layout.yaxis } };
    const config = { responsive: true, displayModeBar: false, showTips: false };
    Plotly.newPlot(place, data, { ...shared, ...layout, ...axes }, config);
  }

  document.querySelectorAll(".gallery").forEach((gallery, number) => {
    const picker = gallery.querySelector("select");
    const show = () => {
      const charts = views[number][picker?.selectedIndex ?? 0];
      gallery.querySelectorAll(".chart").forEach((place, slot) => draw(place, charts[slot]));
    };
    picker?.addEventListener("change", show);
    show();
  });
})();
