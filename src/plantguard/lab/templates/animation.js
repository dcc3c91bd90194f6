"use strict";
const scene = JSON.parse(document.getElementById("scene").textContent);
const [button, slider, clock] = ["play", "time", "clock"].map((id) => document.getElementById(id));
const panels = [...document.querySelectorAll(".pair figure")];
const last = scene.runs[0].x.length - 1;
slider.max = last;

function ring(pen, x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function drawRun(panel, run, step, attacked) {
  const canvas = panel.querySelector("canvas");
  const pen = canvas.getContext("2d");
  const robots = run.x[step];
  // The view widens to keep robots that have left the arena in sight.
  const farthest = Math.max(...robots.flatMap(([x, y]) => [Math.abs(x), Math.abs(y)]));
  const zoom = canvas.width / 2 / (Math.max(scene.wall, farthest) + 2 * scene.radius);
  pen.reset();
  pen.setTransform(zoom, 0, 0, -zoom, canvas.width / 2, canvas.height / 2);

  const square = (half) => [-half, -half, 2 * half, 2 * half];
  pen.fillStyle = attacked ? "#f9f0fa" : "white";
  pen.fillRect(...square(scene.wall));
  pen.lineWidth = 5 / zoom;
  pen.strokeStyle = scene.colours.ink;
  pen.strokeRect(...square(scene.wall));
  pen.lineWidth = 3 / zoom;
  pen.strokeStyle = scene.colours.reference;
  ring(pen, 0, 0, scene.circle);
  pen.stroke();
  pen.strokeStyle = "#9aa0a8";
  const decided = Math.min(step, last - 1);
  for (const [x, y] of run.reported[decided]) {
    ring(pen, x, y, scene.radius);
    pen.stroke();
  }
  pen.setLineDash([10 / zoom, 8 / zoom]);
  pen.strokeRect(...square(scene.limit));
  pen.setLineDash([]);

  pen.strokeStyle = "white";
  robots.forEach(([x, y, heading], robot) => {
    pen.fillStyle = scene.colours[run.breaking[step].includes(robot) ? "unsafe" : "safe"];
    ring(pen, x, y, scene.radius);
    pen.fill();
    pen.beginPath();
    pen.moveTo(x, y);
    pen.lineTo(x + scene.radius * Math.cos(heading), y + scene.radius * Math.sin(heading));
    pen.stroke();
  });
  const notes = [run.status[decided], run.alarm[decided] ? "ALARM" : "no alarm"];
  panel.querySelector("output").textContent = notes.filter(Boolean).join(" · ");
}

function draw(step) {
  const t = step * scene.dt;
  const attacked = t > scene.attack[0] - 1e-9 && t < scene.attack[1] - 1e-9;
  scene.runs.forEach((run, index) => drawRun(panels[index], run, step, attacked));
  slider.value = step;
  clock.textContent = `${t.toFixed(2)} s${attacked ? " · attack" : ""}`;
}

let startedAt = null; // When step 0 was, or would have been, shown. Null while paused.
function setPlaying(playing) {
  startedAt = playing ? performance.now() - slider.valueAsNumber * scene.dt * 1000 : null;
  button.textContent = playing ? "Pause" : "Play";
}

function tick() {
  if (startedAt !== null) {
    draw(Math.round((performance.now() - startedAt) / 1000 / scene.dt) % (last + 1));
  }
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
