import pytest

from tests.support.reports import HOSTILE, write_all

pytestmark = pytest.mark.system
PHONE, A4_TEXT = 360, 673


def test_a_report_asks_for_nothing_keeps_ids_as_text_and_fits_the_page(browser, tmp_path):
    for path in write_all(tmp_path).values():
        # The page's own content policy is off, so that it cannot hide a fault in the markup.
        with browser.new_context(offline=True, bypass_csp=True) as context:
            page, requests = context.new_page(), []
            page.on("request", lambda request, seen=requests: seen.append(request.url))
            page.goto(path.as_uri())
            assert requests == [path.as_uri()]
            assert page.locator("script, img, link, iframe, [href], [src]").count() == 0
            assert all(name in page.inner_text("body") for name in HOSTILE.values())
            assert HOSTILE["site"] in page.locator("svg.map text").all_text_contents()
            for media, width in (("screen", PHONE), ("print", A4_TEXT)):
                page.emulate_media(media=media)
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
