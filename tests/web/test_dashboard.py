from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import SHIP
from tests.browser import HOSTILE, open_page
from tests.scoring import START, simulate


def test_an_operators_look_at_a_passing_ship(station):
    station.start()
    instrument = SimulatedInstrument(source=HOSTILE, run=HOSTILE)
    with open_page(f"http://{station.http}/") as page:
        page.wait_for_selector("#health >> text=Waiting for particles")
        station.send(truth.message for truth in simulate(instrument, 1500))
        page.wait_for_selector("body[data-n='1499']")
        assert page.inner_text("#health strong") == "Healthy"
        assert page.inner_text("#ship strong") == "No ship"
        assert {"K+", "HSO4-"} <= set(page.locator("#spectra .annotation-text").all_text_contents())

        station.send(instrument.particle(START + 75 + i / 20, SHIP if i % 3 == 0 else None).message for i in range(300))
        page.wait_for_selector("body[data-n='1799']")
        assert page.inner_text("#ship strong") == "A ship is passing"
        assert page.locator("#fractions .shapelayer path").count() == 1
        raw, calibrated = page.evaluate("document.getElementById('close-up').data.map(line => Math.max(...line.y))")
        assert calibrated > 4 * raw

        for choice in ("With V+", page.locator("#marker option").last.text_content()):
            page.select_option("#marker", label="All particles")
            page.wait_for_selector("#spectra-count >> text=/1,[78]\\d\\d particles/")
            page.select_option("#marker", label=choice)
            page.wait_for_selector("#spectra-count >> text=/^\\d{2,3} particles/")
        assert "VO+" in page.locator("#spectra .annotation-text").all_text_contents()
        page.click("#windows >> text=1 min")
        page.wait_for_selector("#windows [aria-pressed=true] >> text=1 min")
        box = page.locator("#spectra .nsewdrag").bounding_box()
        page.mouse.move(box["x"] + 0.2 * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + 100, steps=5)
        page.mouse.up()
        page.wait_for_selector("#unzoom")
        assert 40 < page.evaluate("document.getElementById('spectra').data[0].x[0]") < 46

        page.click("#latest tr")
        page.wait_for_selector("#particle-fit .point")
        assert HOSTILE in page.inner_text("#particle-facts")
        page.keyboard.press("Escape")

        instrument.drift_ppm = 4000
        station.send(truth.message for truth in simulate(instrument, 600))
        page.wait_for_selector("#health >> text=Mass drift")
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#accept")
        page.wait_for_selector("#health >> text=Healthy")
        station.daemon.stop()
        page.wait_for_selector("#health >> text=No answer from the daemon")
