for (const viewer of document.querySelectorAll(".viewer")) {
  const slider = viewer.querySelector("input");
  const labels = JSON.parse(slider.dataset.labels);
  slider.addEventListener("input", () => {
    for (const group of viewer.querySelectorAll("[data-moment]")) {
      group.setAttribute("display", group.dataset.moment === slider.value ? "inline" : "none");
    }
    viewer.querySelector("output").textContent = labels[slider.value];
    slider.setAttribute("aria-valuetext", labels[slider.value]);
  });
}
