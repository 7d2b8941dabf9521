// Shrinks a formula that is wider than its column, as far as it stays legible. MathJax 3 cannot
// break lines. What is still too wide scrolls.
addEventListener("load", async () => {
  const SMALLEST = 0.62;
  await window.MathJax?.startup?.promise;
  await document.fonts.ready;
  const widths = new WeakMap();

  function fit(math, column) {
    math.style.removeProperty("font-size");
    math.classList.remove("too-wide");
    const inline = math !== column;
    const share = inline
      ? column.clientWidth / (math.offsetWidth + 12)
      : math.clientWidth / math.scrollWidth;
    if (share > 0 && share < 1) {
      const size = parseFloat(getComputedStyle(math).fontSize);
      math.style.fontSize = `${size * Math.max(SMALLEST, share - 0.02)}px`;
      math.classList.toggle("too-wide", inline && share < SMALLEST + 0.02);
    }
  }

  // A column gets a new width when the window does, or when the box that holds it is opened.
  const observer = new ResizeObserver((entries) => {
    for (const { target, contentRect } of entries) {
      if (widths.get(target) === contentRect.width) continue;
      widths.set(target, contentRect.width);
      const formulas = target.matches(".math") ? [target] : target.querySelectorAll("span.math");
      requestAnimationFrame(() => formulas.forEach((math) => fit(math, target)));
    }
  });
  document.querySelectorAll("div.math, p:has(span.math)").forEach((x) => observer.observe(x));
});

// Keeps 1e-13 and 25 ms on one line; a browser would break them at the hyphen or the space.
addEventListener("DOMContentLoaded", () => {
  const number = /(\d[\d,.]*(?:e-\d+|\s(?:µs|ms|s|MB|GB)\b))/;
  for (const parent of document.querySelectorAll("article *:not(pre, pre *, .math, style, script)")) {
    for (const node of [...parent.childNodes]) {
      if (node.nodeType !== Node.TEXT_NODE || !number.test(node.data)) continue;
      const whole = (textContent) =>
        Object.assign(document.createElement("span"), { className: "number", textContent });
      node.replaceWith(...node.data.split(number).map((part, k) => (k % 2 ? whole(part) : part)));
    }
  }
});

// Keeps a full stop or a comma on the line of the formula before it.
addEventListener("DOMContentLoaded", () => {
  for (const math of document.querySelectorAll("article span.math")) {
    const text = math.nextSibling;
    const marks = text?.nodeType === Node.TEXT_NODE && text.data.match(/^[.,;:?)]+/);
    if (!marks) continue;
    text.splitText(marks[0].length);
    const whole = Object.assign(document.createElement("span"), { className: "clause" });
    math.before(whole);
    whole.append(math, text);
  }
});

// Paper is white, so the dark theme's pale text would be lost on it. Nor can it unfold a table.
{
  const root = document.documentElement;
  let onScreen;
  const closed = [];
  addEventListener("beforeprint", () => {
    onScreen ??= root.dataset.theme;
    root.dataset.theme = "light";
    closed.push(...document.querySelectorAll("details.sd-dropdown:not([open])"));
    closed.forEach((box) => (box.open = true));
  });
  addEventListener("afterprint", () => {
    root.dataset.theme = onScreen ?? root.dataset.theme;
    onScreen = undefined;
    closed.splice(0).forEach((box) => (box.open = false));
  });
}

// On a phone the contents of the page are a drawer, which would stay over the chosen section.
addEventListener("click", (event) => {
  if (event.target.closest("a[href^='#']")) event.target.closest("dialog[open]")?.close();
});

// The search takes its excerpts from the article, and not from the theme's menus above it.
if (location.pathname.endsWith("search.html")) {
  addEventListener("DOMContentLoaded", () => {
    const { htmlToText } = Search;
    Search.htmlToText = (html, anchor) => htmlToText(html, anchor || "article");
  });
}
