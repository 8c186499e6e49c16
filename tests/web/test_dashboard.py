from spmsd.simulator.instrument import SimulatedInstrument
from spmsd.simulator.kinds import SHIP
from spmsd_client import wire
from tests.browser import HOSTILE, PHONE, colliding_labels, drag, labels, open_page, saved
from tests.scoring import START, simulate


def test_an_operators_look_at_a_passing_ship(station):
    station.start()
    instrument = SimulatedInstrument(source=HOSTILE, run=HOSTILE)
    with open_page(f"http://{station.http}/") as page:
        page.wait_for_selector("#health >> text=Waiting for particles")
        station.send(truth.message for truth in simulate(instrument, 1500))
        page.wait_for_selector("body[data-n='1499']")
        assert page.inner_text("#health strong") == "Healthy"
        assert "Last particle 2021-04-01 00:01:14" in page.inner_text("#health p")
        assert " days old" in page.inner_text("#health p")
        assert page.inner_text("#ship strong") == "No ship"
        assert "sea salt" in page.inner_text("#air")
        assert {"K+", "HSO4-"} <= labels(page, "#spectra")
        assert page.is_hidden("#hit-rate")

        station.send(instrument.particle(START + 75 + i / 20, SHIP if i % 3 == 0 else None).message for i in range(300))
        miss = {"v": 1, "source": HOSTILE, "time": START + 85, "size_nm": 400, "count": 900}
        station.socket.send_multipart([b"miss", wire.encode(miss)])
        page.wait_for_selector("body[data-n='1799'] #hit-rate-by-size .point")
        assert page.inner_text("#ship strong") == "A ship is passing"
        assert page.locator("#fractions .shapelayer path").count() == 1
        assert "still passing" in page.inner_text("#plumes")
        raw, calibrated = page.evaluate("document.getElementById('close-up').data.map(line => Math.max(...line.y))")
        assert calibrated > 4 * raw
        page.select_option("#markers select", "Pb+")
        page.wait_for_selector("#fractions .legend >> text=Pb+")
        assert list(saved(page, "#fractions", "CSV")[0]) == ["time", "V+", "C4H3+", "Pb+"]

        for choice in ("With V+", "Type ship", page.locator("#marker option").last.text_content()):
            page.select_option("#marker", label="All particles")
            page.wait_for_selector("#spectra-count >> text=/1,[78]\\d\\d particles/")
            page.select_option("#marker", label=choice)
            page.wait_for_selector("#spectra-count >> text=/^\\d{2,3} particles/")
            assert "VO+" in labels(page, "#spectra")
        page.click("#windows >> text=1 min")
        page.wait_for_selector("#windows [aria-pressed=true] >> text=1 min")
        drag(page, "#spectra", 0.2, 0.6)
        page.wait_for_selector("#unzoom >> text=Main peaks")
        assert page.evaluate("document.getElementById('spectra').data[0].x[0]") > 15
        assert "window=60" in page.url

        page.set_viewport_size(PHONE)
        page.click("#unzoom")
        page.wait_for_selector("#unzoom >> text=Whole range")
        assert colliding_labels(page, "#spectra") == []
        page.click("#latest tr")
        page.wait_for_selector("#particle-fit .point")
        assert HOSTILE in page.inner_text("#particle-facts")
        page.keyboard.press("Escape")

        page.click("#plumes tbody tr")
        page.wait_for_selector("body[aria-busy=false] #count >> text=/^\\d{2,3} particles/")
        assert "V+" in labels(page, "#spectra")
        page.click("nav >> text=Live")

        instrument.drift_ppm = 4000
        station.send(truth.message for truth in simulate(instrument, 600))
        page.wait_for_selector("#health >> text=Mass drift")
        page.once("dialog", lambda dialog: dialog.accept())
        page.click("#accept")
        page.wait_for_selector("#health >> text=Healthy")
        station.daemon.stop()
        page.wait_for_selector("#health >> text=No answer from the daemon")
