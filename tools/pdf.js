// Run on the front page: replaces it by a title, the contents, and every page of the book.
async () => {
  const make = (tag, properties, ...children) => {
    const element = Object.assign(document.createElement(tag), properties);
    element.append(...children);
    return element;
  };
  const entries = [...document.querySelectorAll(".bd-docs-nav :is(a.reference, .caption-text)")];
  const paths = entries.filter((entry) => entry.href).map((entry) => entry.pathname);
  const anchor = ({ pathname, hash }) => `page${paths.indexOf(pathname)}${hash.replace("#", "-")}`;

  async function chapter(path, index) {
    const address = new URL(path, location);
    const html = await (await fetch(address)).text();
    const article = new DOMParser().parseFromString(html, "text/html").querySelector("article");
    // Two pages may share an id, so each gets its page's prefix. Proofs are styled by theirs.
    for (const target of article.querySelectorAll("[id]:not(#proof)")) {
      target.id = anchor(new URL(`#${target.id}`, address));
    }
    for (const image of article.querySelectorAll("img")) {
      image.src = new URL(image.getAttribute("src"), address);
    }
    for (const link of article.querySelectorAll("a[href]")) {
      const target = new URL(link.getAttribute("href"), address);
      if (paths.includes(target.pathname)) link.href = `#${anchor(target)}`;
      else if (target.origin === location.origin) link.removeAttribute("href"); // a download
    }
    article.querySelectorAll("details.sd-dropdown").forEach((box) => (box.open = true));
    article.querySelectorAll("script, .toctree-wrapper").forEach((unused) => unused.remove());
    const heading = article.querySelector("h1");
    heading.querySelector(".headerlink")?.remove();
    heading.prepend(`${index + 1}. `);
    // Each chapter is printed on a kind of page of its own, which has its title at the top.
    const name = anchor(address);
    const head = `@top-center { content: "${CSS.escape(heading.textContent)}"; }`;
    const style = make("style", {}, `#${name} { page: ${name}; } @page ${name} { ${head} }`);
    return make("div", { id: name, className: "chapter" }, style, ...article.children);
  }

  const lines = entries.map(({ href, pathname, textContent }) => {
    if (!href) return make("p", { textContent });
    const name = `${paths.indexOf(pathname) + 1}. ${textContent.trim()}`;
    const words = [name, "000"].map((text) => make("span", {}, text));
    return make("a", { href: `#${anchor({ pathname, hash: "" })}` }, ...words);
  });
  document.title = document.title.split(" — ").at(-1);
  const title = make("h1", {}, document.title);
  const date = make("div", {}, `Printed on ${new Date().toLocaleDateString("en-GB", { dateStyle: "long" })}`);
  const contents = make("nav", { id: "contents" }, title, date, make("h2", {}, "Contents"), ...lines);
  const chapters = await Promise.all(paths.map(chapter));

  await MathJax.startup.promise;
  document.documentElement.dataset.theme = "light";
  document.body.replaceChildren(make("article", { className: "bd-article" }, contents, ...chapters));
  await MathJax.typesetPromise();
  await Promise.all([...document.images].map((image) => image.decode()));
  await document.fonts.ready;
}
