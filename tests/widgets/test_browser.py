"""JupyterLab in Chromium, against a live agent."""

import re

from playwright.sync_api import expect

from tests.support.agent import TOKEN, RunningAgent, write_config
from tests.support.streams import monitor, pairs
from tests.support.waiting import wait_until
from tests.widgets.lab import notebook, run_cell
from tests.widgets.support import HOSTILE

BUSY = """import pathlib, time
print("busy")
while not pathlib.Path("done").exists():
    time.sleep(0.05)"""
WAITING = """document.querySelector('.pw-main path.area').__transition ?? {}"""
CENSUS = """import threading, ipywidgets
views = sum(thread.name == "pairwatch-view" for thread in threading.enumerate())
print(get_ipython().execution_count, "views:", views, len(ipywidgets.widget._instances))"""


def test_a_crossing_is_seen_while_another_cell_runs(tmp_path, broker, topic):
    def records(count, shift, seed):
        return [{"x": pair["x"], HOSTILE: pair["y"]} for pair in pairs(count, shift, seed=seed)]

    monitors = [monitor("latency", topic, y=HOSTILE), monitor("spread", topic, "gmd", y=None)]
    broker.send(topic, records(600, 0, seed=0))
    with RunningAgent(write_config(tmp_path, broker.address, monitors)) as agent:
        cells = [f"%load_ext pairwatch_widgets\n%pairwatch {agent.url} latency", BUSY, CENSUS]
        with notebook(tmp_path, cells) as page:
            errors = []
            page.on("pageerror", lambda error: errors.append(error.stack))
            view, outputs = page.locator(".pw-view"), page.locator(".jp-Cell-outputArea")
            title, band = view.locator(".pw-title"), view.locator(".pw-main path.area").first
            figures = view.locator(".pw-figures")
            run_cell(page, 0)
            expect(view).to_contain_text("No difference found after 600 rows")
            expect(band).to_be_visible()
            outline = band.get_attribute("d")
            expect(view.locator(".pw-main .tick", has_text="500")).to_be_visible()

            run_cell(page, 1)
            expect(outputs.nth(1)).to_contain_text("busy")
            broker.send(topic, records(1500, 1, seed=1))
            expect(title).to_contain_text("crossed")
            expect(band).not_to_have_attribute("d", outline)
            expect(band).to_be_visible()
            expect(view.locator(".pw-main .dot")).to_be_visible()
            (tmp_path / "done").touch()
            ticks = view.locator(".pw-main .tick")
            expect(ticks.filter(has_text=re.compile("^(500|1k|2k)$"))).to_have_count(3)
            expect(view.locator(".pw-arms")).to_contain_text(HOSTILE[:20])
            assert view.locator("img").count() == 0

            # In a hidden tab, only the latest drawing of the band may wait for a frame.
            page.evaluate("frozen = true")
            for step in range(1, 5):
                broker.send(topic, records(100, 1, seed=1 + step))
                wait_until(lambda rows=f"{2100 + 100 * step:,}": rows in figures.text_content())
            wait_until(lambda: page.evaluate(f"Object.keys({WAITING}).length") == 1, seconds=30)
            page.evaluate("frozen = false")

            box = view.locator(".pw-main .bqplot").first.bounding_box()
            page.mouse.move(box["x"] + 300, box["y"] + 80)
            page.mouse.down()
            page.mouse.move(box["x"] + 600, box["y"] + 80, steps=3)
            page.mouse.up()
            expect(view.get_by_role("button", name="Zoom out")).to_be_visible()
            expect(view.locator(".pw-main .tick", has_text="500")).to_have_count(0)

            view.get_by_role("button", name="Reset…").click()
            view.get_by_placeholder("token").fill(TOKEN)
            view.get_by_role("button", name="Reset", exact=True).click()
            expect(title).to_contain_text("warming")
            view.get_by_role("button", name="spread").click()
            expect(title).to_contain_text("spread")
            assert not errors

            run_cell(page, 2)
            expect(outputs.nth(2)).to_contain_text("views: 1 ")
            count, census = outputs.nth(2).inner_text().strip().split(" ", 1)
            run_cell(page, 0)
            expect(title).to_contain_text("latency")
            run_cell(page, 2)
            expect(outputs.nth(2)).to_contain_text(f"{int(count) + 2} {census}")
            agent.kill()
            expect(view).to_contain_text("Not live")
