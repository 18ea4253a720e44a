"use strict";
const folds = [...document.querySelectorAll("details")];

// A link to a folded section opens it.
function reveal(hash) {
  document.getElementById(hash.slice(1))?.querySelector("details")?.setAttribute("open", "");
}
addEventListener("click", (event) => reveal(event.target.closest("a")?.hash ?? ""));
reveal(location.hash);

// Paper has no folds.
let closed = [];
addEventListener("beforeprint", () => {
  closed = [...closed, ...folds.filter((fold) => !fold.open)];
  for (const fold of closed) fold.open = true;
});
addEventListener("afterprint", () => {
  for (const fold of closed.splice(0)) fold.open = false;
});

(async () => {
  const choice = document.getElementById("domain");
  if (!choice) return;
  const packed = atob(document.getElementById("domain-charts").textContent);
  const bytes = new Blob([Uint8Array.from(packed, (letter) => letter.charCodeAt(0))]);
  const unpacked = bytes.stream().pipeThrough(new DecompressionStream("gzip"));
  const lines = (await new Response(unpacked).text()).split("\n");

  const boxes = [...document.querySelectorAll("#flux, #stock")];
  const totals = Object.fromEntries(boxes.map((box) => [box.id, box.innerHTML]));
  choice.addEventListener("change", () => {
    // The charts are SVG in which every name is already escaped.
    const charts = choice.value === "all" ? totals : JSON.parse(lines[choice.value]);
    for (const box of boxes) box.innerHTML = charts[box.id];
  });
  choice.disabled = false;
})();
