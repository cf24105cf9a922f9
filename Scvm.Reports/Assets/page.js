"use strict";

/** Ties the slider and its buttons to the views that move. */
function startPlayer(times, views) {
  const [slider, play, clock] = ["time", "play", "clock"].map((id) => document.getElementById(id));
  const millisecondsPerFrame = 110;
  let timer = null;

  function show(frame) {
    slider.value = frame;
    clock.textContent = times[frame];
    views.forEach((view) => view(frame));
  }

  function pause() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }

  function advance() {
    show((slider.valueAsNumber + 1) % times.length);
    if (slider.valueAsNumber === times.length - 1) pause();
  }

  function goToValue(event) {
    pause();
    show(Number(event.currentTarget.value));
  }

  play.onclick = () => {
    if (timer !== null) return pause();
    timer = setInterval(advance, millisecondsPerFrame);
    play.textContent = "Pause";
  };
  slider.oninput = goToValue;
  document.querySelectorAll("button.key").forEach((button) => (button.onclick = goToValue));
  show(0);
}

{
  const { times, figures, images } = JSON.parse(document.getElementById("data").textContent);
  const moving = [];
  document.querySelectorAll("figure").forEach((figure, index) => {
    const { cloud, charts } = figures[index];
    const view = cloud ? cloudView(figure, cloud) : chartView(figure, charts, images);
    if (figure.classList.contains("moving")) moving.push(view);
    else view(0);
  });
  if (times.length > 0) startPlayer(times, moving);
}
