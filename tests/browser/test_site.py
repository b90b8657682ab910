"""The site that `make site` has built."""

from functools import cache
from html.parser import HTMLParser
from urllib.parse import unquote, urlsplit

from helpers import ROOT
from playwright.sync_api import expect

SITE = ROOT / "build" / "site"


class Page(HTMLParser):
    """A page's anchors, its links, and the files that it loads."""

    def __init__(self, path):
        super().__init__()
        self.anchors, self.links, self.loads = {""}, [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.anchors.add(named.get("id"))
        if target := named.get("href") or named.get("src"):
            (self.links if tag == "a" else self.loads).append(urlsplit(target))


read = cache(Page)


def test_every_link_leads_somewhere_and_nothing_loads_from_the_web():
    pages = [path for path in SITE.rglob("*.html") if "_static" not in path.parts]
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

    page.goto((SITE / "docs" / "site" / "docstrings.html").as_uri() + "#rmc_lib.Batched")
    expect(page.locator("[id='rmc_lib.Policy.price']")).to_have_count(1)
    page.wait_for_timeout(1000)
    screenshot("site_docstrings")
