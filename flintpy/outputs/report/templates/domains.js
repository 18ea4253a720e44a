"use strict";
(async () => {
  const packed = atob(document.getElementById("domain-charts").textContent);
  const bytes = new Blob([Uint8Array.from(packed, (letter) => letter.charCodeAt(0))]);
  const unpacked = bytes.stream().pipeThrough(new DecompressionStream("gzip"));
  const lines = (await new Response(unpacked).text()).split("\n");

  const boxes = [...document.querySelectorAll("#flux, #stock")];
  const totals = Object.fromEntries(boxes.map((box) => [box.id, box.innerHTML]));
  const choice = document.getElementById("domain");
  choice.addEventListener("change", () => {
    // The charts are SVG in which every name is already escaped.
    const charts = choice.value === "all" ? totals : JSON.parse(lines[choice.value]);
    for (const box of boxes) box.innerHTML = charts[box.id];
  });
  choice.disabled = false;
})();
