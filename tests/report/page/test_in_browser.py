"""The page as a user meets it, in headless Chromium."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import INPUTS

import rigidex
from rigidex import Structure

DATASETS = Path(__file__).parents[3] / "datasets"
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium")
    if not chromium:
        pytest.skip("chromium is not installed")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS + ["--no-sandbox"] * as_root)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens reports. No test may leave a console message, an error or a request for anything else."""
    page, problems, requested, opened = browser.new_page(), [], set(), set()
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("request", lambda request: requested.add(request.url))

    def go_to(path):
        opened.add(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield go_to
    page.close()
    assert problems == []
    assert requested <= opened


@pytest.fixture
def page_of(visit, tmp_path):
    def write_and_visit(structures, **options):
        rigidex.dedup(structures, report=tmp_path / "report.html", **options)
        return visit(tmp_path / "report.html")

    return write_and_visit


@pytest.fixture(scope="module")
def qm9(tmp_path_factory):
    """The sample's report, and its table."""
    path = tmp_path_factory.mktemp("qm9") / "report.html"
    table = rigidex.dedup(DATASETS / "qm9_sample.xyz", columns=["smiles", "energy"], report=path)
    return path, table


def column(page, number):
    return page.locator(f"#groups td:nth-child({number})").all_text_contents()


def picture(page):
    return page.evaluate("document.getElementById('viewer').toDataURL()")


def test_sorting_searching_and_opening_a_group(visit, qm9):
    page, dropped = visit(qm9[0]), qm9[1].query("status == 'duplicate'")
    assert page.inner_text("h1") == f"{len(dropped)} of 800 structures dropped at 0.1 Å"
    for ascending in (False, True):
        page.get_by_role("button", name="Max distance").click()
        widest = dropped.groupby("representative").distance.max().sort_values(ascending=ascending)
        assert list(map(float, column(page, 4))) == pytest.approx(list(widest[:15]), abs=6e-5)
    sought = dropped.iloc[-1]
    page.fill("#search", sought.id.upper())
    page.locator("#groups tbody tr", has_text=sought.representative).click()
    assert page.text_content("#members [aria-current=true] td") == sought.id
    assert f"{sought.rmsd:.4f} Å" in page.inner_text("#measures")
    assert "upper bounds" in page.inner_text("#detail-note")
    page.fill("#search", "no such thing")
    assert column(page, 1) == [] and page.is_hidden("#detail")


def test_flags_follow_the_chosen_property_and_tolerance(visit, qm9):
    page, groups = visit(qm9[0]), qm9[1].groupby("representative")
    assert page.inner_text("#flagged-count") == f"Only flagged ({(groups.smiles.nunique() > 1).sum()})"
    page.select_option("#property", label="energy")
    page.fill("#tolerance", "0.0000205")
    page.check("#only-flagged")
    flagged = (groups.energy.max() - groups.energy.min() > 0.0000205).sum()
    assert flagged and f"of {flagged} group" in page.inner_text("#shown")


def test_the_keyboard_walks_the_groups_across_pages(visit, qm9):
    page = visit(qm9[0])
    page.focus("#groups tbody tr")
    for key in ("PageDown", "ArrowDown"):
        page.keyboard.press(key)
    assert page.inner_text("#shown").startswith("16–30")
    assert page.inner_text("#groups tr:focus td") == column(page, 1)[1] == page.inner_text("#members td")


def test_the_overlay_rotates_zooms_and_resets(visit, qm9):
    page = visit(qm9[0])
    page.hover("#viewer")
    box, pictures = page.locator("#viewer").bounding_box(), [picture(page)]
    page.mouse.down()
    page.mouse.move(box["x"] + 60, box["y"] + 60)
    page.mouse.up()
    pictures.append(picture(page))
    for key in ("ArrowLeft", "+"):
        page.keyboard.press(key)
        pictures.append(picture(page))
    assert len(set(pictures)) == 4
    page.click("#reset")
    assert picture(page) == pictures[0]


def test_a_narrow_dark_window_needs_no_sideways_scrolling(visit, qm9):
    page = visit(qm9[0])
    page.emulate_media(color_scheme="dark")
    page.set_viewport_size({"width": 360, "height": 700})
    page.wait_for_selector("#curve .chosen")
    page.wait_for_function("() => document.documentElement.scrollWidth <= 360")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(17, 21, 27)"


def test_ids_and_properties_stay_text(page_of, rng):
    markup = "</script><!--<script><img src=x onerror=console.log(1)>$data"
    shape = rng.normal(size=(4, 3))
    page = page_of(
        [
            Structure(shape, id=markup, properties={markup: markup, "__proto__": float("nan")}),
            Structure(shape, id="lone\ud800\u202e", properties={markup: ["<b>"], "__proto__": np.inf}),
        ],
        columns=[markup],
    )
    assert column(page, 1) == [markup] and markup in page.inner_text("#command")
    assert page.locator("#members tbody tr").nth(1).locator("td").all_text_contents() == [
        "lone\\ud800\\u202e",
        "0.0000",
        "0.0000",
        '["<b>"]',
        "inf",
    ]
    assert page.locator("img").count() == 0


def test_crystals_can_be_repeated_and_disorder_is_marked(page_of):
    alloy = Structure([[0, 0, 0]], ["Fe"], np.eye(3) * 2.5, mixtures={0: {"Fe": 0.6, "Ni": 0.4}})
    page = page_of([*rigidex.read(DATASETS / "crystals_sample.cif"), alloy, alloy])
    page.fill("#search", "disordered")
    assert page.locator("#groups .tag").all_text_contents() == ["disordered"]
    page.fill("#search", "salt")
    first = picture(page)
    assert page.inner_text("#legend").count("2 atoms") == 2
    page.click("#repeat")
    assert picture(page) != first


def test_crystals_are_overlaid_with_their_strain_and_whole_molecules(page_of):
    cell = np.diag([4.0, 4.6, 5.3])
    across_a_corner = np.array([[0.2, 0.1, 0.1], [0.9, 0.8, 0.7], [-0.5, -0.6, -0.5], [2, 2.2, 3]])
    elements, moved = ["C", "O", "S", "Ar"], across_a_corner + np.outer([0, 0, 0, 1], [0.02, 0, 0])
    doubled = Structure(
        1.002 * np.vstack([moved, moved + cell[0]]), elements * 2, 1.002 * cell * [[2], [1], [1]]
    )
    page = page_of([Structure(across_a_corner % cell.diagonal(), elements, cell), doubled])
    measures = page.text_content("#measures")
    strain = 3**0.5 * np.log(1.002)
    assert f"Strain{100 * strain:.2f}%" in measures and "Largest shift0.0150" in measures
    assert f"RMSD{np.sqrt(5 * strain**2 + 0.02**2 * 3 / 16):.4f}" in measures
    assert all(cell in page.inner_text("#legend") for cell in ("4.00 × 4.60 × 5.30", "4.01 × 4.61 × 5.31"))
    drawn = page.evaluate(
        "report.scenes['0/0'].shapes.map((one, _, both) => withSteps(one, stepsToWholeMolecules(both[0])))"
    )
    kept, dropped = (np.reshape(shape["xyz"], (-1, 3))[np.argsort(shape["numbers"])] for shape in drawn)
    assert np.linalg.norm(kept[1:3] - kept[0], axis=1) == pytest.approx([1.158, 1.158], abs=0.01)
    assert np.abs(kept - dropped).max() < 0.02
    overlaid = picture(page)
    page.check("#apart")
    assert picture(page) != overlaid


def test_wires_are_side_by_side(page_of):
    wire = Structure([[0, 0, 0], [1, 1, 1]], ["B", "N"], np.eye(3) * 2.5, pbc=[True, False, False])
    assert "Wires are not overlaid" in page_of([wire, wire]).inner_text("#detail-note")


def test_flags_start_at_the_unusual_groups(page_of, rng):
    gaps = [*np.linspace(0.001, 0.002, 9).tolist(), 0.5]
    page = page_of(
        [
            Structure(shape, properties={"title": f"copy {copy}", "gap": gap * copy})
            for gap, shape in zip(gaps, rng.normal(size=(10, 4, 3)) * 3, strict=True)
            for copy in range(2)
        ]
    )
    assert page.inner_text("#flagged-count") == "Only flagged (1)"


def test_a_reference_gives_unique_and_novel_fractions(page_of, rng):
    first, second, third = (rng.normal(size=(4, 3)) * 3 for _ in range(3))
    page = page_of([first, second, second, third, third], against=[Structure(first, id="old")])
    counts = page.text_content("#counts")
    assert "Unique60.00%" in counts and "Novel80.00%" in counts
    assert sorted(column(page, 1)) == ["1", "3", "oldreference"]


def test_the_two_hands_of_a_nearly_flat_molecule_are_called_mirror_images(page_of, rng):
    positions, elements = rng.normal(size=(5, 3)) * [2, 2, 0.05], list("CNOFS")
    page = page_of([Structure(positions, elements), Structure(positions * [1, 1, -1], elements)])
    assert "closer as mirror images" in page.inner_text("#detail-note")


def test_flat_clouds_are_side_by_side(page_of, rng):
    cloud = rng.normal(size=(5, 2))
    page = page_of([cloud, cloud[::-1] + 3])
    assert "2D clouds are side by side" in page.inner_text("#detail-note")
    assert page.is_visible("#viewer") and "RMSD" not in page.inner_text("#measures")


def test_clouds_of_different_sizes_are_side_by_side(page_of, rng):
    cloud = rng.normal(size=(6, 3))
    page = page_of([cloud, cloud[:5]], threshold=np.inf, invariant="amd")
    assert "differ in size" in page.inner_text("#detail-note")


@pytest.mark.parametrize(("count", "headline"), [(0, "no structures"), (3, "No duplicates among 3")])
def test_a_run_without_groups_says_so(page_of, rng, count, headline):
    page = page_of([rng.normal(size=(4, 3)) * 3 for _ in range(count)])
    assert headline in page.inner_text("h1")
    assert page.is_visible("#no-groups") and page.is_hidden("#browser")


def test_a_selection_lists_every_pick_by_rank_and_draws_it(visit, tmp_path):
    molecules, options = (
        list(rigidex.read(DATASETS / "qm9_sample.xyz"))[:40],
        {"invariant": "acm", "ignore_elements": True},
    )
    table = rigidex.select(molecules, 12, report=tmp_path / "picks.html", **options)
    page, picks = visit(tmp_path / "picks.html"), table.sort_values("rank")[:12]
    assert page.inner_text("#headline").startswith("12 of 40 structures picked, covering all within")
    assert column(page, 4) == [str(size - 1) for size in picks["size"]] and "0" in column(page, 4)
    assert "rigidex.select(structures, n=12, " in page.inner_text("#command")
    page.locator("#groups tbody tr").nth(int(picks["size"].argmax())).click()
    assert page.locator("#legend b").all_text_contents() == ["Pick"]
    page.locator("#members tbody tr").nth(1).click()
    assert page.locator("#legend b").all_text_contents() == ["Pick", "Covered"]
    rigidex.select(molecules, 2, report=tmp_path / "formulas.html")
    assert "infinitely far from every pick" in visit(tmp_path / "formulas.html").inner_text("#notes")


def test_slabs_in_different_boxes_are_overlaid(page_of):
    page = page_of([INPUTS / f"merges/mos2_vacuum{height}.vasp" for height in (15, 20)])
    assert "Strain" in page.inner_text("#measures") and page.inner_text("#legend").count("3.18 × 3.18 Å") == 2
