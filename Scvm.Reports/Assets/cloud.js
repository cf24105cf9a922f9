"use strict";

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** Two perpendicular directions, turned by an angle in their own plane. */
function turned(a, b, angle) {
  const cos = Math.cos(angle);
  const sin = Math.sin(angle);
  return [a.map((value, i) => cos * value + sin * b[i]), b.map((value, i) => cos * value - sin * a[i])];
}

/** A frame is base 64 of 16-bit integers, three for each point. */
function decodePoints(text) {
  const values = new Int16Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from({ length: values.length / 3 }, (_, i) => values.subarray(3 * i, 3 * i + 3));
}

/** Draws the box around the cloud, and labels an outermost edge along each variable. */
function drawBox(pen, project, { box, labels }) {
  pen.strokeStyle = "#d5dae0";
  pen.fillStyle = "#55616e";
  pen.textBaseline = "middle";
  const centre = project([0, 0, 0]);
  for (const axis of [0, 1, 2]) {
    // The first sign is along this axis. Each of its four edges is a start, a middle and an end.
    const corner = (signs) => project(box.map((half, i) => half * signs[(i - axis + 3) % 3]));
    const edges = [[-1, -1], [-1, 1], [1, -1], [1, 1]].map((side) => [-1, 0, 1].map((end) => corner([end, ...side])));
    for (const [start, , end] of edges) {
      pen.beginPath();
      pen.moveTo(start.x, start.y);
      pen.lineTo(end.x, end.y);
      pen.stroke();
    }

    // The direction across these edges on the screen, downwards or else to the left.
    const [start, , end] = edges[0];
    const slope = Math.atan2(end.y - start.y, end.x - start.x);
    const sign = Math.cos(slope) + 0.3 * Math.sin(slope) < 0 ? -1 : 1;
    const [dx, dy] = [-sign * Math.sin(slope), sign * Math.cos(slope)];
    const reach = ({ x, y }) => (x - centre.x) * dx + (y - centre.y) * dy;
    const outermost = edges.map((edge) => edge[1]).reduce((a, b) => (reach(b) > reach(a) ? b : a));
    const width = pen.measureText(labels[axis]).width;
    const isEndOn = Math.hypot(end.x - start.x, end.y - start.y) < 40;
    if (!isEndOn) pen.fillText(labels[axis], outermost.x + (width / 2 + 10) * dx - width / 2, outermost.y + 18 * dy);
  }
}

/** Draws the points from the farthest to the nearest, each lighter than those behind it. */
function drawPoints(pen, points, colours) {
  points.sort((a, b) => a.nearness - b.nearness);
  const [far, near] = [0.002, 0.998].map((share) => points[Math.floor(share * points.length)].nearness);
  for (const { x, y, nearness } of points) {
    const share = Math.min(1, Math.max(0, (nearness - far) / (near - far || 1)));
    pen.fillStyle = colours[Math.round(share * (colours.length - 1))];
    pen.beginPath();
    pen.arc(x, y, 2, 0, 2 * Math.PI);
    pen.fill();
  }
}

/** Sets a figure up for a cloud that the reader can turn without WebGL, and returns the function that shows a frame. */
function cloudView(figure, cloud) {
  const canvas = figure.appendChild(document.createElement("canvas"));
  let [right, up, near] = cloud.view;
  let zoom = 1;
  let points = [];

  function draw() {
    const [width, height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = `12px ${getComputedStyle(figure).fontFamily}`;
    const scale = (0.47 * zoom * Math.min(width, height)) / Math.hypot(...cloud.box);
    const project = (point) => ({
      x: width / 2 + scale * dot(point, right),
      y: height / 2 - scale * dot(point, up),
      nearness: dot(point, near),
    });
    drawBox(pen, project, cloud);
    drawPoints(pen, points.map(project), cloud.colours);
  }

  function turn(sideways, downwards) {
    [right, near] = turned(right, near, sideways);
    [near, up] = turned(near, up, downwards);
    draw();
  }

  function magnify(factor) {
    zoom = Math.min(20, Math.max(0.5, zoom * factor));
    draw();
  }

  const keys = {
    ArrowLeft: () => turn(-0.1, 0),
    ArrowRight: () => turn(0.1, 0),
    ArrowUp: () => turn(0, -0.1),
    ArrowDown: () => turn(0, 0.1),
    "+": () => magnify(1.2),
    "-": () => magnify(1 / 1.2),
  };
  canvas.tabIndex = 0;
  canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
  canvas.onpointermove = (event) => {
    if (event.buttons) turn(event.movementX / 150, event.movementY / 150);
  };
  canvas.onkeydown = (event) => {
    if (event.key in keys) {
      event.preventDefault();
      keys[event.key]();
    }
  };
  canvas.onwheel = (event) => {
    // Until the reader has clicked on the cloud, the wheel scrolls the page.
    if (document.activeElement === canvas) {
      event.preventDefault();
      magnify(Math.exp(-event.deltaY / 600));
    }
  };
  addEventListener("resize", draw);

  return (frame) => {
    points = decodePoints(cloud.frames[frame]);
    draw();
  };
}
