"use strict";

/** Plotly reads tags and entities in labels, so plain text has to be escaped. */
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

const traceStyles = {
  line: ({ name, colour, x }) => ({
    name: plain(name),
    showlegend: name !== "",
    hoverinfo: name === "" ? "x+y" : "x+y+name",
    mode: x.length <= 12 && x[0] !== x[1] ? "lines+markers" : "lines",
    line: { color: colour, width: 2 },
  }),
  trail: ({ colour }) => ({ mode: "lines", opacity: 0.55, line: { color: colour, width: 1 } }),
  band: ({ colour }) => ({ mode: "none", fill: "toself", fillcolor: `${colour}26` }),
  dots: ({ colour }) => ({ mode: "markers", marker: { color: colour, size: 3.5, opacity: 0.75 } }),
};

function traceOf(layer) {
  return { x: layer.x, y: layer.y, showlegend: false, hoverinfo: "skip", ...traceStyles[layer.kind](layer) };
}

function imageOf({ x, y }, source) {
  const place = { xref: "x", yref: "y", x: x[0], y: y[1], sizex: x[1] - x[0], sizey: y[1] - y[0] };
  return { source, sizing: "stretch", layer: "below", ...place };
}

function axisOf(label, range) {
  return {
    title: { text: plain(label), standoff: 8 },
    ...(range && { range: [...range], constrain: "domain" }),
    showgrid: !range,
    gridcolor: "#eef0f3",
    zeroline: false,
    showline: true,
    mirror: Boolean(range),
    linecolor: "#d5dae0",
    ticks: "outside",
    tickcolor: "#d5dae0",
    exponentformat: "power",
    automargin: true,
  };
}

/** At most seven ticks at powers of ten, or over a short range Plotly's "D2", which adds those at 2 and 5. */
function logarithmicTicks(layers) {
  const values = layers.flatMap((layer) => layer.y).filter((value) => value > 0);
  const decades = Math.log10(Math.max(...values) / Math.min(...values));
  const ticks = { dtick: decades > 2 ? Math.ceil(decades / 7) : "D2" };
  if (decades <= 2) ticks.tickformat = "~g";
  return ticks;
}

/** Sets a figure up for its charts, and returns the function that shows one of them. */
function chartView(figure, charts, images) {
  const caption = figure.appendChild(document.createElement("figcaption"));
  const plot = figure.appendChild(document.createElement("div"));
  const buttons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];

  return (frame) => {
    const { title, across, up, window: limits, isLogarithmic, isFromZero, layers } = charts[frame];
    const layout = {
      // While this stays the same, the reader's zoom outlasts a change of frame.
      uirevision: "kept",
      font: { family: getComputedStyle(figure).fontFamily, size: 12, color: "#55616e" },
      margin: { l: 56, r: 12, t: 26, b: 44 },
      showlegend: layers.some((layer) => layer.name),
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      xaxis: axisOf(across, limits?.x),
      yaxis: { ...axisOf(up, limits?.y), type: isLogarithmic ? "log" : "linear" },
      images: layers.filter((layer) => layer.kind === "image").map((layer) => imageOf(layer, images[layer.image])),
    };
    if (limits?.isToScale) layout.yaxis.scaleanchor = "x";
    if (isFromZero) layout.yaxis.rangemode = "tozero";
    if (isLogarithmic) Object.assign(layout.yaxis, logarithmicTicks(layers));
    caption.textContent = title;
    const traces = layers.filter((layer) => layer.kind !== "image").map(traceOf);
    Plotly.react(plot, traces, layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
  };
}
