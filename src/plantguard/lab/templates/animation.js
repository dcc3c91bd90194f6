"use strict";
const scene = JSON.parse(document.getElementById("scene").textContent);
const [button, slider, clock] = ["play", "time", "clock"].map((id) => document.getElementById(id));
const panels = [...document.querySelectorAll(".pair figure")];
const last = scene.t.length - 1;
slider.max = last;

function ring(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function line(pen, points) {
  pen.beginPath();
  points.forEach(([x, y]) => pen.lineTo(x, y));
}

function drawOutline(pen, run, frame) {
  const trail = run.x.slice(Math.max(frame - scene.trail, 0), frame + 1).flat();
  const colour = scene.colours[run.breaking[frame].length ? "unsafe" : "safe"];
  const thin = pen.lineWidth;
  for (const [points, style, width] of [
    [run.drop[frame], scene.colours.reported, thin / 2],
    [trail, colour, thin / 2],
    [run.outline[frame], colour, 3 * thin],
  ]) {
    Object.assign(pen, { strokeStyle: style, lineWidth: width, lineJoin: "round", lineCap: "round" });
    line(pen, points);
    pen.stroke();
  }
}

function drawRun(panel, run, frame) {
  const canvas = panel.querySelector("canvas");
  const pen = canvas.getContext("2d");
  const middle = canvas.width / 2;
  const zoom = middle / run.reach[frame];
  pen.reset();
  pen.fillStyle = scene.attacked[frame] ? "#f9f0fa" : "white";
  pen.fillRect(0, 0, canvas.width, canvas.height);
  pen.setTransform(zoom, 0, 0, -zoom, middle - zoom * scene.centre[0], middle + zoom * scene.centre[1]);
  pen.lineWidth = 3 / zoom;

  for (const { corners, radius, colour } of scene.shapes) {
    pen.fillStyle = pen.strokeStyle = colour;
    if (corners.length === 1) ring(pen, ...corners[0], radius);
    else line(pen, corners);
    pen.fill();
    pen.stroke();
  }
  pen.strokeStyle = scene.colours.reference;
  line(pen, scene.route);
  pen.stroke();
  pen.strokeStyle = scene.colours.reported;
  for (const [x, y] of run.reported[frame]) {
    ring(pen, x, y, scene.radii[0]);
    pen.stroke();
  }

  if (run.outline) drawOutline(pen, run, frame);
  pen.strokeStyle = "white";
  const breaking = new Set(run.breaking[frame]);
  run.x[frame].forEach(([x, y, heading], robot) => {
    const radius = scene.radii[robot];
    pen.fillStyle = scene.colours[breaking.has(robot) ? "unsafe" : "safe"];
    ring(pen, x, y, radius);
    pen.fill();
    if (heading === undefined) return;
    line(pen, [[x, y], [x + radius * Math.cos(heading), y + radius * Math.sin(heading)]]);
    pen.stroke();
  });
  const notes = [run.status[frame], run.alarm[frame] ? "ALARM" : "no alarm"];
  panel.querySelector("output").textContent = notes.filter(Boolean).join(" · ");
}

function draw(frame) {
  scene.runs.forEach((run, index) => drawRun(panels[index], run, frame));
  slider.value = frame;
  clock.textContent = `${scene.t[frame].toFixed(2)} s${scene.attacked[frame] ? " · attack" : ""}`;
}

const period = (1000 * scene.t[last]) / last;
let startedAt = null; // When frame 0 was, or would have been, shown. Null while paused.
function setPlaying(playing) {
  startedAt = playing ? performance.now() - slider.valueAsNumber * period : null;
  button.textContent = playing ? "Pause" : "Play";
}

function tick() {
  if (startedAt !== null) draw(Math.round((performance.now() - startedAt) / period) % (last + 1) || 0);
  requestAnimationFrame(tick);
}

button.addEventListener("click", () => setPlaying(startedAt === null));
slider.addEventListener("input", () => {
  setPlaying(false);
  draw(slider.valueAsNumber);
});
draw(0);
setPlaying(!matchMedia("(prefers-reduced-motion: reduce)").matches);
tick();
