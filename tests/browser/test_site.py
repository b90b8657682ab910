"""The site that `make site` has built."""

import re
from functools import cache, partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import unquote, urlsplit

import pytest
from helpers import ROOT
from playwright.sync_api import expect

from rmc_lib.tools.commands.mathml import as_mathml

SITE = ROOT / "build" / "site"
PAGES = sorted(
    str(path.relative_to(SITE)) for path in SITE.rglob("*.html") if "_static" not in path.parts
)


class Page(HTMLParser):
    """The anchors and links of a page, the files that it loads, and the words for its pictures."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = {""}, [], []
        self.descriptions = []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.anchors.add(named.get("id"))
        if tag == "img":
            self.descriptions.append(named.get("alt"))
        if target := named.get("href") or named.get("src"):
            (self.links if tag == "a" else self.loads).append(urlsplit(target))


read = cache(Page)


def test_every_link_leads_somewhere_and_nothing_loads_from_the_web():
    pages = [SITE / name for name in PAGES]
    assert len(pages) > len(list(ROOT.glob("notebooks/*.ipynb")))
    for path in pages:
        page = read(path)
        assert not [url for url in page.loads if url.netloc], path
        for url in page.links + page.loads:
            if not url.scheme:
                target = (path.parent / unquote(url.path)).resolve() if url.path else path
                assert target.is_file(), (path, url)
                if target.suffix == ".html":
                    assert unquote(url.fragment) in read(target).anchors, (path, url)


def test_a_reader_gets_from_the_front_page_to_the_notebooks(page, screenshot):
    page.goto((SITE / "index.html").as_uri())
    screenshot("site_front")
    article = page.locator("article")
    article.get_by_role("link", name="Start here").first.click()
    article.get_by_role("heading", name="The kriging equations").evaluate("e => e.scrollIntoView()")
    expect(article.locator("math[display=block]").first).to_be_visible()
    page.wait_for_timeout(1000)
    screenshot("site_start_here")

    article.get_by_role("link", name="Explore", exact=True).click()
    picture = article.locator(".cell_output img")
    picture.scroll_into_view_if_needed()
    assert picture.evaluate("image => image.naturalWidth") > 500
    screenshot("site_explore")

    page.goto((SITE / "docs" / "site" / "api.html").as_uri() + "#rmc_lib.Batched")
    expect(page.locator("[id='rmc_lib.Policy.price']")).to_have_count(1)
    page.wait_for_timeout(1000)
    screenshot("site_docstrings")


def test_no_link_starts_a_download_and_every_picture_is_described():
    for name in PAGES:
        text = (SITE / name).read_text("utf-8")
        assert "_downloads/" not in text, name
        assert all(" " in (alt or "") for alt in read(SITE / name).descriptions), name


def open_unfolded(page, name, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto((SITE / name).as_uri())
    page.evaluate("document.querySelectorAll('details.folded').forEach(d => d.open = true)")


def pages_where(page, fault, width=1366, names=PAGES):
    """The pages on which a JavaScript function finds a fault."""
    faulty = []
    for name in names:
        open_unfolded(page, name, width)
        if page.evaluate(fault):
            faulty.append(name)
    return faulty


@pytest.mark.parametrize("width", [390, 1366])
def test_no_page_scrolls_sideways(page, width):
    # The theme may clip the page, so we also look for content that sticks out of the window.
    sticking_out = """() => {
        const scrolls = e => e.tagName != 'ARTICLE'
            && (/auto|scroll/.test(getComputedStyle(e).overflowX) || scrolls(e.parentElement));
        const outside = [...document.querySelectorAll('article *')].filter(
            e => e.getBoundingClientRect().right > innerWidth + 1 && !scrolls(e.parentElement));
        return document.documentElement.scrollWidth > innerWidth || outside.length > 0;
    }"""
    assert pages_where(page, sticking_out, width) == []


def test_every_column_of_every_table_shows_on_a_laptop(page):
    cut_off = """() => [...document.querySelectorAll('article table')].filter(
        t => t.getBoundingClientRect().width > t.parentElement.clientWidth + 1).length"""
    assert pages_where(page, cut_off) == []


@pytest.mark.parametrize("name", ["CHANGELOG", "docs/reference", "docs/extending"])
def test_a_table_of_two_columns_fits_a_phone(page, name):
    open_unfolded(page, f"{name}.html", 390)
    tables = page.locator("article table:not(:has(th:nth-child(3)))")
    assert max(table.bounding_box()["width"] for table in tables.all()) < 390
    overflowing = "cells => cells.filter(cell => cell.scrollWidth > cell.clientWidth + 1).length"
    assert tables.locator("td").evaluate_all(overflowing) == 0


def test_no_line_of_code_or_output_is_cut_off_on_a_laptop(page):
    cut_off = """() => [...document.querySelectorAll('article pre')].some(
        block => block.scrollWidth > block.clientWidth + 1)"""
    # A name such as kernels.py.html is that of a page which shows a file as it is.
    written = [name for name in PAGES if name.count(".") == 1]
    assert pages_where(page, cut_off, names=written) == []


def test_no_formula_leaves_its_dollar_signs_in_the_text(page):
    dollars = """() => [...document.querySelectorAll('article p')].some(
        paragraph => paragraph.innerText.includes('$'))"""
    assert pages_where(page, dollars) == []


def test_the_main_table_keeps_each_method_on_one_line(page, screenshot):
    open_unfolded(page, "notebooks/table_4_max_call_dimensions.html", 1366)
    method = page.locator("article td p", has_text="Krig + Sobol").first
    method.scroll_into_view_if_needed()
    screenshot("site_table_4")
    assert method.bounding_box()["height"] < 25
    expect(page.get_by_role("columnheader", name="Against the paper").first).to_be_in_viewport(
        ratio=1
    )


def test_the_cells_of_a_data_frame_stand_apart(page):
    open_unfolded(page, "notebooks/tutorials/price_your_option.html", 1366)
    cells = page.locator(".cell_output td")
    paddings = cells.evaluate_all("all => all.map(e => getComputedStyle(e).paddingLeft)")
    assert page.locator("table.dataframe").count() == 1
    assert min(float(padding.removesuffix("px")) for padding in paddings) >= 5


def test_the_bars_of_an_absolute_value_stand_close_to_it(page):
    page.set_content(as_mathml("a + |m| + b", block=True))
    left, right = (bar.bounding_box() for bar in page.locator("mo", has_text="|").all())
    inside = page.locator("mi", has_text="m").bounding_box()
    assert right["x"] - (left["x"] + left["width"]) < inside["width"] + 2


def test_formulas_are_typeset():
    for name in PAGES:
        for formula in re.findall("<math.*?</math>", (SITE / name).read_text("utf-8"), re.DOTALL):
            assert "\\" not in formula, (name, formula)
            # Chromium would draw a letter of any other variant as a plain one.
            assert set(re.findall(r'mathvariant="(\w+)', formula)) <= {"normal"}, (name, formula)


def test_a_formula_in_a_docstring_keeps_its_lines(page):
    page.goto((SITE / "docs" / "site" / "api.html").as_uri())
    formula = page.locator("dl:has(> [id='rmc_lib.Heston']) pre").first
    assert [line[:2] for line in formula.inner_text().splitlines()] == ["dS", "dV"]


def test_checks_and_solutions_are_folded_until_they_are_asked_for(page):
    page.goto((SITE / "notebooks" / "start_here.html").as_uri())
    solution = page.get_by_text("Early exercise is worth about")
    expect(solution).to_be_hidden()
    expect(page.get_by_text("decisions agree: True")).to_be_hidden()
    expect(page.get_by_text("The method has three parts.")).to_be_visible()
    page.locator("#solution-1 summary").click()
    expect(solution).to_be_visible()


def test_text_can_be_read_in_dark_mode(page, screenshot):
    page.emulate_media(color_scheme="dark")
    faint = """() => {
        const parts = colour => colour.match(/[\\d.]+/g).map(Number);
        const light = ([r, g, b]) => 0.3 * r + 0.59 * g + 0.11 * b;
        const behind = e => {
            const colour = parts(getComputedStyle(e).backgroundColor);
            return (colour[3] ?? 1) > 0.5 || !e.parentElement ? colour : behind(e.parentElement);
        };
        return [...document.querySelectorAll('article :is(p, td, th, pre, math, summary)')].filter(
            e => Math.abs(light(parts(getComputedStyle(e).color)) - light(behind(e))) < 90).length;
    }"""
    faulty = []
    for name in PAGES:
        open_unfolded(page, name, 1366)
        assert page.locator("html").get_attribute("data-theme") == "dark"
        if page.evaluate(faint):
            faulty.append(name)
    screenshot("site_dark")
    assert faulty == []


@pytest.fixture
def address():
    """Of the site on this machine, since a search cannot fetch its excerpts from plain files."""
    handler = partial(SimpleHTTPRequestHandler, directory=SITE)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize("words", ["API", "Gaussian process", "Longstaff-Schwartz", "theta"])
def test_a_search_finds_pages_and_quotes_them(page, address, screenshot, words):
    page.goto(f"{address}/search.html?q={words}")
    page.get_by_text("Search finished").wait_for()
    page.wait_for_load_state("networkidle")
    screenshot(f"site_search_{words.split()[0]}")
    excerpts = page.locator("ul.search p.context").all_inner_texts()
    assert len(excerpts) >= 2
    assert [text for text in excerpts if len(text.split()) < 8 or "Light Dark" in text] == []
