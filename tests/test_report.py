"""The HTML reports in a real browser, and the figures."""

import csv
import hashlib
import os
import shutil

import networks
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright
from streets import TOWN
from support import EXAMPLES, HOSTILE, STREET, hostile

import dtdd

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic --no-first-run"


@pytest.fixture(scope="module")
def visit():
    """Opens a page, and checks that it logs nothing and asks for nothing. Only a plan's map runs a script."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None and not os.environ.get("DTDD_REQUIRE_BROWSER"):
        pytest.skip("needs Chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=QUIET.split())

        def open_page(file, has_map=False, width=1280):
            page, events = browser.new_page(offline=True, viewport={"width": width, "height": 1600}), []
            for kind in ("console", "pageerror", "dialog"):
                page.on(kind, lambda event: events.append(event))
            page.on("request", lambda r: r.url == file.as_uri() or r.url.startswith("data:") or events.append(r.url))
            page.goto(file.as_uri())
            assert page.locator("script").count() == 3 * has_map
            if has_map:
                page.wait_for_function("() => Bokeh.documents[0]?.is_idle")
            assert events == []
            page.events = events
            return page

        yield open_page


def figure_ids(page):
    assert all(svg.bounding_box()["height"] > 50 for svg in page.locator("figure > svg:visible").all())
    return [figure.get_attribute("id") for figure in page.locator("figure[id]").all()]


def test_a_schedules_report(visit, cli, tmp_path):
    dtdd.save(dtdd.drop(seed=3), tmp_path / "drop.json")
    schedule = cli("solve", "drop.json", "--report", "report.html", "--json").json
    page = visit(tmp_path / "report.html")
    assert figure_ids(page) == ["map", "grid", "rates", "bottlenecks"]
    text = page.inner_text("body")
    for expected in ("optimal (proven)", f"{schedule['utility']:.7g}", f"{schedule['flows'][0]['rate_mbps']:.4g}"):
        assert expected in text
    assert page.locator("section", has_text="Link budgets").locator("tbody tr").count() == 2 * 14


def test_names_stay_text_in_a_schedules_report(visit, tmp_path):
    dtdd.write_report(tmp_path / "report.html", hostile(), dtdd.solve(hostile()))
    page = visit(tmp_path / "report.html")
    for where in ("td", "#map text", "#grid text"):
        shown = [text.strip() for text in page.locator(where).all_text_contents()]
        assert {"$x^$", "=1+1", "_hidden", r"[bold]\x1b[31m", HOSTILE[0]} <= set(shown), where


def test_a_studys_report_and_rows_keep_names_as_text(visit, tmp_path):
    dtdd.save(hostile(), tmp_path / "network.json")
    points = [{"name": name, "slots": 4 + 2 * i} for i, name in enumerate(HOSTILE[:3])]
    dtdd.study({"name": HOSTILE[0], "network": tmp_path / "network.json", "points": points}, tmp_path / "out")
    page = visit(tmp_path / "out" / "report.html")
    assert figure_ids(page) == ["rates-dl", "rates-ul", "means", "gains"]
    for where in ("td", "#rates-dl text", "#gains text"):
        assert set(HOSTILE[:3]) <= set(page.locator(where).all_text_contents()), where
    with (tmp_path / "out" / "flows.csv").open(newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert {"'=1+1", "'=1+1/ue", "$x^$", HOSTILE[0]} <= cells
    assert not any(cell.startswith("=") for cell in cells)


def test_the_papers_report(visit, tmp_path):
    dtdd.paper(3, out=tmp_path)
    page = visit(tmp_path / "report.html")
    assert figure_ids(page) == ["sinr", "rates-dl", "rates-ul", "means", "gains"]
    assert {"31.73", "25.45", "4.76"} <= set(page.locator("td").all_text_contents())


def test_a_simulations_and_a_plans_report(visit, cli, tmp_path):
    cli("simulate", STREET, "--traffic", "ftp3", "--policy", "dynamic,DDDSU", "--seconds", 1, "--report", "a.html")
    page = visit(tmp_path / "a.html")
    assert figure_ids(page) == ["time", "files"]
    assert "DDDSU" in page.locator("#time text").all_text_contents()
    cli("plan", EXAMPLES / "sites.csv", "--ues", 30, "--coupling", "none", "--report", "b.html")
    assert "100% of 30 UEs" in visit(tmp_path / "b.html", has_map=True).inner_text("body")


def on_screen(page, node):
    script = """([x, y]) => {
        const view = Bokeh.index.roots[0], box = view.el.getBoundingClientRect();
        return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)];
    }"""
    return page.evaluate(script, [node.x_m, node.y_m])


def hover_text(page, node):
    page.mouse.move(*on_screen(page, node), steps=3)
    tip = page.get_by_role("tooltip")
    tip.wait_for()
    assert tip.count() == 1
    return tip.inner_text()


@pytest.fixture(scope="module")
def town_report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    (folder / "sites.csv").write_text(TOWN["sites"].read_text().replace("Station,", "</script><img src=x>@x,"))
    plan = dtdd.plan(
        folder / "sites.csv",
        buildings=TOWN["buildings"],
        grid_m=40,
        curve=2,
        failures=True,
        coupling="none",
        effort=0.2,
    )
    dtdd.write_report(folder / "plan.html", plan)
    return plan, folder / "plan.html"


@pytest.mark.parametrize("width", [1280, 375])
def test_a_builds_map_zooms_and_shows_details_with_the_network_off(width, visit, town_report):
    plan, path = town_report
    page, donor = visit(path, has_map=True, width=width), plan.network["</script><img src=x>@x"]
    assert page.evaluate("document.documentElement.scrollWidth") == width
    layers = page.evaluate("Bokeh.index.roots[0].model.renderers.map(one => one.name)")
    assert {"coverage", "buildings", "not built", "backhaul", "relays", "donors"} <= set(layers)
    assert donor.id in hover_text(page, donor)
    span = "Bokeh.index.roots[0].model.x_range.span"
    before_m = page.evaluate(span)
    page.mouse.wheel(0, -300)
    page.wait_for_function(f"() => {span} < {0.9 * before_m}")
    assert "10,000" in hover_text(page, donor)
    assert page.events == []


@pytest.fixture(scope="module")
def roofs_report(tmp_path_factory):
    """A plan whose donor, relay and first subscribers have names that would be markup, and its extension."""
    folder = tmp_path_factory.mktemp("roofs")
    sites = TOWN["sites"].read_text().replace("Town hall,", f"{HOSTILE[0]},").replace("Quay,", "Quaí <img src=x>,")
    (folder / "sites.csv").write_text(sites, encoding="utf-8")
    homes = (EXAMPLES / "subscribers.csv").read_text().replace("\n1 High Street", "\n__proto__")
    (folder / "homes.csv").write_text(homes.replace("\n3 High Street", "\n</script><b>x"))
    options = {"buildings": TOWN["buildings"], "mount": "roof", "effort": 0.2, "equipment": "small-cell"}
    plan = dtdd.plan(
        folder / "sites.csv", subscribers=folder / "homes.csv", cheapest=True, report=folder / "plan.html", **options
    )
    extended = dtdd.plan(folder / "sites.csv", subscribers=EXAMPLES / "new-subscribers.csv", extend=plan, **options)
    dtdd.write_report(folder / "changes.html", dtdd.compare(plan, extended))
    return plan, extended, folder


def highlighted(page):
    return page.evaluate("Bokeh.documents[0].get_model_by_name('selected places').data_source.data.x.length")


@pytest.mark.parametrize("width", [1280, 375])
def test_search_finds_a_site_whatever_its_case_and_accents_and_selects_it(width, visit, roofs_report):
    plan, _, folder = roofs_report
    page = visit(folder / "plan.html", has_map=True, width=width)
    page.fill("#map-search", "no such place")
    assert "No site or UE" in page.inner_text("#map-matches")
    page.fill("#map-search", "QUAI")
    assert page.locator("#map-matches button").all_inner_texts() == ["Quaí <img src=x>"]
    page.press("#map-search", "Enter")
    relay = plan.network["Quaí <img src=x>"]
    behind = {node.id for node in plan.network.nodes if node.parent == relay.id}
    details = page.locator("#map-details")
    assert set(details.locator("p button").all_inner_texts()) == behind
    assert f"If {relay.id} fails, " in details.inner_text()
    assert highlighted(page) == 1 + len(behind)
    middle_m = page.evaluate("(({start, end}) => (start + end) / 2)(Bokeh.index.roots[0].model.x_range)")
    assert middle_m == pytest.approx(relay.x_m, abs=1)
    assert (page.evaluate("document.documentElement.scrollWidth"), page.events) == (width, [])


def test_hover_shows_one_tooltip_and_a_click_shows_who_depends_on_a_station(visit, roofs_report):
    plan, _, folder = roofs_report
    page = visit(folder / "plan.html", has_map=True)
    assert set(page.locator("#map-labels span").all_inner_texts()) == set(plan.network.stations)
    assert page.evaluate("Bokeh.documents[0].get_model_by_name('scale').unit") == "m"
    assert "served by" in hover_text(page, plan.network["__proto__"])
    donor = plan.network[HOSTILE[0]]  # Every link meets there.
    assert hover_text(page, donor).split()[:2] == ["site", HOSTILE[0]]
    page.mouse.click(*on_screen(page, donor))
    names = page.locator("#map-details p button")
    assert set(names.all_inner_texts()) == set(plan.network) - {donor.id}
    names.get_by_text("</script><b>x").click()
    assert f"It depends on: {donor.id}" in page.inner_text("#map-details")
    page.keyboard.press("Escape")
    assert (page.locator("#map-details").is_visible(), highlighted(page)) == (False, 0)
    assert (page.locator("img, b").count(), page.events) == (0, [])


def test_colours_say_how_each_rate_stands_to_its_target(visit, roofs_report):
    plan, _, folder = roofs_report
    page = visit(folder / "plan.html", has_map=True)
    key = page.locator(".key", has_text="multiple of the target").locator("i")
    colours = [swatch.get_attribute("style").split()[-1] for swatch in key.all()]
    drawn = page.evaluate("Bokeh.documents[0].get_model_by_name('UEs').data_source.data.colour")
    ues = plan.to_pandas("sites").query("role == 'ue'")
    ratios = (ues[["dl_rate_mbps", "ul_rate_mbps"]] / [50, 10]).min(axis=1)
    assert drawn == [colours[1 + (ratio >= 1.5) + (ratio >= 3)] for ratio in ratios]


def test_each_station_prints_on_its_own_page_with_its_panels_and_profile(visit, roofs_report):
    plan, _, folder = roofs_report
    page = visit(folder / "plan.html", has_map=True)
    page.emulate_media(media="print")
    sheets = page.locator(".site")
    assert [sheet.evaluate("one => getComputedStyle(one).breakBefore") for sheet in sheets.all()] == ["page"] * 3
    relay = plan.network["Quaí <img src=x>"]
    sheet = sheets.filter(has=page.get_by_role("heading", name=relay.id))
    for panel in range(3):
        assert f"{panel + 1} at {relay.azimuth_deg + 120 * panel:g}°" in sheet.inner_text()
    assert sheet.locator("tbody tr").count() == 1 + sum(node.parent == relay.id for node in plan.network.nodes)
    assert sheet.locator("svg text").all_text_contents()[:2] == [relay.id, relay.parent]
    assert (page.locator(".profile svg:visible").count(), sheet.locator("svg").bounding_box()["height"] > 100) == (
        2,
        True,
    )


def test_a_comparisons_report_maps_what_was_added(visit, roofs_report):
    _, extended, folder = roofs_report
    page = visit(folder / "changes.html", has_map=True)
    added = extended.network[extended.selection.added[0]]
    assert "relay, added" in hover_text(page, added)
    assert "newly served" in hover_text(page, extended.network["3 Station Road"])
    page.emulate_media(media="print")
    assert HOSTILE[0] in page.locator("#map text").all_text_contents()
    assert (page.locator("#map").is_visible(), page.events) == (True, [])


def test_a_builds_report_prints_and_says_what_made_it(visit, town_report, tmp_path):
    plan, path = town_report
    page = visit(path, has_map=True)
    assert not page.locator("#map").is_visible()
    page.emulate_media(media="print")
    assert (page.locator("#map").is_visible(), page.locator("#street-map").is_visible()) == (True, False)
    digest = hashlib.sha256(TOWN["buildings"].read_bytes()).hexdigest()[:16]
    text = page.inner_text("body")
    for expected in ("Bill of materials", f"{plan.selection.cost:,.0f}", "Failures, worst first", digest, "grid_m"):
        assert expected in text
    assert figure_ids(page)[:2] == ["map", "curve"]
    dtdd.write_report(tmp_path / "again.html", plan)
    assert (tmp_path / "again.html").read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    "network", [networks.tree(0, 60, 300, 4), dtdd.Network([dtdd.Node("alone", "donor")])], ids=repr
)
def test_figures_are_matplotlib_objects(network, tmp_path):
    drawn = dtdd.figures(network, dtdd.solve(network, 80, tolerance=1e-2))
    assert [type(figure) for figure in drawn.values()] == [Figure] * 4
    for name, figure in drawn.items():
        figure.savefig(tmp_path / f"{name}.png", dpi=40)
        assert figure.get_figheight() < 12
