// Draws one plane of the cells that writing.py put in the page. Those of a grid are in C order over `axes`.
// Cases and refined cells follow them, and are drawn as dots.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("data").textContent);
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer;
  const stored = new Float64Array(bytes(data.values));
  const shading = new Int8Array(bytes(data.shading));
  const axes = data.axes;
  const varying = axes.filter((axis) => axis.values.length > 1);
  const [across, up, measure] = ["across", "up", "measure"].map(byId);

  // Plotly reads tags and %{...} in its labels.
  const plain = (text) => text.replace(/[<>&%]/g, (c) => `&#${c.charCodeAt(0)};`);
  const short = (value) => String(Number(value.toPrecision(10)));
  const iterations = (rate) => Math.max(1, Math.log(Number(measure.value)) / Math.log(rate));
  const least = (values) => values.reduce((a, b) => (b !== null && b < a ? b : a), Infinity);

  function addControls() {
    const best = data.marks[0].points;
    let stride = data.grid_cells;
    axes.forEach((axis, index) => {
      stride /= axis.values.length;
      axis.stride = stride;
      const gaps = axis.values.map((value) => Math.abs(value - (best[axis.name][0] ?? value)));
      axis.slider = Object.assign(document.createElement("input"), { type: "range", name: axis.name });
      axis.slider.max = axis.values.length - 1;
      axis.slider.value = gaps.indexOf(least(gaps));
      axis.slider.addEventListener("input", draw);
      axis.readout = document.createElement("output");
      axis.control = document.createElement("label");
      axis.control.append(axis.readout, axis.slider);
      if (varying.includes(axis)) {
        for (const menu of [across, up]) menu.add(new Option(axis.symbol, index));
      }
    });
    up.add(new Option("none: a curve", ""));
    across.value = data.drawn[0] ?? "";
    up.value = data.drawn[1] ?? "";
    for (const menu of [across, up, measure]) menu.addEventListener("change", chooseAxes);
  }

  function chooseAxes() {
    if (up.value === across.value) up.value = "";
    const held = varying.filter((axis) => axis.reach && axis !== axes[across.value] && axis !== axes[up.value]);
    byId("sliders").replaceChildren(...held.map((axis) => axis.control));
    draw();
  }

  function draw() {
    const [x, y] = [axes[across.value], axes[up.value]];
    let origin = 0;
    for (const axis of axes) {
      axis.held = axis === x || axis === y || !axis.reach ? null : axis.values[axis.slider.value];
      if (axis.held === null) continue;
      origin += axis.slider.value * axis.stride;
      axis.readout.textContent = `${axis.symbol} = ${short(axis.held)}`;
    }
    const row = (start) => x.values.map((_, i) => start + i * x.stride);
    const along = (axis) => ({ title: { text: plain(axis.symbol) }, type: axis.log ? "log" : "linear" });
    const rows = data.grid_cells ? (y ? y.values.map((_, j) => origin + j * y.stride) : [origin]).map(row) : [];
    const dots = [...data.dots[x.name].keys()].filter((k) => isInSlice(data.dots, k));
    const traces = y ? map(x, y, rows, dots) : [...rows.flatMap((cells) => curve(x, cells)), ...dotsAlong(x, dots)];
    const layout = {
      xaxis: { ...along(x), zeroline: false },
      yaxis: y ? { ...along(y), zeroline: false } : { title: { text: quantity() }, type: isLog() ? "log" : "linear" },
      margin: { t: 40, r: 10 },
      legend: { orientation: "h", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
      hovermode: "closest",
      uirevision: `${across.value} ${up.value} ${measure.value}`,
    };
    const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
    Plotly.react("map", traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
  }

  const isInSlice = (points, k) =>
    axes.every((axis) => axis.held === null || Math.abs(points[axis.name][k] - axis.held) <= axis.reach[axis.slider.value]);
  const dotsAt = (axis, dots) => dots.map((k) => data.dots[axis.name][k]);
  const cellOf = (dot) => data.grid_cells + dot;
  const dotName = data.grid_cells ? "refined cells" : "cases";
  const dotSize = (dots) => (data.grid_cells ? 4 : Math.max(4, Math.min(12, 400 / Math.sqrt(dots.length))));

  function dotsAlong(x, dots) {
    const cells = dots.map(cellOf);
    const trace = { name: dotName, mode: "markers", x: dotsAt(x, dots), y: cells.map(shown), text: cells.map(described) };
    return dots.length ? [{ ...trace, marker: { size: dotSize(dots) }, hovertemplate: hover(x, null, "%{text}") }] : [];
  }

  const quantity = () => (measure.value ? "iterations" : plain(data.symbol));
  const isLog = () => (data.is_rate ? Boolean(measure.value) : !stored.some((value) => value <= 0));
  const shown = (cell) => (Number.isNaN(stored[cell]) ? null : measure.value ? iterations(stored[cell]) : stored[cell]);
  const hover = (x, y, what) =>
    `${plain(x.symbol)} = %{x:.10~g}<br>${y ? `${plain(y.symbol)} = %{y:.10~g}<br>` : ""}${what}<extra></extra>`;
  const described = (cell) =>
    `${plain(data.symbol)} = ${stored[cell]}` + (measure.value ? `<br>${Math.ceil(shown(cell))} iterations in the long run` : "");

  function curve(x, cells) {
    const mode = cells.length < 60 ? "lines+markers" : "lines";
    return [{ mode, x: x.values, y: cells.map(shown), text: cells.map(described), hovertemplate: hover(x, null, "%{text}") }];
  }

  // A rate ends at 1. Other values have no upper limit, so their colours end some decades above the best.
  function colours(z, log) {
    if (!log) return data.is_rate ? { zmin: Math.min(least(z.map(least)), 1 - 1e-9), zmax: 1, colorbar: {} } : { colorbar: {} };
    const best = Math.min(least(z.map(least)), data.is_rate ? 12 : 300);
    const highest = -least(z.map((row) => least(row.map((value) => (value === null ? null : -value)))));
    const digits = data.is_rate || highest < best + 1 ? [1, 1.5, 2, 3, 5, 7] : [1, 2, 5];
    const ticks = [0, 1, 2].flatMap((k) => digits.map((digit) => Number(`${digit}e${Math.floor(best) + k}`)));
    const zmax = data.is_rate ? best + 1 : Math.max(Math.min(highest, best + 2), best + 0.2);
    return { zmin: best, zmax, colorbar: { tickvals: ticks.map(Math.log10), ticktext: ticks } };
  }

  function map(x, y, cells, dots) {
    const table = (of) => cells.map((row) => row.map(of));
    const common = { type: "heatmap", x: x.values, y: y.values, hoverongaps: false };
    const log = isLog();
    const height = (cell) => (shown(cell) !== null && log ? Math.log10(shown(cell)) : shown(cell));
    const z = table(height);
    const scale = colours([...z, dots.map(cellOf).map(height)], log);
    const certified = {
      ...common,
      ...scale,
      z,
      colorscale: "Viridis",
      colorbar: { title: { text: quantity() }, ...scale.colorbar },
      text: table((cell) => (shown(cell) === null ? "" : described(cell))),
      hovertemplate: hover(x, y, "%{text}"),
    };
    const scatter = (some, marker, more) =>
      some.length ? [{ name: dotName, mode: "markers", x: dotsAt(x, some), y: dotsAt(y, some), marker: { size: dotSize(dots), ...marker }, showlegend: false, ...more }] : [];
    // The best lie on top.
    const good = dots.filter((dot) => shown(cellOf(dot)) !== null).sort((a, b) => stored[cellOf(b)] - stored[cellOf(a)]);
    const tint = { colorscale: "Viridis", cmin: scale.zmin, cmax: scale.zmax, showscale: !cells.length, colorbar: certified.colorbar };
    const goodDots = scatter(good, { color: good.map(cellOf).map(height), ...tint }, { text: good.map(cellOf).map(described), hovertemplate: certified.hovertemplate });
    const regions = data.shadings.flatMap(({ label, colour: shade }, index) => {
      const own = dots.filter((dot) => shading[cellOf(dot)] === index);
      if (!shade || !(own.length || cells.some((row) => row.some((cell) => shading[cell] === index)))) return [];
      const name = plain(label);
      const region = table((cell) => (shading[cell] === index ? 1 : null));
      const key = { color: shade, symbol: "square", size: 14, line: { color: "#777", width: 1 } };
      return [
        ...(cells.length ? [{ ...common, z: region, colorscale: [[0, shade], [1, shade]], showscale: false, hovertemplate: hover(x, y, name) }] : []),
        ...scatter(own, { color: shade, line: { color: "#777", width: cells.length ? 0 : 0.5 } }, { hovertemplate: hover(x, y, name) }),
        { name, mode: "markers", x: [null], y: [null], marker: key, showlegend: true },
      ];
    });
    return [...(cells.length ? [certified] : []), ...regions, ...goodDots, ...data.marks.flatMap((mark, index) => markers(x, y, mark, index))];
  }

  // A mark is shown only where every slider stands at its value.
  function markers(x, y, { name, points }, index) {
    const inside = (axis, k) => axis.values[0] <= points[axis.name][k] && points[axis.name][k] <= axis.values.at(-1);
    const here = [...points[x.name].keys()].filter((k) => isInSlice(points, k) && inside(x, k) && inside(y, k));
    if (!here.length) return [];
    const ring = { symbol: "circle-open", size: 20, color: "#ff2fd0", line: { width: 2 } };
    const marker = index
      ? { symbol: ["circle", "diamond", "square"][(index - 1) % 3], size: 9, color: "white", line: { color: "black", width: 1 } }
      : { symbol: "star", size: 14, color: "#ff4b3e", line: { color: "white", width: 1 } };
    const [u, v] = [x, y].map((axis) => here.map((k) => points[axis.name][k]));
    return [{ name: plain(name), mode: "markers", x: u, y: v, marker: name === "design" ? ring : marker, hoverinfo: "skip", showlegend: true }];
  }

  if (varying.length) {
    addControls();
    chooseAxes();
  } else {
    for (const id of ["controls", "map"]) byId(id).remove();
  }
})();
