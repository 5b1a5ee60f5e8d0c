"use strict";
// Paper has every folded table open. `repaint` lets the plots follow the new width.
function setPrinting(printing) {
  if (document.body.classList.contains("printing") === printing) return;
  document.body.classList.toggle("printing", printing);
  document.querySelectorAll("details").forEach((details) => {
    if (printing) details.dataset.was = details.open;
    details.open = printing || details.dataset.was === "true";
  });
  dispatchEvent(new CustomEvent("repaint", { detail: { printing } }));
}
addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));
