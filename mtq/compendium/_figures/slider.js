// Puts sliders in place of the last image before this script. slider.py makes the
// data: the picture without its moving parts, and their outlines for every setting.
(() => {
  const holder = document.currentScript.parentElement;
  const data = JSON.parse(holder.dataset.slider);
  const beside = holder.previousElementSibling;
  const still = beside?.matches("img") ? beside : document.images[document.images.length - 1];
  const panel = holder.querySelector("template").content.firstElementChild;
  if (!panel) return;
  const inputs = [...panel.querySelectorAll("input")];
  const paths = panel.querySelectorAll("path.moving");

  function show() {
    let frame = 0;
    inputs.forEach((input, k) => {
      const shown = data.values[k][input.value];
      frame = frame * data.values[k].length + Number(input.value);
      input.setAttribute("aria-valuetext", shown);
      input.nextElementSibling.textContent = shown;
    });
    const [words, ...outlines] = data.frames[frame];
    paths.forEach((path, k) => path.setAttribute("d", data.outlines[outlines[k]]));
    panel.querySelector("p").textContent = words;
  }

  panel.querySelector("svg").setAttribute("aria-label", still.alt);
  panel.addEventListener("input", show);
  panel.addEventListener("keydown", (event) => event.key.startsWith("Arrow") && event.stopPropagation());
  (still.closest("a") ?? still).replaceWith(panel);
  show();
})();
