// bqplot draws through d3 transitions, which wait for an animation frame, and a hidden tab has
// none. Settling a thousand of them on one node freezes the page for minutes once it shows again.
// So drop each transition that a later one of the same name would cancel anyway.
if (!window.pairwatchPruning) {
  const prune = () => {
    for (const node of document.querySelectorAll(".pw-view svg *")) {
      const waiting = node.__transition ?? {};
      const superseded = new Set();
      for (const [id, transition] of Object.entries(waiting).reverse()) {
        if (superseded.has(transition.name)) {
          transition.timer.stop();
          delete waiting[id];
        }
        superseded.add(transition.name);
      }
    }
  };
  window.pairwatchPruning = setInterval(prune, 1000);
  document.addEventListener("visibilitychange", prune);
}
