// Sphinx quotes a search result from the whole page, which begins with the theme's buttons.
// This makes it quote the article alone, without a notebook's code.
document.addEventListener("DOMContentLoaded", () => {
  if (typeof Search === "undefined") return;
  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    page.querySelectorAll(".headerlink, .cell_input, script, style").forEach((part) => part.remove());
    const target = anchor && page.getElementById(anchor.slice(1));
    const part = target ? target.closest("dl, section") : page.querySelector("article");
    return part.textContent.replace(/\s+/g, " ");
  };
});
