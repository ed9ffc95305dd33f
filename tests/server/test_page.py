"""The front page, in the chromium on PATH."""

import json
import shutil

import pytest

from lowrank_recsys import RSVM

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect


CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
# Without these, chromium contacts its maker's hosts.
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    expect.set_options(timeout=30_000)
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a server's page. A script error, a broken policy or a request to another host fails the test."""
    faults, pages = [], []

    def open_page(client, **device):
        page, base = browser.new_page(reduced_motion="reduce", **device), str(client.base_url)
        pages.append(page)
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Failed to load resource" in message.text or faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(base) or faults.append(request.url))
        assert "default-src 'none'" in page.goto(base).headers["content-security-policy"]
        return page

    yield open_page
    for page in pages:
        page.close()
    assert not faults


def expect_list(page, model, ratings, **options):
    titles = model.titles_[model.recommend_for(ratings, **options)["item"]]
    expect(page.locator("#list .title")).to_have_text(titles.tolist())


def test_searching_and_rating_change_the_list(visit, client, model):
    page, item = visit(client), model.item_counts_.idxmax()
    expect_list(page, model, {})
    page.get_by_role("searchbox").fill(model.titles_[item][4:-9].lower())
    expect(page.locator("#results-hint")).to_have_text("Best matches")
    page.locator("#results").get_by_role("toolbar", name=model.titles_[item]).get_by_label("5 stars").click()
    expect_list(page, model, {item: 5})

    best, row = model.recommend_for({item: 5}, 1, level=0.9).iloc[0], page.locator("#list li").first
    assert float(row.locator("strong").inner_text()) == pytest.approx(best["estimate"], abs=0.051)
    expect(row).to_contain_text(f"likely {best['low']:g} to {best['high']:g}")
    expect(page.locator(".because").first).to_have_text(f"Because you rated {model.titles_[item][:-7]} 5★")

    page.reload()
    expect_list(page, model, {item: 5})
    page.get_by_role("slider").fill("1")
    expect_list(page, model, {item: 5}, discovery=1.0)
    page.get_by_label(f"Remove {model.titles_[item]}").click()
    expect_list(page, model, {}, discovery=1.0)


def test_only_reasons_that_matter_are_named(visit, client):
    def with_reasons(route):
        answer = route.fetch().json()
        for row, influences in zip(answer["items"], [(1, 0.5), (1, 0.1), ()], strict=False):
            row["because"] = [own | {"influence": at} for own, at in zip(answer["history"], influences, strict=False)]
        route.fulfill(json=answer)

    page = visit(client)
    page.route("**/api/recommend-for", with_reasons)
    for at in range(2):
        page.locator("#results").get_by_label("5 stars").nth(at).click()
        expect(page.locator("#list-hint")).to_contain_text(f"From your {at + 1} ")
    assert [page.locator(".because").nth(at).locator("bdi").count() for at in range(3)] == [2, 1, 0]
    expect(page.locator(".because").nth(2)).to_have_text("From your choices together, and what others pick")


def test_the_keyboard_alone_is_enough(visit, client, model):
    page = visit(client)
    expect_list(page, model, {})
    page.keyboard.press("/")
    page.keyboard.type(model.titles_[20])
    page.keyboard.press("Enter")
    expect(page.locator("#results button").first).to_be_focused()
    for key in ("End", "ArrowLeft", "Space"):
        page.keyboard.press(key)
    expect_list(page, model, {20: 4})
    expect(page.locator("#results").get_by_label("4 stars").first).to_be_focused()

    # Past "Clear all", the rating, its remove button and the slider, to the list's second item, which then leaves.
    for key in [*5 * ["Tab"], "ArrowDown", "Enter"]:
        page.keyboard.press(key)
    expect_list(page, model, {20: 4, model.recommend_for({20: 4})["item"][1]: 1})
    expect(page.locator("#list li").nth(1).get_by_label("1 star")).to_be_focused()


def test_titles_stay_text_and_fit_a_phone(visit, serve, small_model):
    title = '<img src=x onerror="alert(1)"><b>&amp;' + "W" * 80
    items = [2**62 + at for at in range(20)]
    client = serve(small_model(items=items, values=range(1, 11), titles=dict.fromkeys(items, title)))
    page = visit(client, viewport={"width": 320, "height": 640}, is_mobile=True, has_touch=True)
    page.locator("#results").get_by_label("10", exact=True).first.tap()
    expect(page.locator("#history .title")).to_have_text([title])
    expect(page.locator(".because").first).to_contain_text(title)
    assert page.locator("main img, .title b").count() == 0
    page.get_by_role("link", name="See your list").tap()
    expect(page.locator("#list li").first).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    assert min(button.bounding_box()["width"] for button in page.locator("#history button").all()) >= 24


def test_clicks_behind_a_token(visit, serve, clicks_file):
    page, model = visit(serve(clicks_file, token="0123456789abcdef")), RSVM.load(clicks_file)
    page.get_by_label("token").fill("not-the-token")
    page.keyboard.press("Enter")
    expect(page.get_by_text("did not accept")).to_be_visible()
    page.get_by_label("token").fill("0123456789abcdef")
    page.keyboard.press("Enter")
    page.locator("#results").get_by_label("Pick").first.click()
    expect_list(page, model, [model.item_counts_.idxmax()])
    expect(page.locator(".because").first).to_contain_text("Because you picked")
    assert page.locator(".prediction").count() == 0


def test_a_failure_is_shown_and_loses_no_rating(visit, serve, small_model):
    page = visit(serve(small_model(values=(0, 1))))
    expect(page.locator("#list li").first).to_contain_text("%")
    page.route("**/api/recommend-for", lambda route: route.fulfill(status=503, body=json.dumps({"detail": "Busy."})))
    page.locator("#results").get_by_label("Dislike").first.click()
    expect(page.get_by_role("alert")).to_have_text("Busy.")
    page.get_by_role("searchbox").fill("1")
    expect(page.locator("#results-hint")).to_have_text("Best matches")
    expect(page.get_by_role("alert")).to_be_visible()
    page.unroute("**/api/recommend-for")
    page.get_by_role("button", name="Try again").click()
    expect(page.locator("#list-hint")).to_contain_text("From your 1 rating")


def test_a_basket_its_order_what_goes_with_it_and_a_category(visit, shop_client, shop_file):
    page, model, basket = visit(shop_client), RSVM.load(shop_file), [90, 5]
    for item in basket:
        page.get_by_role("searchbox").fill(model.titles_[item])
        page.locator("#results").get_by_role("toolbar", name=model.titles_[item]).get_by_label("Add").click()
    expect(page.locator("#history .title")).to_have_text(model.titles_[basket].tolist())
    for label, where in {"Everything": None, "Dairy": {"category": "Dairy"}}.items():
        page.get_by_label("Show").select_option(label=label)
        expect_list(page, model, basket, where=where)
        together = model.picked_with(basket, 4, where=where)["item"]
        expect(page.locator("#together .title")).to_have_text(model.titles_[together].tolist())
    page.locator("#together").get_by_label("Add").first.click()
    expect(page.locator("#history .title").last).to_have_text(model.titles_[together[0]])
    page.get_by_role("button", name="Clear all").click()
    expect(page.get_by_text("Goes with this")).to_be_hidden()


def test_half_stars_articles_and_long_reasons(visit, serve, small_model):
    long = "Very " * 20 + "Long Road, A (Route, La) (1999)"
    path = small_model(values=[half / 2 for half in range(1, 11)], titles=dict.fromkeys(range(20), long))
    page = visit(serve(path))
    page.locator("#results").get_by_label("4.5 stars").first.click()
    expect(page.locator("#history .title")).to_have_text(["A " + "Very " * 20 + "Long Road (La Route) (1999)"])
    expect(page.locator("#history .filled")).to_have_count(9)
    reason = page.locator(".because:has(bdi)").first
    expect(reason).to_contain_text("4.5★")
    assert reason.bounding_box()["height"] < 25


def test_the_way_to_the_list_covers_no_title(visit, client):
    page = visit(client, viewport={"width": 390, "height": 500}, is_mobile=True, has_touch=True)
    page.locator("#results").get_by_label("5 stars").first.tap()
    expect(page.locator("#list-hint")).to_contain_text("From your 1 ")
    for top in range(0, 600, 150):
        page.evaluate("top => scrollTo(0, top)", top)
        button, *titles = (
            page.locator("#jump").bounding_box(),
            *(one.bounding_box() for one in page.locator(".title").all()),
        )
        assert all(
            one["y"] >= button["y"] + button["height"] or one["y"] + one["height"] <= button["y"] for one in titles
        )
