// Runs in a loaded page, and returns what is wrong with its mathematics and its layout.
async (wide) => {
  await window.MathJax?.startup?.promise;
  for (const box of document.querySelectorAll("article details, main details")) box.open = true;
  for (const box of document.querySelectorAll(".toggle-hidden")) box.classList.remove("toggle-hidden");
  await document.fonts.ready;
  for (let frame = 0; frame < 4; frame++) await new Promise(requestAnimationFrame);
  // After a resize the theme slides its sidebar, and the page is out of place until that ends.
  const sliding = document.getAnimations().filter((x) => x instanceof CSSTransition);
  await Promise.allSettled(sliding.map((x) => x.finished));

  const root = document.querySelector("article") ?? document.body;
  const found = new Set();
  const report = (kind, node) => {
    const words = (node.textContent.trim() || node.outerHTML).replace(/\s+/g, " ").slice(0, 70);
    const section = (node.parentElement ?? node).closest("section[id]");
    found.add(`${kind}${section ? ` in #${section.id}` : ""}: ${words}`);
  };

  for (const math of root.querySelectorAll(".math")) {
    const broken = 'mjx-merror, [data-mjx-error], [mathcolor="red"], [fill="red"]';
    if (!math.querySelector("mjx-container") || math.querySelector(broken)) {
      report("unrendered mathematics", math);
    }
  }

  // Something is cut off if it passes the edge of the nearest box that does not scroll to it.
  const cut = (rect, parent) => {
    let box = parent;
    while (box !== root && getComputedStyle(box).overflowX === "visible") box = box.parentElement;
    const edge = box.getBoundingClientRect();
    const scrolls = ["auto", "scroll"].includes(getComputedStyle(box).overflowX);
    if (!rect.width || edge.width <= 1) return false;
    return rect.left < edge.left - box.scrollLeft - 2 || (!scrolls && rect.right > edge.right + 2);
  };
  const opaque = "script, style, svg, mjx-math, mjx-assistive-mml, .headerlink, .copybtn";
  const visit = (parent) => {
    for (const node of parent.childNodes) {
      if (node.nodeType === Node.TEXT_NODE && node.data.trim()) {
        const range = document.createRange();
        range.selectNode(node);
        if (cut(range.getBoundingClientRect(), parent)) report("overflow", node);
        for (const number of parent.closest("pre") ? [] : node.data.matchAll(/\d[\d,.]*(e-)?\d/g)) {
          range.setStart(node, number.index);
          range.setEnd(node, number.index + number[0].length);
          const tops = [...range.getClientRects()].filter((x) => x.width).map((x) => x.top);
          if (new Set(tops).size > 1) report("broken number", node);
        }
        const tex = /\$[^\s$][^$]*\$(?!\d)|\\[a-zA-Z]{2,}|\\[([]/;
        if (!parent.closest("pre, code, .math") && tex.test(node.data)) {
          report("unrendered mathematics", node);
        }
      } else if (node.nodeType === Node.ELEMENT_NODE && node.checkVisibility()) {
        const style = getComputedStyle(node);
        const solid = node.matches("img, svg, mjx-math, table, pre, input");
        if (solid && cut(node.getBoundingClientRect(), parent)) {
          report("overflow", node.closest(".math") ?? node);
        }
        const scrolls = ["auto", "scroll"].includes(style.overflowX);
        if (scrolls && node.clientWidth && node.scrollWidth > node.clientWidth + 2) {
          if (wide) report(`sideways scrolling by ${node.scrollWidth - node.clientWidth} pixels`, node);
          // Only div.math fades where there is more, so a formula that scrolls within it looks whole.
          else if (node.matches("mjx-container")) report("overflow", node);
        }
        if (!node.matches(opaque)) visit(node);
      }
    }
  };
  visit(root);
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth + 1) found.add("overflow: the whole page scrolls sideways");
  return [...found];
}
