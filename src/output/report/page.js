// Each slider shows one of its frames.
for (const stepper of document.querySelectorAll(".stepper")) {
  const slider = stepper.querySelector("input");
  const frames = stepper.querySelectorAll(".frame");
  const show = () => {
    frames.forEach((frame, index) => (frame.hidden = index !== slider.valueAsNumber));
    stepper.querySelector("output").textContent = frames[slider.valueAsNumber].dataset.caption;
  };
  slider.hidden = frames.length < 2;
  slider.addEventListener("input", show);
  show();
}
